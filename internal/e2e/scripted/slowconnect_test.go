package scripted

import (
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// The floor is granted only when a callee has accepted (TS 24.380 6.3.2.2).
func TestImplicitRequestWaitsForConnect(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t)
		a := s.Radio(rig.Engine1)
		s.Session(a)
		session, refers := s.Expect(mcptttest.SIP("INVITE")), s.Hold(mcptttest.SIP("REFER"))
		dialled := s.DialGroup(s.Ctx, a, mcptt.CallOptions{RequestFloor: true})
		refers.Next().Answer(rig.Accepted())
		refers.Release()
		time.Sleep(1200 * time.Millisecond) // over T101
		session.SendFloor(&floor.Granted{})
		session.SendFloor(&floor.Connect{WantAck: true, SessionType: floor.PrearrangedSession, SessionID: "sip:call-1@example.org"})
		s.Talk(s.Must(dialled()), mcptt.TalkOptions{})
		for _, m := range s.Messages() {
			if m.Floor != nil && m.Floor.Type() == floor.TypeRequest {
				t.Error("T101 ran before the call was connected")
			}
		}
	})
}
