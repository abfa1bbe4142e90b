package emergencies

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestAlert(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Deny(rig.Medic2, cm.AllowEmergencyAlert, cm.AllowCancelEmergencyAlert))
		a, b, c := s.Radio(rig.Engine1), s.Radio(rig.Dispatch), s.Radio(rig.Medic2)
		s.Fails(c.RaiseAlert(s.Ctx, rig.Fire, mcptt.AlertOptions{}), mcptt.ErrNotAuthorised, "allow-activate-emergency-alert")
		s.Fails(c.CancelAlert(s.Ctx, rig.Fire, rig.Engine1), mcptt.ErrNotAuthorised, "allow-cancel-emergency-alert")
		s.Check(a.SetLocation(mcptt.Location{Point: &rig.Station}))
		s.Check(a.ActivateAlias(s.Ctx, rig.Commander))
		for _, canceller := range []*rig.Radio{a, b} {
			s.Check(a.RaiseAlert(s.Ctx, rig.Fire, mcptt.AlertOptions{Alias: rig.Commander}))
			alert := c.AlertEvents.Next()
			s.Near(alert.Location, rig.Station)
			rig.Equal(t, "the alert", alert, mcptt.AlertEvent{Group: rig.Fire, User: rig.Engine1, Alias: rig.Commander, Organisation: "example.org", Location: alert.Location})
			rig.Equal(t, "the user's states", a.Alerting(rig.Fire) && a.InEmergency(), true)
			s.Check(canceller.CancelAlert(s.Ctx, rig.Fire, rig.Engine1))
			rig.Equal(t, "its end", c.AlertEvents.Next(), mcptt.AlertEvent{Group: rig.Fire, User: rig.Engine1, Cancelled: true, By: canceller.User()})
			if canceller != a {
				a.AlertEvents.Next()
			}
			rig.Equal(t, "the user's states", a.Alerting(rig.Fire) || a.InEmergency(), false)
		}
		s.Inject(mcptttest.Fault{Match: mcptttest.SIP("MESSAGE").Of(rig.Engine1), Status: 403})
		s.Fails(a.RaiseAlert(s.Ctx, rig.Fire, mcptt.AlertOptions{}), mcptt.ErrNotAuthorised)
		rig.Equal(t, "Alerting after a refusal", a.Alerting(rig.Fire), false)
	})
}
