package documents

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

func download(key []byte) message {
	return message{Method: "MESSAGE", Body: parts{{Type: typeMIKEY, Data: key}}}
}

// sealed returns a new key from a sender to a user.
func (s *scene) sealed(purpose mikey.Purpose, from, to string, o mikey.SealOptions) (mikey.KeyID, []byte) {
	s.Helper()
	key, message, err := must(s.IdentityKeys(from))(s).Create(purpose, to, o)
	s.check(err)
	return key.ID(), message
}

// keyInUse returns the ID of the CSK under which a client now sends.
func (s *scene) keyInUse(r radio) mikey.KeyID {
	s.Helper()
	s.peer.Skip()
	_, _ = r.Settings().Get(s.ctx) // the network refuses it if the key is a script's
	_, name, _ := bytes.Cut(s.peer.Expect(mcptttest.SIP("SUBSCRIBE", "Event: poc-settings")).Wire, []byte("<KeyName>"))
	id := must(base64.StdEncoding.DecodeString(string(name[:8])))(s)
	return mikey.KeyID(id[0])<<24 | mikey.KeyID(id[1])<<16 | mikey.KeyID(id[2])<<8 | mikey.KeyID(id[3])
}

func TestCSKDownloadDuringABurst(t *testing.T) {
	s := stage(t, mcptttest.Options{})
	a, b := s.start(engine1), s.start(medic2)
	call, first, speech := s.join(chat, a, b), s.keyInUse(a), rig.Speech(200, 4)
	talk := must(call.Talk(s.ctx, mcptt.TalkOptions{}))(s)
	for _, f := range speech { // after two, the server's end of the call has dropped the key that the burst began under
		s.check(talk.WriteFrame(f), s.DownloadCSK(s.ctx, engine1))
	}
	s.check(talk.Close(), s.DownloadCSK(s.ctx, medic2))
	b.Hears(engine1, speech)
	s.heard(b.Calls()[0], b, a)
	s.equal(s.keyInUse(a) != first, true)
	s.settle(a, b) // the GMS has a key of its own, which stays
	s.steady(a, b)
}

// TS 36.579-2 table 5.6.3.3-1 has the message in base64.
func TestCSKDownloadForms(t *testing.T) {
	s := stage(t, mcptttest.Options{})
	r := s.start(engine1)
	id, key := s.sealed(mikey.CSK, mcptttest.ServerURI, engine1, mikey.SealOptions{HideIdentities: true})
	m := download([]byte(base64.StdEncoding.EncodeToString(key)))
	m.Body = append(m.Body, info(`<mcptt-request-uri type="Normal"><mcpttURI>`+engine1+`</mcpttURI></mcptt-request-uri>`))
	s.equal(s.peer.Send(engine1, m).Response().Status, 200)
	s.equal(s.keyInUse(r), id)
}

func badDownload(t *testing.T) {
	s := stage(t, mcptttest.Options{})
	r := s.start(engine1)
	before := s.keyInUse(r)
	key := func(purpose mikey.Purpose, from, to string, o mikey.SealOptions) []byte {
		_, message := s.sealed(purpose, from, to, o)
		return message
	}
	changed := key(mikey.CSK, mcptttest.ServerURI, engine1, mikey.SealOptions{})
	changed[len(changed)/2] ^= 1
	for name, bad := range map[string][]byte{
		"changed":           changed,
		"not MIKEY":         []byte("hello"),
		"from a user":       key(mikey.CSK, medic2, engine1, mikey.SealOptions{}),
		"from a hidden GMS": key(mikey.CSK, mcptttest.GMSURI, engine1, mikey.SealOptions{HideIdentities: true}),
		"for another user":  key(mikey.CSK, mcptttest.ServerURI, medic2, mikey.SealOptions{}),
		"no CSK":            key(mikey.PCK, mcptttest.ServerURI, engine1, mikey.SealOptions{}),
	} {
		t.Log(name)
		s.refused(s.peer.Send(engine1, download(bad)).Response(), 488, "136")
	}
	s.equal(s.keyInUse(r), before)
	s.check(r.Affiliate(s.ctx, fire))
}

func replayedDownload(t *testing.T) {
	const secondsTo1970 = 2208988800
	s := stage(t, mcptttest.Options{KeyPeriod: secondsTo1970 * time.Second}) // so the present one has no recent start
	r := s.start(engine1)
	_, old := s.sealed(mikey.CSK, mcptttest.ServerURI, engine1, mikey.SealOptions{Time: time.Now().Add(-24 * time.Hour)})
	s.refused(s.peer.Send(engine1, download(old)).Response(), 488, "136")

	var last mikey.KeyID
	var messages [][]byte
	for now := time.Now(); len(messages) < 3; { // with one timestamp, as from a server that writes whole seconds
		var key []byte
		last, key = s.sealed(mikey.CSK, mcptttest.ServerURI, engine1, mikey.SealOptions{Time: now})
		s.equal(s.peer.Send(engine1, download(key)).Response().Status, 200)
		messages = append(messages, key)
	}
	s.refused(s.peer.Send(engine1, download(messages[0])).Response(), 488, "136")
	s.refused(s.peer.Send(engine1, download(messages[1])).Response(), 488, "136")
	s.equal(s.peer.Send(engine1, download(messages[2])).Response().Status, 200)
	s.equal(s.keyInUse(r), last)
}
