package privatecalls

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func distrusted(s *rig.Scene, r *rig.Radio, keyMessage []byte, why string) {
	s.T.Helper()
	res := s.InvitePrivately(nil, rig.Offer(keyMessage, true)).Response()
	rig.Equal(s.T, "the status", res.Status, 488)
	s.Headers(res, `Warning: "136 authentication of the MIKEY-SAK`)
	s.Contains(r.Errors.Next().Error(), "cannot be trusted", why)
}

func TestSecurity(t *testing.T) {
	t.Parallel()
	rig.Run(t, "only-the-callee-has-the-key", func(t *testing.T) {
		s := rig.Stage(t)
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		s.Speak(rig.Engine1, s.Must(a.CallUser(s.Ctx, rig.Dispatch, rig.Plain)), b)
		message := s.KeyMessage(s.Expect(s.CallRequest()).Message)
		rig.Equal(t, "whether the server passed it on as it was", bytes.Equal(s.KeyMessage(s.Expect(s.CallRequest().ToClient()).Message), message), true)
		for _, outsider := range []string{rig.Medic2, mcptttest.ServerURI, mcptttest.GMSURI} {
			if rig.ErrOf(s.OpenAs(outsider, message, rig.Engine1)) == nil {
				t.Errorf("%s can open the key", outsider)
			}
		}
		key, err := s.OpenAs(rig.Dispatch, message, rig.Engine1)
		s.Check(err)
		secret, err := key.Secret()
		s.Check(err)
		for _, m := range s.Messages() {
			seen := string(m.Wire)
			for _, part := range m.Body {
				seen += string(part.Data)
			}
			s.Lacks(seen, string(secret), base64.RawStdEncoding.EncodeToString(secret), fmt.Sprintf("%x", secret), fmt.Sprintf("%X", secret))
		}
	})
	rig.Run(t, "forged-caller", func(t *testing.T) {
		s := rig.Stage(t)
		a := s.Radio(rig.Engine1)
		distrusted(s, a, s.SealPCK(rig.Medic2, rig.Engine1, time.Time{}), "")
		spoilt := s.SealPCK(rig.Dispatch, rig.Engine1, time.Time{})
		spoilt[len(spoilt)-80] ^= 1
		distrusted(s, a, spoilt, "")

		s.Session(a)
		session := s.Expect(mcptttest.SIP("INVITE"))
		session.SendFloor(&floor.Connect{
			WantAck: true, SessionType: floor.PrivateSession, SessionID: "sip:session-1@example.org", Inviter: rig.Dispatch, PCKMessage: s.SealPCK(rig.Medic2, rig.Engine1, time.Time{}),
		})
		ack, _ := s.Expect(mcptttest.Floor(floor.TypeAcknowledge)).Floor.(*floor.Acknowledge)
		rig.Equal(t, "the answer to Connect", ack.Reason, floor.ReasonKeyMessageInvalid)
		rig.Equal(t, "the calls shown", len(a.CallEvents.All()), 0)
	})
	rig.Run(t, "replayed-key", func(t *testing.T) {
		s := rig.Stage(t)
		a := s.Radio(rig.Engine1)
		recorded := s.SealPCK(rig.Dispatch, rig.Engine1, time.Now().Add(-2*time.Minute)) // the caller's clock is slow
		rig.Equal(t, "the first answer", s.InvitePrivately(nil, rig.Offer(recorded, true)).Response().Status, 200)
		s.Check(a.AwaitCall(mcptt.CallActive).Hangup(s.Ctx))
		distrusted(s, a, recorded, "used before")
		distrusted(s, a, s.SealPCK(rig.Dispatch, rig.Engine1, time.Now().Add(-time.Hour)), "timestamp")
		distrusted(s, a, s.SealPCK(rig.Dispatch, rig.Engine1, time.Now().Add(time.Hour)), "timestamp")
	})
	rig.Run(t, "no-downgrade", func(t *testing.T) {
		s := rig.Stage(t)
		a := s.Radio(rig.Engine1, rig.AllowClear)
		clear := rig.Offer(s.SealPCK(rig.Dispatch, rig.Engine1, time.Time{}), true)
		clear.Data = bytes.ReplaceAll(clear.Data, []byte("RTP/SAVP"), []byte("RTP/AVP"))
		invite := s.InvitePrivately(nil, clear)
		rig.Equal(t, "the answer to RTP/AVP with a key", invite.Response().Status, 200)
		call := a.AwaitCall(mcptt.CallActive)
		rig.Equal(t, "Encrypted", call.Info().Encrypted, true)
		rig.Equal(t, "the answer to RTP/AVP later", invite.Send(rig.Message("INVITE", nil, clear)).Response().Status, 200)
		rig.Equal(t, "Encrypted later", call.Info().Encrypted, true)
	})
}
