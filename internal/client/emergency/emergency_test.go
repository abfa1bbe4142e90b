package emergency

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
)

const (
	self  = "sip:engine1@example.org"
	other = "sip:dispatch@example.org"
	yes   = sipbody.True
	no    = sipbody.False
)

func TestClauses(t *testing.T) {
	fire := Target{Group: "sip:fire@example.org"}
	granted := func(s *States, alert bool) { s.Accepted(s.Raise(fire, Emergency, alert), false) }
	type want struct {
		level, priority Level
		user, alert     bool
	}
	for _, row := range []struct {
		clause string
		do     func(*States)
		want   want
	}{
		{"6.2.8.1.1 requested", func(s *States) { s.Raise(fire, Emergency, true) }, want{Normal, Emergency, true, false}},
		{"6.2.8.1.4 granted", func(s *States) { granted(s, true) }, want{Emergency, Emergency, true, true}},
		{"6.2.8.1.4 warning 149", func(s *States) { s.Accepted(s.Raise(fire, Emergency, true), true) }, want{Emergency, Emergency, true, false}},
		{"6.2.8.1.5 refused", func(s *States) { s.Refused(s.Raise(fire, Emergency, true)) }, want{Normal, Normal, true, false}},
		{"6.2.8.1.5 refused while in progress", func(s *States) {
			s.Told(fire, sipbody.Info{Emergency: yes})
			s.Refused(s.Raise(fire, Emergency, false))
		}, want{Emergency, Emergency, true, false}},
		{"6.2.8.1.5 peril refused", func(s *States) { s.Refused(s.Raise(fire, ImminentPeril, false)) }, want{}},
		{"6.2.8.1.3 cancel pending", func(s *States) { granted(s, false); s.Cancel(fire, Emergency, false, "") }, want{Emergency, Normal, false, false}},
		{"6.2.8.1.3 the alert stays", func(s *States) {
			granted(s, true)
			s.Accepted(s.Cancel(fire, Emergency, false, ""), false)
		}, want{Normal, Normal, true, true}},
		{"6.2.8.1.3 with the alert", func(s *States) { granted(s, true); s.Accepted(s.Cancel(fire, Emergency, true, ""), false) }, want{}},
		{"10.1.1.2.1.4 cancel refused", func(s *States) {
			granted(s, true)
			s.Refused(s.Cancel(fire, Emergency, true, ""))
		}, want{Emergency, Emergency, false, true}},
		{"6.2.8.1.14 another's alert", func(s *States) {
			granted(s, true)
			s.Accepted(s.Cancel(fire, Emergency, true, other), false)
		}, want{Normal, Normal, true, true}},
		{"6.2.8.1.13 alert confirmed", func(s *States) {
			s.Accepted(s.Raise(fire, Emergency, true), true)
			s.Informed(fire, sipbody.Info{Alert: yes})
		}, want{Emergency, Emergency, true, true}},
		{"6.2.8.1.13 peril in an emergency", func(s *States) {
			s.Accepted(s.Raise(fire, ImminentPeril, false), true)
			s.Informed(fire, sipbody.Info{ImminentPeril: no, Emergency: yes})
		}, want{Emergency, Emergency, false, false}},
		{"6.2.8.1.4 emergency ends peril", func(s *States) {
			s.Accepted(s.Raise(fire, ImminentPeril, false), false)
			granted(s, false)
			s.Accepted(s.Cancel(fire, Emergency, false, ""), false)
		}, want{}},
		{"10.1.1.2.1.6 peril by another", func(s *States) { s.Told(fire, sipbody.Info{ImminentPeril: yes}) }, want{ImminentPeril, ImminentPeril, false, false}},
		{"10.1.1.2.1.6 our alert cancelled by another", func(s *States) {
			granted(s, true)
			s.Told(fire, sipbody.Info{Emergency: no, Alert: no, OriginatedBy: self})
		}, want{}},
		{"G.3 outlives the call", func(s *States) { granted(s, false); s.CallEnded(fire) }, want{Emergency, Emergency, true, false}},
	} {
		s := States{Self: self}
		row.do(&s)
		if got := (want{s.Level(fire), s.Priority(fire), s.User(), s.Alerting(fire)}); got != row.want {
			t.Errorf("%s: got %+v, want %+v", row.clause, got, row.want)
		}
	}
}
