package mcx

import (
	"cmp"
	"strings"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sim/docserver"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// urgency is the in-progress emergency and imminent peril states of a group or a private call.
type urgency struct {
	emergency, peril bool
	declaredBy       mcid.User          // who last set one of them
	declarers        map[mcid.User]bool // everyone who has, since it began
}

// declaration is what a request says about priority.
type declaration struct {
	Emergency, Alert, ImminentPeril sipbody.Flag

	originatedBy mcid.User
	priority     string        // its Resource-Priority
	location     mimebody.Body // that goes with an alert
}

func newDeclaration(info sipbody.Info, h sipua.Header, body mimebody.Body) declaration {
	d := declaration{
		Emergency: info.Emergency, Alert: info.Alert, ImminentPeril: info.ImminentPeril,
		originatedBy: info.OriginatedBy, priority: h.Get("Resource-Priority"),
	}
	if data := body.Data(sipbody.TypeLocation); data != nil {
		d.location = mimebody.Body{{Type: sipbody.TypeLocation, Data: data}}
	}
	return d
}

func (d declaration) indicates() bool {
	return d.Emergency != sipbody.Absent || d.ImminentPeril != sipbody.Absent
}

// raises returns the kind of call that the request asks for, or 0 for a normal one.
func (d declaration) raises() floor.Indicator {
	switch sipbody.True {
	case d.Emergency:
		return floor.EmergencyCall
	case d.ImminentPeril:
		return floor.ImminentPerilCall
	default:
		return 0
	}
}

// scope is who declares something, and about which group or peer.
type scope struct {
	device  *device
	group   mcid.Group
	peer    mcid.User
	urgency *urgency
}

func (c *call) scope(p *party) scope {
	sc := scope{device: p.device, group: c.info.CallingGroup, urgency: c.urgency}
	for _, other := range c.parties {
		if c.group == nil && other != p {
			sc.peer = other.user
		}
	}
	return sc
}

// authority is what a user may declare in a scope (6.3.3.1.13).
type authority struct {
	emergency, peril, alert                   bool
	cancelEmergency, cancelPeril, cancelAlert bool
}

// authority reads the user profile and, if asked to, the group document.
func (s *Server) authority(sc scope, askGroup bool) authority {
	profile := s.profile(sc.device)
	a := authority{cancelAlert: profile.Allows("allow-cancel-emergency-alert")}
	if sc.group == "" {
		fits := profile.EmergencyRecipient == "" || profile.EmergencyRecipient == sc.peer
		a.emergency = fits && profile.Allows("allow-emergency-private-call")
		a.alert = fits && profile.Allows("allow-activate-emergency-alert")
		a.cancelEmergency = profile.Allows("allow-cancel-private-emergency-call")
		return a
	}
	doc, _ := s.cfg.Docs.Group(sc.group)
	allowed := func(permission, action string) bool {
		return (profile.EmergencyGroup == "" || profile.EmergencyGroup == sc.group) &&
			profile.Allows(permission) && (!askGroup || doc.Allows(action))
	}
	a.emergency = allowed("allow-emergency-group-call", "allow-MCPTT-emergency-call")
	a.peril = allowed("allow-imminent-peril-call", "allow-imminent-peril-call")
	a.alert = allowed("allow-activate-emergency-alert", "allow-MCPTT-emergency-alert")
	a.cancelEmergency, a.cancelPeril = profile.Allows("allow-cancel-group-emergency"), profile.Allows("allow-cancel-imminent-peril")
	return a
}

// checkIndications is 6.3.3.1.17.
func (s *Server) checkIndications(d declaration) refusal {
	if d.Emergency == sipbody.True && d.Alert == sipbody.Absent ||
		d.ImminentPeril != sipbody.Absent && (d.Emergency != sipbody.Absent || d.Alert != sipbody.Absent) {
		return s.refuse(403, warnBadCombination)
	}
	return nil
}

func forbidden(state sipbody.Info) refusal { return sipua.NewResponse(403, state.Part()) }

// checkReferredDeclaration is 10.1.1.3.1.2 step 8, whose 403 has no body.
func (s *Server) checkReferredDeclaration(sc scope, d declaration) refusal {
	may := s.authority(sc, false)
	if d.Emergency == sipbody.True && !may.emergency || d.ImminentPeril == sipbody.True && !may.peril ||
		d.Alert == sipbody.True && !s.authority(sc, true).alert {
		return s.explain(403, "the user is not authorised for this priority")
	}
	return nil
}

// checkDeclaration is 10.1.1.4.2 steps 10 to 12, 10.1.1.4.7, 10.1.1.4.8, 11.1.1.4.3 and 11.1.1.4.4.
func (s *Server) checkDeclaration(sc scope, d declaration) refusal {
	may := s.authority(sc, true)
	has := func(u urgency) bool { return strings.EqualFold(d.priority, s.resourcePriority(&u)) }
	switch {
	case d.Emergency == sipbody.True && !may.emergency: // 6.3.3.1.14
		return forbidden(sipbody.Info{Emergency: sipbody.False, Alert: sipbody.False})
	case d.Emergency == sipbody.False && !may.cancelEmergency:
		state := sipbody.Info{Emergency: sipbody.True}
		if d.Alert == sipbody.False {
			state.Alert = sipbody.True
		}
		return forbidden(state)
	case d.ImminentPeril == sipbody.True && !may.peril, d.ImminentPeril == sipbody.False && !may.cancelPeril:
		return forbidden(sipbody.Info{ImminentPeril: sipbody.False})
	case s.cfg.Habits.Has(habit.BareIndicators): // a request whose indications were ignored passes as a normal one
	case has(urgency{emergency: true}) && d.Emergency != sipbody.True && (!sc.urgency.emergency || sc.group == "" && d.Emergency == sipbody.False),
		has(urgency{peril: true}) && d.ImminentPeril != sipbody.True && !sc.urgency.peril:
		return s.explain(403, "Resource-Priority %s is above the priority of this call", d.priority)
	}
	return nil
}

// resourcePriority is 6.3.3.1.19.
func (s *Server) resourcePriority(u *urgency) string {
	switch {
	case u.emergency:
		return cmp.Or(s.cfg.Docs.Service().EmergencyPriority, docserver.EmergencyPriority)
	case u.peril:
		return docserver.ImminentPerilPriority
	default:
		return docserver.NormalPriority
	}
}
