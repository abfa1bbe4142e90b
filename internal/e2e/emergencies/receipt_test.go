package emergencies

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func ignoresTheSchema(o *mcptttest.Options) {
	o.Dialect = mcptttest.Dialect{mcptttest.HabitBareIndicators}
}

func TestAnAlertWithoutAReceiptIsUnconfirmed(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless, ignoresTheSchema)
		unaware := s.Radio(rig.Engine1, func(c *mcptt.Config) { c.Compatibility.BareIndicators = false })
		aware, listener := s.Radio(rig.Medic2), s.Radio(rig.Dispatch)
		s.Check(unaware.RaiseAlert(s.Ctx, rig.Fire, mcptt.AlertOptions{}))
		s.Check(aware.RaiseAlert(s.Ctx, rig.Fire, mcptt.AlertOptions{}))
		rig.Equal(t, "the first alert to be heard", listener.AlertEvents.Next().User, rig.Medic2)
		s.Check(aware.CancelAlert(s.Ctx, rig.Fire, ""))

		err := unaware.Errors.Next()
		s.Fails(err, mcptt.ErrUnconfirmed, rig.Fire, "Compatibility.BareIndicators")
		s.FailsAt(err, mcptt.StepAlert, "no receipt")
		var reports string
		for range 2 {
			err := aware.Errors.Next()
			s.Fails(err, mcptt.ErrUnconfirmed, rig.Fire)
			reports += err.Error()
		}
		s.Contains(reports, "the alert to", "the cancellation of the alert")
		s.Lacks(reports, "BareIndicators")
	})
}

func TestAMissingReceiptDoesNotSwallowThatOfACancellation(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		r := s.Radio(rig.Engine1)
		messages := s.Hold(mcptttest.SIP("MESSAGE").Of(rig.Engine1))
		raised := rig.LaterErr(func() error { return r.RaiseAlert(s.Ctx, rig.Fire, mcptt.AlertOptions{}) })
		messages.Next().Answer(rig.Accepted())
		s.Check(raised())

		cancelled := rig.LaterErr(func() error { return r.CancelAlert(s.Ctx, rig.Fire, "") })
		cancellation := messages.Next()
		s.Tell(rig.Engine1, rig.Info(rig.Flag("alert-ind", true), rig.ClientID(r), rig.Flag("alert-ind-rcvd", true)))
		cancellation.Answer(rig.Accepted())
		s.Fails(cancelled(), mcptt.ErrNotAuthorised)
		rig.Equal(t, "Alerting", r.Alerting(rig.Fire), true)
	})
}
