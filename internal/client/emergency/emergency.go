// Package emergency holds a client's emergency, imminent peril and alert
// states (TS 24.379 6.2.8.1, 6.2.8.3, 12.1.1, annex G). It does no I/O.
//
// The standard has one set of machines for groups (MEG, MEGC, MIG, MIGC, MEA)
// and one for private calls (MEPP, MEPC, MPEA). They have the same states and
// edges, so each is written once and kept per target. That also keeps an alert
// per group, where the standard has a single alert state.
package emergency

import (
	"sync"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
)

// Level is how urgent a call is.
type Level uint8

// The levels, lowest first.
const (
	Normal Level = iota
	ImminentPeril
	Emergency
)

// Target is a group, or the other party of a private call.
type Target struct {
	Group mcid.Group
	User  mcid.User
}

// phase is the state of a condition (MEG, MIG, MEPP) or of an alert (MEA, MPEA).
type phase uint8

const (
	none phase = iota
	confirmPending
	inProgress
	cancelPending
)

func (p phase) holds() bool { return p == inProgress || p == cancelPending }

type machines struct {
	emergency, peril, alert phase
	// ours is 'MEGC 3: emergency-call-granted'. 'MEGC 2' is a Request not yet answered.
	ours bool
}

// States is all the states of one client. The zero value is ready, and it is safe for concurrent use.
type States struct {
	// Self is this client's user.
	Self mcid.User
	// OnLevel, if set, is told a target's new level and who set it, and also of each further
	// user who reports the same emergency. It runs in order, under the lock.
	OnLevel func(t Target, level Level, by mcid.User)

	mu      sync.Mutex
	user    bool // the MCPTT emergency state (G.1)
	targets map[Target]machines
}

// Request is a change that was asked of the server. It is settled with Accepted or Refused.
type Request struct {
	Target Target
	// Emergency, Peril and Alert are the indications to send: true raises, false cancels.
	Emergency, Peril, Alert sipbody.Flag
	// OriginatedBy is the other user whose alert is cancelled.
	OriginatedBy mcid.User
}

// Apply writes the request's indications into a body.
func (r Request) Apply(info *sipbody.Info) {
	info.Emergency, info.ImminentPeril, info.Alert, info.OriginatedBy = r.Emergency, r.Peril, r.Alert, r.OriginatedBy
	// 6.3.3.1.17 refuses an emergency without <alert-ind>, which 6.2.8.1.1 omits while an
	// alert stands. Beside an emergency, false cancels nothing (10.1.1.4.7 step 6).
	if r.Emergency == sipbody.True && r.Alert == sipbody.Absent {
		info.Alert = sipbody.False
	}
}

func (s *States) update(t Target, change func(*machines)) { s.updateBy(t, s.Self, false, change) }

func (s *States) updateBy(t Target, by mcid.User, news bool, change func(*machines)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	m := s.targets[t]
	before := m.level()
	if change(&m); s.OnLevel != nil && (news || m.level() != before) {
		s.OnLevel(t, m.level(), by)
	}
	if m == (machines{}) {
		delete(s.targets, t)
		return
	}
	if s.targets == nil {
		s.targets = make(map[Target]machines)
	}
	s.targets[t] = m
}

func (s *States) get(t Target) machines {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.targets[t]
}

// User reports whether the user is in a life-threatening situation, which makes every call an emergency call.
func (s *States) User() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.user
}

// ClearUser is the user clearing that state by hand (G.1).
func (s *States) ClearUser() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.user = false
}

// Level returns the condition that the server has confirmed for a target.
func (s *States) Level(t Target) Level {
	m := s.get(t)
	return m.level()
}

func (m *machines) level() Level {
	switch {
	case m.emergency.holds():
		return Emergency
	case m.peril.holds():
		return ImminentPeril
	}
	return Normal
}

// Priority returns the level whose Resource-Priority a request to the target carries (6.2.8.1.2, 6.2.8.1.12).
func (s *States) Priority(t Target) Level {
	switch m := s.get(t); {
	case m.emergency == confirmPending || m.emergency == inProgress:
		return Emergency
	case m.peril == confirmPending || m.peril == inProgress:
		return ImminentPeril
	}
	return Normal
}

// Alerting reports whether the user has an alert standing on the target.
func (s *States) Alerting(t Target) bool { return s.get(t).alert.holds() }

// Raise asks for a level, an alert, or both (6.2.8.1.1, 6.2.8.1.9, 6.2.8.3.2, 12.1.1.1).
func (s *States) Raise(t Target, level Level, alert bool) Request {
	r := Request{Target: t}
	ask := func(p *phase) sipbody.Flag {
		if *p != inProgress {
			*p = confirmPending
		}
		return sipbody.True
	}
	s.update(t, func(m *machines) {
		switch level {
		case Emergency:
			s.user, r.Emergency = true, ask(&m.emergency)
		case ImminentPeril:
			r.Peril = ask(&m.peril)
		}
		if alert {
			s.user, r.Alert = true, ask(&m.alert)
		}
	})
	return r
}

// Cancel asks to end a level, an alert, or both (6.2.8.1.3, 6.2.8.1.11, 6.2.8.1.14, 6.2.8.3.6, 12.1.1.2).
// The alert is that of originator, or the user's own when originator is empty.
func (s *States) Cancel(t Target, level Level, alert bool, originator mcid.User) Request {
	r := Request{Target: t}
	ask := func(p *phase) sipbody.Flag {
		if *p != none {
			*p = cancelPending
		}
		return sipbody.False
	}
	s.update(t, func(m *machines) {
		if alert {
			r.Alert, r.OriginatedBy = sipbody.False, originator
			if originator == "" {
				ask(&m.alert)
			}
		}
		switch level {
		case Emergency:
			r.Emergency = ask(&m.emergency)
			if m.ours && (m.alert == none || m.alert == cancelPending) {
				s.user = false
			}
		case ImminentPeril:
			r.Peril = ask(&m.peril)
		}
	})
	return r
}

// Accepted settles a request after a 2xx (6.2.8.1.4, 6.2.8.3.4). With
// infoPending, which is warning 149, the alert and an imminent peril wait for Informed.
func (s *States) Accepted(r Request, infoPending bool) {
	s.update(r.Target, func(m *machines) {
		switch r.Emergency {
		case sipbody.True:
			m.emergency, m.peril, m.ours = inProgress, none, true
		case sipbody.False:
			m.emergency, m.ours = none, false
		}
		if r.Peril == sipbody.False {
			m.peril = none
		}
		if infoPending {
			return
		}
		if r.Peril == sipbody.True {
			m.peril = inProgress
		}
		if r.Alert != sipbody.Absent && r.OriginatedBy == "" {
			s.settleAlert(m, m.alert == confirmPending)
		}
	})
}

func (s *States) settleAlert(m *machines, standing bool) {
	switch {
	case m.alert != confirmPending && m.alert != cancelPending:
	case standing:
		m.alert = inProgress
	default:
		if m.alert == cancelPending {
			s.user = false
		}
		m.alert = none
	}
}

// Refused settles a request that failed or whose call ended first (6.2.8.1.5, 6.2.8.1.17, 6.2.8.3.5).
// The user's emergency state stays set: a refusal does not end the danger.
func (s *States) Refused(r Request) {
	undo := func(asked sipbody.Flag, p *phase) {
		switch {
		case asked == sipbody.True && *p == confirmPending:
			*p = none
		case asked == sipbody.False && *p == cancelPending:
			*p = inProgress
		}
	}
	s.update(r.Target, func(m *machines) {
		undo(r.Emergency, &m.emergency)
		undo(r.Peril, &m.peril)
		undo(r.Alert, &m.alert)
	})
}

// Informed takes the server's later word on a request of ours: an INFO, or the
// MESSAGE that confirms an alert (6.2.8.1.13, 6.2.8.3.7, 12.1.1.2).
func (s *States) Informed(t Target, info sipbody.Info) {
	s.update(t, func(m *machines) {
		if info.Alert != sipbody.Absent {
			s.settleAlert(m, info.Alert == sipbody.True)
		}
		if m.peril == confirmPending && info.ImminentPeril == sipbody.Absent {
			m.peril = inProgress
		}
		m.follow(info)
	})
}

// AlertRefused takes back an alert that seemed granted (6.2.8.1.16). As after Refused, the user's state stays set.
func (s *States) AlertRefused(t Target) { s.update(t, func(m *machines) { m.alert = none }) }

// Told takes what others did, from an INVITE, a re-INVITE or a MESSAGE
// (10.1.1.2.1.2, 10.1.1.2.1.6, 11.1.1.2.1.3, 12.1.1.3).
func (s *States) Told(t Target, info sipbody.Info) {
	// The MESSAGE about a further user may name only the group (10.1.2.4.1.2 step 4b).
	another := info.Emergency == sipbody.True && (info.CallingUser != "" || info.CallingGroup != "") && info.CallingUser != s.Self
	s.updateBy(t, info.CallingUser, another, func(m *machines) {
		m.follow(info)
		if info.Alert == sipbody.False && info.OriginatedBy == s.Self {
			m.alert, s.user = none, false
		}
	})
}

func (m *machines) follow(info sipbody.Info) {
	switch info.ImminentPeril {
	case sipbody.True:
		m.peril = inProgress
	case sipbody.False:
		m.peril = none
	}
	switch info.Emergency {
	case sipbody.True:
		m.emergency, m.peril = inProgress, none
	case sipbody.False:
		m.emergency, m.ours = none, false
	}
}

// CallEnded forgets what lasts only as long as a call: all but a group's emergency and the user's alert on it.
func (s *States) CallEnded(t Target) {
	s.updateBy(t, "", false, func(m *machines) {
		if m.peril = none; t.User != "" {
			*m = machines{}
		}
	})
}
