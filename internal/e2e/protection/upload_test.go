package protection

import (
	"net/http"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// resealed checks that two requests hand a server one CSK, each in an I_MESSAGE of its own.
func resealed(s *rig.Scene, server string, first, second *mcptttest.Request) {
	s.T.Helper()
	ring := rig.Must(s.IdentityKeys(server))(s)
	id := func(r *mcptttest.Request) mikey.KeyID {
		return rig.Must(ring.Open([]byte(r.Text(rig.TypeMIKEY)), mikey.CSK, rig.Engine1, mikey.OpenOptions{}))(s).ID()
	}
	s.Same(id(second), id(first))
	s.Same(second.Text(rig.TypeMIKEY) == first.Text(rig.TypeMIKEY), false)
}

// TS 24.481 6.3.13.2.1 has the key in an initial SUBSCRIBE only, and RFC 3830 5.4 lets a server drop a repeated message.
func TestOnlyAnInitialSubscribeUploadsTheKey(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{})
		r := s.Start(rig.Engine1)
		toGMS := mcptttest.SIP("SUBSCRIBE", mcptttest.GMSURI)
		first := s.Expect(toGMS)

		s.Check(s.SetGroup(mcptttest.Group{ID: rig.Hazmat, Members: rig.Crew}))
		refresh := s.Expect(mcptttest.SIP("SUBSCRIBE", rig.Hazmat, first.Header.Get("Call-ID")))
		s.Same(len(refresh.Text(rig.TypeMIKEY)), 0)
		r.AwaitView(func() bool { return r.Group(rig.Hazmat) != nil })
		s.Same(refresh.Response().Status, 200)
		s.Settle(r)

		s.Skip()
		first.Send(mcptttest.Message{Method: "NOTIFY", Header: http.Header{"Subscription-State": {"terminated;reason=deactivated"}}})
		resealed(s, mcptttest.GMSURI, first, s.Expect(toGMS))
		s.Settle(r)
		s.Steady(r)
	})
}

func TestEachRegistrationSealsTheKeyAnew(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{})
		r := s.Start(rig.Engine1, func(c *mcptt.Config) { c.Compatibility.AuthoriseByRegister = true })
		first := s.Expect(mcptttest.SIP("REGISTER"))
		s.Skip()
		s.Inject(mcptttest.Fault{Match: mcptttest.SIP("MESSAGE"), Times: 1, Status: 403}) // which has the client check its registration
		s.FailsAt(r.RaiseAlert(s.Ctx, rig.Fire, mcptt.AlertOptions{}), mcptt.StepAlert, "403")
		resealed(s, mcptttest.ServerURI, first, s.Expect(mcptttest.SIP("REGISTER")))
		s.Check(r.Affiliate(s.Ctx, rig.Fire))
		s.Steady(r)
	})
}
