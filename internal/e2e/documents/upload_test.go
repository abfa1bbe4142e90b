package documents

import (
	"net/http"
	"testing"

	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// resealed checks that two requests hand a server one CSK, each in an I_MESSAGE of its own.
func (s *scene) resealed(server string, first, second *mcptttest.Request) {
	s.Helper()
	ring := must(s.IdentityKeys(server))(s)
	id := func(r *mcptttest.Request) mikey.KeyID {
		return must(ring.Open([]byte(r.Text(typeMIKEY)), mikey.CSK, engine1, mikey.OpenOptions{}))(s).ID()
	}
	s.equal(id(second), id(first))
	s.equal(second.Text(typeMIKEY) == first.Text(typeMIKEY), false)
}

// TS 24.481 6.3.13.2.1 has the key in an initial SUBSCRIBE only, and RFC 3830 5.4 lets a server drop a repeated message.
func TestOnlyAnInitialSubscribeUploadsTheKey(t *testing.T) {
	s := stage(t, mcptttest.Options{})
	r := s.start(engine1)
	toGMS := mcptttest.SIP("SUBSCRIBE", mcptttest.GMSURI)
	first := s.peer.Expect(toGMS)

	s.check(s.SetGroup(mcptttest.Group{ID: hazmat, Members: crew}))
	refresh := s.peer.Expect(mcptttest.SIP("SUBSCRIBE", hazmat, first.Header.Get("Call-ID")))
	s.equal(len(refresh.Text(typeMIKEY)), 0)
	r.await(func() bool { return r.Group(hazmat) != nil })
	s.equal(refresh.Response().Status, 200)
	s.settle(r)

	s.peer.Skip()
	first.Send(message{Method: "NOTIFY", Header: http.Header{"Subscription-State": {"terminated;reason=deactivated"}}})
	s.resealed(mcptttest.GMSURI, first, s.peer.Expect(toGMS))
	s.settle(r)
	s.steady(r)
}

func TestEachRegistrationSealsTheKeyAnew(t *testing.T) {
	s := stage(t, mcptttest.Options{})
	r := s.start(engine1, func(c *mcptt.Config) { c.Compatibility.AuthoriseByRegister = true })
	first := s.peer.Expect(mcptttest.SIP("REGISTER"))
	s.peer.Skip()
	s.Inject(mcptttest.Fault{Match: mcptttest.SIP("MESSAGE"), Times: 1, Status: 403}) // which has the client check its registration
	s.fails(r.RaiseAlert(s.ctx, fire, mcptt.AlertOptions{}), mcptt.StepAlert, "403")
	s.resealed(mcptttest.ServerURI, first, s.peer.Expect(mcptttest.SIP("REGISTER")))
	s.check(r.Affiliate(s.ctx, fire))
	s.steady(r)
}
