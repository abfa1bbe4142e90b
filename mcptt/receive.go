package mcptt

import (
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/affiliations"
	"github.com/mcpttgo/mcptt-go/internal/client/alert"
	"github.com/mcpttgo/mcptt-go/internal/client/callback"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// receive hands a request outside any dialog to the part that it is for.
// MESSAGEs come one at a time, so none may wait for the network here.
func (c *Client) receive(p *parts, l *link.Link, r *sipua.Request) {
	if r.Method == sipua.INVITE {
		p.calls.Invited(l, r)
		return
	}
	info, err := sipbody.FindInfo(r.Body)
	switch {
	case err != nil:
		_ = r.Reply(400)
	case r.Body.Data(sipbody.TypeAffiliationCommand) != nil:
		command, err := affiliations.ReceiveProposal(r)
		if c.report(StepAffiliation, err); err == nil {
			post(c, c.cfg.Handlers.OnAffiliationRequest, AffiliationRequest{info.CallingUser, AffiliationChange{command.Affiliate, command.Deaffiliate}})
		}
	case callback.Concerns(info):
		p.callBacks.Receive(l, r, info)
	case alert.Concerns(info):
		p.alerts.Receive(info, r.Message)
		_ = r.Reply(200)
	case r.Body.Data(sipbody.TypeLocation) != nil:
		p.locator.Receive(r, r.Body.Data(sipbody.TypeLocation))
	default:
		_ = r.Reply(415)
	}
}
