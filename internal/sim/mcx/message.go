package mcx

import (
	"cmp"
	"context"
	"slices"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/location"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// receiveMessage tells apart the uses of MESSAGE (6.3.1.3).
func (s *Server) receiveMessage(r request) refusal {
	switch {
	case r.Body.Data(sipbody.TypeAffiliationCommand) != nil:
		return s.forwardCommand(r)
	case r.info.RequestType != "" || r.info.ResponseType != "":
		return s.forwardCallBack(r)
	case r.info.Alert != sipbody.Absent || r.info.Emergency == sipbody.False:
		if refused := cmp.Or(s.needService(r.Header), s.needAcceptContact(r.Header, tagICSI)); refused != nil {
			return refused
		}
		return s.receiveAlert(r)
	case r.Body.Data(sipbody.TypeLocation) != nil && !s.overlooks(r): // 13.2.4
		if doc, err := location.Parse(r.Body.Data(sipbody.TypeLocation)); err != nil || doc.Report == nil {
			return s.explain(400, "a client's location body must hold a report")
		}
		s.answer(r.Request, cmp.Or(s.needAcceptContact(r.Header, tagMCPTT), sipua.NewResponse(200)))
		return nil
	case s.overlooks(r):
		s.answer(r.Request, sipua.NewResponse(200))
		return nil
	default:
		return s.explain(403, "the server knows no procedure for this MESSAGE")
	}
}

// forwardCommand passes on a request to change affiliations in negotiated mode (9.2.2.2.8).
func (s *Server) forwardCommand(r request) refusal {
	command := mimebody.Part{Type: sipbody.TypeAffiliationCommand, Data: r.Body.Data(sipbody.TypeAffiliationCommand)}
	if _, err := affiliation.ParseCommand(command.Data); err != nil {
		return s.explain(400, "%v", err)
	}
	to, refused := s.served(r, "allow-recommend-to-affiliate-other-users")
	if refused = cmp.Or(s.needService(r.Header), refused); refused != nil {
		return refused
	}
	return s.forward(r, to, sipbody.Info{RequestURI: string(to.id), CallingUser: r.from.account.id}.Part(), command)
}

// forwardCallBack is 11.1.5.3 and 11.1.5.4.
func (s *Server) forwardCallBack(r request) refusal {
	if refused := cmp.Or(s.needService(r.Header), s.needAcceptContact(r.Header, tagICSI)); refused != nil {
		return refused
	}
	info, profile := r.info, s.profile(r.from)
	called, _ := sipbody.ParseResourceList(r.Body.Data(sipbody.TypeResourceLists))
	switch {
	case info.RequestType == sipbody.CallBackRequest && !profile.Allows("allow-request-private-call-call-back"):
		return s.refuse(403, warnNoCallBack)
	case info.RequestType == sipbody.CallBackCancelRequest && !profile.Allows("allow-cancel-private-call-call-back"):
		return s.refuse(403, warnNoCallBackCancel)
	case len(called) != 1:
		return s.refuse(403, warnNoCalledParty)
	}
	info.RequestURI, info.CallingUser, info.Alias = called[0], r.from.account.id, r.from.account.shownAlias(info.Alias)
	return s.forward(r, s.account(mcid.User(called[0])), info.Part())
}

// forward sends a MESSAGE to each of a user's devices, and answers r as the best of them did.
func (s *Server) forward(r request, to *account, body ...mimebody.Part) refusal {
	if to == nil || len(to.devices) == 0 {
		return s.explain(404, "the user is not signed in")
	}
	devices := slices.Clone(to.devices)
	s.spawn(func() {
		errs := each(devices, func(d *device) error { return s.deliver(s.ctx, d, body...) })
		status := 200
		if !slices.Contains(errs, nil) {
			status = cmp.Or(sipua.StatusOf(errs[0]), 480)
		}
		s.answer(r.Request, sipua.NewResponse(status))
	})
	return nil
}

// deliver sends a MESSAGE and waits for its response. The caller does not hold the lock.
func (s *Server) deliver(ctx context.Context, d *device, body ...mimebody.Part) error {
	m := sipua.NewRequest(sipua.MESSAGE, "", body...)
	err := s.Address(m, d.identity)
	if err == nil {
		_, err = s.cfg.Agent.Do(ctx, m)
	}
	return err
}

// post sends a MESSAGE after the device's earlier ones, so that a cancellation cannot overtake its alert.
func (s *Server) post(d *device, body ...mimebody.Part) {
	s.inTurn(&d.outbox, func() {
		if err := s.deliver(s.ctx, d, body...); err != nil {
			s.cfg.Log.Info("MESSAGE not delivered", "to", d.identity, "error", err)
		}
	})
}
