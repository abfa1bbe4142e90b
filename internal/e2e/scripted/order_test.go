package scripted

import (
	"fmt"
	"slices"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// declares returns the body in which the server tells what a user did on Fire.
func declares(user mcptt.UserID, params ...string) mcptttest.Part {
	return rig.Info(append(params, rig.URI("mcptt-calling-user-id", user), rig.URI("mcptt-calling-group-id", rig.Fire))...)
}

// A server need not wait for the answer to one MESSAGE before it sends the next.
// Over UDP a burst like this can overflow the socket, and what is sent again arrives out of order.
func TestAlertsKeepTheirOrder(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		const messages = 101
		s := rig.Stage(t, rig.Keyless, func(o *mcptttest.Options) { o.Transport = mcptt.TransportTCP })
		a := s.Radio(rig.Engine1)
		for i := range messages {
			s.Send(rig.Engine1, rig.Message("MESSAGE", nil, declares(rig.Medic2, rig.Flag("alert-ind", i%2 == 0))))
		}
		for i := range messages {
			rig.Equal(t, fmt.Sprintf("Cancelled in event %d", i), a.AlertEvents.Next().Cancelled, i%2 == 1)
		}
		rig.Equal(t, "the alerts that stand", len(a.Alerts()), 1)
	})
}

// An invitation that takes a while must not undo what a later MESSAGE has said, and the rest of it still counts.
func TestAMessageOvertakesAnInvitation(t *testing.T) {
	emergency, alert := rig.Flag("emergency-ind", true), rig.Flag("alert-ind", true)
	noEmergency, noAlert := rig.Flag("emergency-ind", false), rig.Flag("alert-ind", false)
	peril, noPeril := rig.Flag("imminentperil-ind", true), rig.Flag("imminentperil-ind", false)
	for name, c := range map[string]struct {
		invitation []string
		message    mcptttest.Part
		level      mcptt.Level
		alerts     int
		cancelled  []bool // of each alert event
	}{
		"both end":           {[]string{emergency, alert}, declares(rig.Medic2, noEmergency, noAlert), mcptt.LevelNormal, 0, []bool{true, false, true}},
		"the alert ends":     {[]string{emergency, alert}, declares(rig.Medic2, noAlert), mcptt.LevelEmergency, 0, []bool{true, false, true}},
		"the emergency ends": {[]string{emergency, alert}, declares(rig.Medic2, noEmergency), mcptt.LevelNormal, 1, []bool{false}},
		"another alert ends": {[]string{emergency, alert}, declares(rig.Dispatch, noAlert), mcptt.LevelEmergency, 1, []bool{true, false}},
		"the peril ends":     {[]string{peril}, declares(rig.Medic2, noPeril), mcptt.LevelNormal, 0, nil},
		"one begins":         {nil, declares(rig.Medic2, emergency, alert), mcptt.LevelEmergency, 1, []bool{false}},
	} {
		rig.Run(t, name, func(t *testing.T) {
			s := rig.Stage(t, rig.Keyless)
			a, invites := s.Radio(rig.Engine1), s.Hold(mcptttest.SIP("INVITE"))
			// The invitation waits for the outcome of the client's own call to the group.
			dialled := rig.LaterErr(func() error { return rig.ErrOf(a.CallGroup(s.Ctx, rig.Fire, mcptt.CallOptions{})) })
			own := invites.Next()
			body := declares(rig.Medic2, slices.Concat([]string{"<session-type>prearranged</session-type>"}, c.invitation)...)
			invitation := s.Send(rig.Engine1, rig.Message("INVITE", nil, rig.ServerSDP, body))
			s.Tell(rig.Engine1, c.message)
			own.Answer(mcptttest.Message{Status: 480})
			s.Fails(dialled(), mcptt.ErrUnavailable)
			rig.Equal(t, "the answer to the invitation", invitation.Response().Status, 200)

			rig.Equal(t, "the level", a.GroupLevel(rig.Fire), c.level)
			rig.Equal(t, "the alerts that stand", len(a.Alerts()), c.alerts)
			a.AwaitCall(mcptt.CallActive) // events come in order, so those of the invitation have come
			var cancelled []bool
			for _, e := range a.AlertEvents.All() {
				cancelled = append(cancelled, e.Cancelled)
			}
			if !slices.Equal(cancelled, c.cancelled) {
				t.Errorf("Cancelled in the alert events is %v, want %v", cancelled, c.cancelled)
			}
		})
	}
}
