package mcx

import (
	"cmp"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// receiveAlert takes an emergency alert, its cancellation, or that of a group's emergency (12.1.2.1, 12.1.3).
func (s *Server) receiveAlert(r request) refusal {
	id, user := mcid.Group(r.info.RequestURI), r.from.account.id
	_, member := s.cfg.Docs.Member(id, user)
	switch {
	case r.info.Client != r.from.client:
		return s.explain(403, "<mcptt-client-id> must be that of the service authorisation")
	case !member:
		return s.refuse(403, warnNotAffiliated)
	}
	g, d := s.group(id), newDeclaration(r.info, r.Header, r.Body)
	may := s.authority(scope{device: r.from, group: id}, true)
	n := notice{by: user, alias: r.from.account.shownAlias(r.info.Alias)}
	receipt := sipbody.Info{RequestURI: string(user), CallingGroup: id, Client: r.from.client}
	if d.Alert == sipbody.True {
		switch {
		case !s.hasRoom(r.from, id):
			return s.refuse(486, warnTooManyAffiliations)
		case !may.alert:
			return forbidden(sipbody.Info{Alert: sipbody.False})
		}
		s.affiliateImplicitly(r.from, id)
		s.raiseAlert(&n, d)
		receipt.Alert, receipt.AlertReceived = sipbody.True, sipbody.True
	} else if refused := cancelAlert(g, d, may, &n, &receipt); refused != nil {
		return refused
	}
	s.answer(r.Request, sipua.NewResponse(200))
	if n.Emergency == sipbody.False && g.emergency {
		if g.emergency = false; g.call != nil {
			g.call.media.SetType(g.call.indicator())
		}
		g.watchers.notify("")
		s.spread(g, g.call, r.from, n, over)
	} else {
		s.spread(g, nil, r.from, n, over)
	}
	if !s.cfg.Habits.Has(habit.BareIndicators) {
		s.post(r.from, receipt.Part()) // 6.3.3.1.20
	}
	return nil
}

// cancelAlert grants what it may of a cancellation (12.1.3.2, 12.1.3.3), and refuses it if that is nothing.
func cancelAlert(g *group, d declaration, may authority, n *notice, receipt *sipbody.Info) refusal {
	if d.Emergency == sipbody.False && g.call == nil {
		d.originatedBy = "" // 12.1.3.3 knows only the sender's alert
	}
	if d.Alert == sipbody.False {
		if receipt.Alert = sipbody.FlagOf(!may.cancelAlert); may.cancelAlert {
			n.Alert, n.originatedBy = sipbody.False, d.originatedBy
		}
	}
	if d.Emergency == sipbody.False {
		if receipt.Emergency = sipbody.FlagOf(!may.cancelEmergency); may.cancelEmergency {
			n.Emergency = sipbody.False
		}
	}
	if cmp.Or(n.Alert, n.Emergency) == sipbody.Absent {
		return forbidden(sipbody.Info{Alert: receipt.Alert, Emergency: receipt.Emergency})
	}
	if d.Emergency == sipbody.False && (g.call == nil || d.Alert == sipbody.Absent) {
		receipt.EmergencyReceived = sipbody.True
	} else {
		receipt.AlertReceived = sipbody.True
	}
	return nil
}
