package conformance

import (
	"strconv"
	"strings"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// establish plays the setting up of a pre-established session (TS 24.379 8.2.1).
func (s *script) establish(v verdict) (*mcptt.Session, *mcptttest.Request) {
	s.Skip()
	established := user(s, func() (*mcptt.Session, error) { return s.ue.EstablishSession(s.ctx, mcptt.SessionOptions{}) })
	invite := s.Expect(mcptttest.SIP("INVITE"))
	m := invite.Message
	v.toServer(m)
	v.headers(m, "Content-Type", typeSDP)
	v.headerHas(m, "Contact", ";+g.3gpp.mcptt;")
	v.headerHas(m, "Accept-Contact", "*;+g.3gpp.mcptt;require;explicit", "*;"+icsiTag+";require;explicit")
	v.headerHas(m, "Supported", "timer")
	v.holds("Session-Expires has no refresher but uac", field(m, "Session-Expires") != "" && !strings.Contains(field(m, "Session-Expires"), "uas"))
	describesMedia(v, m)
	v.equal("the offer has an implicit floor request", strings.Contains(m.Text(typeSDP), "mc_implicit_request"), false)
	v.inDialog(s.Expect(mcptttest.SIP("ACK")).Message, invite)
	session := must(established())(s)
	v.holds("the session is ready for a call", session.Free())
	return session, invite
}

// describesMedia checks the SDP of a session (TS 24.379 6.2.1, 6.2.2), which has ICE for both streams.
func describesMedia(v verdict, m message) {
	speech, control, _ := strings.Cut(m.Text(typeSDP), "m=application ")
	v.contains("the speech stream of "+m.String(), speech, "m=audio ", "i=speech", " AMR-WB/16000", "a=candidate:")
	v.contains("the floor control stream of "+m.String(), control, " udp MCPTT", "a=fmtp:MCPTT ", "a=candidate:")
}

// playSession is TS 36.579-2 5.4.
func playSession(s *script) {
	s.preamble(rig.Options())
	session, invite := s.establish(s.step("2", 1))
	contact := field(invite.Message, "Contact")

	v := s.step("5a1 or 5b1", 2)
	s.Skip()
	v.succeeds("modifying", session.Modify(s.ctx, mcptt.SessionOptions{ImplicitFloor: true}))
	modify := s.Expect(mcptttest.SIP("", typeSDP))
	v.holds("the request is UPDATE or INVITE", modify.Method == "UPDATE" || modify.Method == "INVITE")
	v.inDialog(modify.Message, invite)
	v.headers(modify.Message, "Contact", contact, "Content-Type", typeSDP)
	describesMedia(v, modify.Message)
	v.contains("the offer", modify.Text(typeSDP), "mc_implicit_request")

	last := strings.ReplaceAll(modify.Response().Text(typeSDP), ";mc_implicit_request", "")
	origin := strings.Fields(submatch(`(o=.*) IN`, last))
	for i, step := range []struct{ name, method, priority string }{{"7-8", "UPDATE", "2"}, {"9", "INVITE", "3"}} {
		v = s.step(step.name, 3)
		version := must(strconv.Atoi(origin[2]))(s) + 1 + i
		offer := strings.NewReplacer(strings.Join(origin, " "), origin[0]+" "+origin[1]+" "+strconv.Itoa(version),
			"a=fmtp:MCPTT ", "a=fmtp:MCPTT mc_priority="+step.priority+";").Replace(last)
		res := invite.Send(message{Method: step.method, Body: []mcptttest.Part{part(typeSDP, offer)}}).Response()
		v.status(res, 200)
		v.headers(res, "Contact", contact, "Content-Type", typeSDP)
		describesMedia(v, res)
		v.equal("mc_priority", submatch(`mc_priority=(\d+)`, res.Text(typeSDP)), step.priority) // TS 24.380 14.3.3
	}

	v = s.step("12", 4)
	v.succeeds("releasing", session.Release(s.ctx))
	bye := s.Expect(mcptttest.SIP("BYE"))
	v.inDialog(bye.Message, invite)
	v.equal("the Request-URI", bye.URI, address(invite.Response(), "Contact"))
	v.equal("the session is ready for a call", session.Free(), false)

	session, invite = s.establish(s.step("15", 1))
	v = s.step("17", 5)
	v.status(invite.Send(message{Method: "BYE"}).Response(), 200)
	select {
	case <-session.Done():
	case <-s.ctx.Done():
	}
	v.holds("the user is told that the server has released the session", session.Err() != nil && !session.Free())
}
