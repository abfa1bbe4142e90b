package calls

import (
	"net/http"
	"testing"

	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// The server ends the emergency but keeps the alert (TS 24.379 12.1.3.2 step 1b), and the alert's own receipt was lost.
func TestCancellationGrantedInPart(t *testing.T) {
	s := stage(t, keyless)
	a, messages := s.radio(engine1), s.Hold(mcptttest.SIP("MESSAGE"))
	raised := laterErr(func() error { return a.RaiseAlert(s.ctx, fire, mcptt.AlertOptions{}) })
	messages.Next().Answer(accepted())
	s.check(raised())
	s.tell(engine1, info(uri("mcptt-calling-user-id", medic2), uri("mcptt-calling-group-id", fire), flag("emergency-ind", true)))
	s.told(a, mcptt.Emergency, medic2)

	lowered := laterErr(func() error { return a.LowerGroup(s.ctx, fire, mcptt.LowerOptions{Alert: true}) })
	cancellation := messages.Next()
	s.tell(engine1, info(flag("emergency-ind", false), flag("alert-ind", true), clientID(a), flag("alert-ind-rcvd", true)))
	cancellation.Answer(accepted())
	s.fails(lowered(), mcptt.ErrNotAuthorised)
	equal(t, "Alerting", a.Alerting(fire), true)
	equal(t, "the level", a.GroupLevel(fire), mcptt.Normal)
}

// TS 24.379 13.3.4.2 step 1.
func TestLocationGoesToTheAssertedSIPURI(t *testing.T) {
	const server = "sip:location@example.org"
	s := stage(t, keyless)
	s.check(s.radio(engine1).SetLocation(mcptt.Location{Point: &station}))
	reports := s.Hold(mcptttest.SIP("MESSAGE"))
	s.Send(engine1, message("MESSAGE", http.Header{"P-Asserted-Identity": {"<tel:+15550100>, <" + server + ">"}}, locationInfo(`<Request RequestId="r1"/>`)))
	report := reports.Next()
	equal(t, "the Request-URI", report.URI, server)
	report.Answer(accepted())
}
