package scripted

import (
	"net/http"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// The server ends the emergency but keeps the alert (TS 24.379 12.1.3.2 step 1b), and the alert's own receipt was lost.
func TestCancellationGrantedInPart(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a, messages := s.Radio(rig.Engine1), s.Hold(mcptttest.SIP("MESSAGE"))
		raised := rig.LaterErr(func() error { return a.RaiseAlert(s.Ctx, rig.Fire, mcptt.AlertOptions{}) })
		messages.Next().Answer(rig.Accepted())
		s.Check(raised())
		s.Tell(rig.Engine1, rig.Info(rig.URI("mcptt-calling-user-id", rig.Medic2), rig.URI("mcptt-calling-group-id", rig.Fire), rig.Flag("emergency-ind", true)))
		s.Told(a, mcptt.LevelEmergency, rig.Medic2)

		lowered := rig.LaterErr(func() error { return a.LowerGroup(s.Ctx, rig.Fire, mcptt.LowerOptions{Alert: true}) })
		cancellation := messages.Next()
		s.Tell(rig.Engine1, rig.Info(rig.Flag("emergency-ind", false), rig.Flag("alert-ind", true), rig.ClientID(a), rig.Flag("alert-ind-rcvd", true)))
		cancellation.Answer(rig.Accepted())
		s.Fails(lowered(), mcptt.ErrNotAuthorised)
		rig.Equal(t, "Alerting", a.Alerting(rig.Fire), true)
		rig.Equal(t, "the level", a.GroupLevel(rig.Fire), mcptt.LevelNormal)
	})
}

// TS 24.379 13.3.4.2 step 1.
func TestLocationGoesToTheAssertedSIPURI(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		const server = "sip:location@example.org"
		s := rig.Stage(t, rig.Keyless)
		s.Check(s.Radio(rig.Engine1).SetLocation(mcptt.Location{Point: &rig.Station}))
		reports := s.Hold(mcptttest.SIP("MESSAGE"))
		s.Send(rig.Engine1, rig.Message("MESSAGE", http.Header{"P-Asserted-Identity": {"<tel:+15550100>, <" + server + ">"}}, locationInfo(`<Request RequestId="r1"/>`)))
		report := reports.Next()
		rig.Equal(t, "the Request-URI", report.URI, server)
		report.Answer(rig.Accepted())
	})
}
