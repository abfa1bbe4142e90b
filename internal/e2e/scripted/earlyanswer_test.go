package scripted

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestAnswerOnlyInAnUnreliableResponse(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a, invites := s.Radio(rig.Engine1), s.Hold(mcptttest.SIP("INVITE"))
		answerEarly := func(status int) *mcptttest.Request {
			invite := invites.Next()
			invite.Answer(mcptttest.Message{Status: status, Body: []mcptttest.Part{rig.ServerSDP}})
			invite.Answer(rig.Accepted())
			return invite
		}
		dialled := s.DialGroup(s.Ctx, a, rig.Plain)
		invite := answerEarly(180)
		call := s.Must(dialled())

		raised := rig.LaterErr(func() error { return call.Raise(s.Ctx, mcptt.LevelEmergency, mcptt.RaiseOptions{}) })
		answerEarly(183)
		s.Check(raised())

		// Floor control goes where those answers say.
		pressed := rig.Later(func() (*mcptt.Talk, error) { return call.Talk(s.Ctx, mcptt.TalkOptions{}) })
		s.Expect(mcptttest.Floor(floor.TypeRequest))
		invite.SendFloor(&floor.Granted{})
		s.Check(rig.Must(pressed())(s).Close())

		established := rig.LaterErr(func() error { return rig.ErrOf(a.EstablishSession(s.Ctx, mcptt.SessionOptions{})) })
		answerEarly(183)
		s.Check(established())
	})
}
