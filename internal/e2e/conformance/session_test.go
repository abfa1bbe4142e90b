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
	v.invites(invite.Message)
	v.fresh("the Call-ID", field(invite.Message, "Call-ID"))
	v.headers(invite.Message, "Content-Type", typeSDP)
	v.describesSession(invite.Text(typeSDP), false)
	v.inDialog(s.Expect(mcptttest.SIP("ACK")).Message, invite)
	session := must(established())(s)
	v.holds("the session is ready for a call", session.Free())
	return session, invite
}

// playSession is TS 36.579-2 5.4.
func playSession(s *script) {
	s.preamble(rig.Options())
	session, invite := s.establish(s.step("2", 1))

	v := s.step("5a1 or 5b1", 2)
	s.Skip()
	v.succeeds("modifying", session.Modify(s.ctx, mcptt.SessionOptions{ImplicitFloor: true}))
	modify := s.Expect(mcptttest.SIP("", typeSDP))
	v.holds("the request is UPDATE or INVITE", modify.Method == "UPDATE" || modify.Method == "INVITE")
	v.inDialog(modify.Message, invite)
	v.headers(modify.Message, "Contact", field(invite.Message, "Contact"), "Content-Type", typeSDP)
	clients := v.describesSession(modify.Text(typeSDP), true)
	v.succeedsTo(clients, sections(invite.Text(typeSDP)))

	last := strings.ReplaceAll(modify.Response().Text(typeSDP), ";mc_implicit_request", "")
	id, version := sections(last).origin()
	for i, step := range []struct{ name, method, priority string }{{"7-8", "UPDATE", "2"}, {"9", "INVITE", "3"}} {
		v = s.step(step.name, 3)
		offer := strings.NewReplacer("o="+id+" "+strconv.Itoa(version), "o="+id+" "+strconv.Itoa(version+1+i),
			"a=fmtp:MCPTT ", "a=fmtp:MCPTT mc_priority="+step.priority+";").Replace(last)
		answer := v.acceptsOffer(invite.Send(message{Method: step.method, Body: []mcptttest.Part{part(typeSDP, offer)}}), invite)
		v.equal("mc_priority", parameter(answer.floorParameters(), "mc_priority"), step.priority) // TS 24.380 14.3.3
		v.succeedsTo(answer, clients)
		clients = answer
	}

	v = s.step("12", 4)
	v.succeeds("releasing", session.Release(s.ctx))
	v.ends(invite)
	v.equal("the session is ready for a call", session.Free(), false)

	session, invite = s.establish(s.step("15", 1))
	v = s.step("17", 5)
	v.answers(invite.Send(message{Method: "BYE"}), 200)
	select {
	case <-session.Done():
	case <-s.ctx.Done():
	}
	v.holds("the user is told that the server has released the session", session.Err() != nil && !session.Free())
}
