package alert

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/location"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/emergency"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

const (
	// maxRemembered bounds the alerts that stand, and the recent news. The oldest is forgotten first.
	maxRemembered = 1024
	// newsLife is how long news is kept: longer than an invitation waits for its group or its key.
	newsLife = 2 * time.Minute
)

// Alert is another user's alert, or its end.
type Alert struct {
	Group        mcid.Group // empty for one that came with a private call
	User         mcid.User
	Alias        mcid.Alias
	Organisation string
	Location     *location.Location
	Cancelled    bool
	By           mcid.User // who cancelled it
}

// news is what one request said of a target.
type news struct {
	target           emergency.Target
	received         time.Time
	emergency, peril sipbody.Flag
	alert            *Alert
}

// endsUnnamed reports a cancellation that does not say of whose alert, as members outside
// the call get it (TS 24.379 10.1.1.4.7 step 8f). It can only be placed if the group has one alert.
func (n news) endsUnnamed() bool {
	return n.target.Group != "" && n.alert != nil && n.alert.Cancelled && n.alert.User == ""
}

// alerting returns the user of each alert that stands on a group, this client's too. It needs the lock.
func (s *Service) alerting(target emergency.Target) (users []mcid.User) {
	for _, a := range s.standing {
		if a.Group == target.Group {
			users = append(users, a.User)
		}
	}
	if s.States.Alerting(target) && !slices.Contains(users, s.States.Self) {
		users = append(users, s.States.Self)
	}
	return users
}

// Hear takes what a request says of others' emergencies and alerts. An invitation can be slow
// to get here, so whatever a request that arrived after m has already said stands.
func (s *Service) Hear(target emergency.Target, info sipbody.Info, m *sipua.Message) {
	n := news{target, m.Received, info.Emergency, info.ImminentPeril, alertIn(target, info, m)}
	if n.emergency == sipbody.True {
		n.peril = sipbody.False
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if n.endsUnnamed() {
		// Never the user's own, on a guess: it may be the end of one that the client has not heard of.
		if users := s.alerting(target); len(users) == 1 && users[0] != s.States.Self {
			n.alert.User, info.OriginatedBy = users[0], users[0]
		}
	}
	later := s.remember(n)
	if later.emergency != sipbody.Absent && later.emergency != info.Emergency {
		info.Emergency = sipbody.Absent
	}
	if later.peril != sipbody.Absent {
		info.ImminentPeril = sipbody.Absent
	}
	s.States.Told(target, info)
	switch {
	case n.alert == nil:
	case later.alert == nil:
		s.announce(*n.alert)
	case later.alert.Cancelled && !n.alert.Cancelled: // it is over, but the user must learn that there was one
		s.announce(*n.alert)
		s.announce(*later.alert)
	}
}

func alertIn(target emergency.Target, info sipbody.Info, m *sipua.Message) *Alert {
	alert := &Alert{Group: target.Group, User: info.CallingUser, Alias: info.Alias, Organisation: info.Organisation}
	switch {
	case info.Alert == sipbody.True:
		if doc, err := location.Parse(m.Body.Data(sipbody.TypeLocation)); err == nil && doc.Report != nil {
			alert.Location = &doc.Report.Location
		}
	case info.Alert == sipbody.False && info.Emergency != sipbody.True: // beside an emergency, false only says that there is no alert
		alert.Cancelled, alert.By, alert.User = true, info.CallingUser, cmp.Or(info.OriginatedBy, info.CallingUser)
	default:
		return nil
	}
	return alert
}

// remember files n by its arrival, and returns the last word of the later news on each of its subjects. It needs the lock.
func (s *Service) remember(n news) (later news) {
	at, _ := slices.BinarySearchFunc(s.recent, n.received, func(o news, t time.Time) int { return o.received.Compare(t) })
	for _, o := range s.recent[at:] {
		if o.target != n.target {
			continue
		}
		later.emergency, later.peril = cmp.Or(o.emergency, later.emergency), cmp.Or(o.peril, later.peril)
		if o.endsUnnamed() && later.alert == nil && n.alert != nil && !n.alert.Cancelled && len(s.alerting(n.target)) == 0 {
			o.alert.User = n.alert.User
		}
		if o.alert != nil && n.alert != nil && o.alert.User == n.alert.User {
			later.alert = o.alert
		}
	}
	s.recent = slices.Insert(s.recent, at, n)
	s.recent = slices.DeleteFunc(s.recent[max(0, len(s.recent)-maxRemembered):], func(o news) bool { return n.received.Sub(o.received) > newsLife })
	return later
}

// announce needs the lock.
func (s *Service) announce(alert Alert) {
	if alert.Cancelled {
		s.endNameless(alert)
	}
	if s.forget(alert.Group, alert.User); !alert.Cancelled {
		s.standing = append(s.standing[max(0, len(s.standing)+1-maxRemembered):], alert)
	}
	s.OnAlert(alert)
}

// endNameless ends the oldest alert that came without its user (TS 24.379 10.1.2.4.1.2 step 4b),
// if the cancellation fits no other. It needs the lock.
func (s *Service) endNameless(end Alert) {
	i := slices.IndexFunc(s.standing, func(a Alert) bool { return a.Group == end.Group && a.User == "" })
	users := s.alerting(emergency.Target{Group: end.Group})
	switch self := s.States.Self; {
	case i < 0, end.User == self, end.By == self: // what this user cancels may be forgotten before the server tells of it
	case end.User == "" && len(users) == 1:
		s.standing = slices.Delete(s.standing, i, i+1)
	case !slices.Contains(users, end.User):
		s.standing = slices.Delete(s.standing, i, i+1)
		s.OnAlert(Alert{Group: end.Group, Cancelled: true, By: end.By})
	}
}

// forget drops a user's alert. Those without a user may each be another's, and stay. It needs the lock.
func (s *Service) forget(group mcid.Group, user mcid.User) {
	s.standing = slices.DeleteFunc(s.standing, func(a Alert) bool { return a.Group == group && a.User == user && user != "" })
}

// Standing returns the alerts of others that have not been cancelled, oldest first.
func (s *Service) Standing() []Alert {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.standing)
}

// Cancelled notes that the server has accepted our request to end another user's alert, of which it need not tell us.
func (s *Service) Cancelled(request emergency.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.forget(request.Target.Group, request.OriginatedBy)
}
