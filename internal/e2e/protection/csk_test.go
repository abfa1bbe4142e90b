package protection

import (
	"bytes"
	"encoding/base64"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// keyInUse returns the ID of the CSK under which a client now sends.
func keyInUse(s *rig.Scene, r *rig.Radio) mikey.KeyID {
	s.T.Helper()
	s.Skip()
	_, _ = r.Settings().Get(s.Ctx) // the network refuses it if the key is a script's
	_, name, _ := bytes.Cut(s.Expect(mcptttest.SIP("SUBSCRIBE", "Event: poc-settings")).Wire, []byte("<KeyName>"))
	id := rig.Must(base64.StdEncoding.DecodeString(string(name[:8])))(s)
	return mikey.KeyID(id[0])<<24 | mikey.KeyID(id[1])<<16 | mikey.KeyID(id[2])<<8 | mikey.KeyID(id[3])
}

func TestCSKDownloadDuringABurst(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{})
		a, b := s.Start(rig.Engine1), s.Start(rig.Medic2)
		call, first, speech := s.Join(rig.Chat, a, b), keyInUse(s, a), rig.Speech(200, 4)
		talk := rig.Must(call.Talk(s.Ctx, mcptt.TalkOptions{}))(s)
		for _, f := range speech { // after two, the server's end of the call has dropped the key that the burst began under
			s.Check(talk.WriteFrame(f), s.DownloadCSK(s.Ctx, rig.Engine1))
		}
		s.Check(talk.Close(), s.DownloadCSK(s.Ctx, rig.Medic2))
		b.Hears(rig.Engine1, speech)
		s.Speak(b.User(), b.Calls()[0], a)
		s.Same(keyInUse(s, a) != first, true)
		s.Settle(a, b) // the GMS has a key of its own, which stays
		s.Steady(a, b)
	})
}

// TS 36.579-2 table 5.6.3.3-1 has the message in base64.
func TestCSKDownloadForms(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{})
		r := s.Start(rig.Engine1)
		id, key := s.Sealed(mikey.CSK, mcptttest.ServerURI, rig.Engine1, mikey.SealOptions{HideIdentities: true})
		m := rig.Download([]byte(base64.StdEncoding.EncodeToString(key)))
		m.Body = append(m.Body, rig.Info(`<mcptt-request-uri type="Normal"><mcpttURI>`+rig.Engine1+`</mcpttURI></mcptt-request-uri>`))
		s.Same(s.Send(rig.Engine1, m).Response().Status, 200)
		s.Same(keyInUse(s, r), id)
	})
}

func badDownload(t *testing.T) {
	s := rig.StageWith(t, mcptttest.Options{})
	r := s.Start(rig.Engine1)
	before := keyInUse(s, r)
	key := func(purpose mikey.Purpose, from, to string, o mikey.SealOptions) []byte {
		_, message := s.Sealed(purpose, from, to, o)
		return message
	}
	changed := key(mikey.CSK, mcptttest.ServerURI, rig.Engine1, mikey.SealOptions{})
	changed[len(changed)/2] ^= 1
	for name, bad := range map[string][]byte{
		"changed":           changed,
		"not MIKEY":         []byte("hello"),
		"from a user":       key(mikey.CSK, rig.Medic2, rig.Engine1, mikey.SealOptions{}),
		"from a hidden GMS": key(mikey.CSK, mcptttest.GMSURI, rig.Engine1, mikey.SealOptions{HideIdentities: true}),
		"for another user":  key(mikey.CSK, mcptttest.ServerURI, rig.Medic2, mikey.SealOptions{}),
		"no CSK":            key(mikey.PCK, mcptttest.ServerURI, rig.Engine1, mikey.SealOptions{}),
	} {
		t.Log(name)
		s.Warned(s.Send(rig.Engine1, rig.Download(bad)).Response(), 488, "136")
	}
	s.Same(keyInUse(s, r), before)
	s.Check(r.Affiliate(s.Ctx, rig.Fire))
}

func replayedDownload(t *testing.T) {
	const secondsTo1970 = 2208988800
	s := rig.StageWith(t, mcptttest.Options{KeyPeriod: secondsTo1970 * time.Second}) // so the present one has no recent start
	r := s.Start(rig.Engine1)
	_, old := s.Sealed(mikey.CSK, mcptttest.ServerURI, rig.Engine1, mikey.SealOptions{Time: time.Now().Add(-24 * time.Hour)})
	s.Warned(s.Send(rig.Engine1, rig.Download(old)).Response(), 488, "136")

	var last mikey.KeyID
	var messages [][]byte
	for now := time.Now(); len(messages) < 3; { // with one timestamp, as from a server that writes whole seconds
		var key []byte
		last, key = s.Sealed(mikey.CSK, mcptttest.ServerURI, rig.Engine1, mikey.SealOptions{Time: now})
		s.Same(s.Send(rig.Engine1, rig.Download(key)).Response().Status, 200)
		messages = append(messages, key)
	}
	s.Warned(s.Send(rig.Engine1, rig.Download(messages[0])).Response(), 488, "136")
	s.Warned(s.Send(rig.Engine1, rig.Download(messages[1])).Response(), 488, "136")
	s.Same(s.Send(rig.Engine1, rig.Download(messages[2])).Response().Status, 200)
	s.Same(keyInUse(s, r), last)
}
