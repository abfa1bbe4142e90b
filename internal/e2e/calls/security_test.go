package calls

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"net/http"
	"regexp"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
	"github.com/mcpttgo/mcptt-go/mikey"
)

var keyManagement = regexp.MustCompile(`a=key-mgmt:mikey (\S+)`)

// keyMessage returns the I_MESSAGE in a message's SDP.
func (s *scene) keyMessage(m mcptttest.Message) []byte {
	s.t.Helper()
	s.contains(m.Text(typeSDP), "a=key-mgmt:mikey ")
	data, err := base64.StdEncoding.DecodeString(keyManagement.FindStringSubmatch(m.Text(typeSDP))[1])
	s.check(err)
	return data
}

func (s *scene) openAs(recipient string, message []byte, sender string) (*mikey.Key, error) {
	s.t.Helper()
	ring, err := s.IdentityKeys(recipient)
	s.check(err)
	return ring.Open(message, mikey.PCK, sender, mikey.OpenOptions{})
}

func (s *scene) seal(sender, recipient string, at time.Time) []byte {
	s.t.Helper()
	ring, err := s.IdentityKeys(sender)
	s.check(err)
	_, message, err := ring.Create(mikey.PCK, recipient, mikey.SealOptions{Time: at})
	s.check(err)
	return message
}

// invitePrivately has the script bring engine1 a private call from dispatch.
func (s *scene) invitePrivately(header http.Header, sdp mcptttest.Part) *mcptttest.Request {
	s.t.Helper()
	return s.Send(engine1, message("INVITE", header, sdp, info("<session-type>private</session-type>", uri("mcptt-request-uri", engine1), uri("mcptt-calling-user-id", dispatch))))
}

func (s *scene) distrusted(r *rig.Radio, keyMessage []byte, why string) {
	s.t.Helper()
	res := s.invitePrivately(nil, offer(keyMessage, true)).Response()
	equal(s.t, "the status", res.Status, 488)
	s.headers(res, `Warning: "136 authentication of the MIKEY-SAK`)
	s.contains(r.Errors.Next().Error(), "cannot be trusted", why)
}

func TestSecurity(t *testing.T) {
	t.Parallel()
	t.Run("only-the-callee-has-the-key", func(t *testing.T) {
		s := stage(t)
		a, b := s.radio(engine1), s.radio(dispatch)
		s.speak(engine1, s.must(a.CallUser(s.ctx, dispatch, plain)), b)
		message := s.keyMessage(s.Expect(s.request()).Message)
		equal(t, "whether the server passed it on as it was", bytes.Equal(s.keyMessage(s.Expect(s.request().ToClient()).Message), message), true)
		for _, outsider := range []string{medic2, mcptttest.ServerURI, mcptttest.GMSURI} {
			if errOf(s.openAs(outsider, message, engine1)) == nil {
				t.Errorf("%s can open the key", outsider)
			}
		}
		key, err := s.openAs(dispatch, message, engine1)
		s.check(err)
		secret, err := key.Secret()
		s.check(err)
		for _, m := range s.Messages() {
			seen := string(m.Wire)
			for _, part := range m.Body {
				seen += string(part.Data)
			}
			s.lacks(seen, string(secret), base64.RawStdEncoding.EncodeToString(secret), fmt.Sprintf("%x", secret), fmt.Sprintf("%X", secret))
		}
	})
	t.Run("forged-caller", func(t *testing.T) {
		s := stage(t)
		a := s.radio(engine1)
		s.distrusted(a, s.seal(medic2, engine1, time.Time{}), "")
		spoilt := s.seal(dispatch, engine1, time.Time{})
		spoilt[len(spoilt)-80] ^= 1
		s.distrusted(a, spoilt, "")

		s.session(a)
		session := s.Expect(mcptttest.SIP("INVITE"))
		session.SendFloor(&floor.Connect{
			WantAck: true, SessionType: floor.PrivateSession, SessionID: "sip:session-1@example.org", Inviter: dispatch, PCKMessage: s.seal(medic2, engine1, time.Time{}),
		})
		ack, _ := s.Expect(mcptttest.Floor(floor.TypeAcknowledge)).Floor.(*floor.Acknowledge)
		equal(t, "the answer to Connect", ack.Reason, floor.ReasonKeyMessageInvalid)
		equal(t, "the calls shown", len(a.CallEvents.All()), 0)
	})
	t.Run("replayed-key", func(t *testing.T) {
		s := stage(t)
		a := s.radio(engine1)
		recorded := s.seal(dispatch, engine1, time.Now().Add(-2*time.Minute)) // the caller's clock is slow
		equal(t, "the first answer", s.invitePrivately(nil, offer(recorded, true)).Response().Status, 200)
		s.check(a.AwaitCall(mcptt.CallActive).Hangup(s.ctx))
		s.distrusted(a, recorded, "used before")
		s.distrusted(a, s.seal(dispatch, engine1, time.Now().Add(-time.Hour)), "timestamp")
		s.distrusted(a, s.seal(dispatch, engine1, time.Now().Add(time.Hour)), "timestamp")
	})
	t.Run("no-downgrade", func(t *testing.T) {
		s := stage(t)
		a := s.radio(engine1, allowClear)
		clear := offer(s.seal(dispatch, engine1, time.Time{}), true)
		clear.Data = bytes.ReplaceAll(clear.Data, []byte("RTP/SAVP"), []byte("RTP/AVP"))
		equal(t, "the answer to RTP/AVP with a key", s.invitePrivately(nil, clear).Response().Status, 488)
		s.fails(a.Errors.Next(), mcptt.ErrUnprotected)
		invite := s.invitePrivately(nil, offer(s.seal(dispatch, engine1, time.Time{}), true))
		equal(t, "the answer to RTP/SAVP", invite.Response().Status, 200)
		equal(t, "the answer to RTP/AVP later", invite.Send(message("INVITE", nil, clear)).Response().Status, 488)
		equal(t, "the first call shown", a.CallEvents.Next().State, mcptt.CallActive)
	})
}
