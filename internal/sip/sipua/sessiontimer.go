package sipua

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/syncx/locktimer"
)

// Session intervals of RFC 4028 4.
const (
	minSessionInterval     = 90 * time.Second
	defaultSessionInterval = 1800 * time.Second
)

// sessionTimer is the state of RFC 4028.
type sessionTimer struct {
	interval   time.Duration // 0: the session does not expire
	minSE      time.Duration // the largest Min-SE seen
	refreshing bool          // this side refreshes
	expiry     locktimer.Timer
}

func sessionExpires(m *Message) (time.Duration, Params) {
	value, params := ParseValue(m.Header.Get("Session-Expires"))
	d, _ := ParseSeconds(value)
	return d, params
}

func minSE(m *Message) time.Duration {
	d, _ := ParseSeconds(firstWord(m.Header.Get("Min-SE")))
	return d
}

func supportsTimer(m *Message) bool {
	return m.Header.Contains("Supported", "timer") || m.Header.Contains("Require", "timer")
}

// checkInterval returns the 422 that req deserves, or nil (RFC 4028 9).
func (s *Session) checkInterval(req *Message) *Message {
	if asked, _ := sessionExpires(req); asked != 0 && asked < s.opts.MinExpires && supportsTimer(req) {
		return NewResponse(422).With("Min-SE", Seconds(s.opts.MinExpires))
	}
	return nil
}

// answerTimer completes a 2xx as RFC 4028 9 and its table 2 require.
func (s *Session) answerTimer(req, res *Message) {
	asked, theirs := sessionExpires(req)
	wanted, ours := sessionExpires(res)
	interval := max(cmp.Or(wanted, asked, s.interval, defaultSessionInterval), minSE(req))
	if asked != 0 {
		interval = min(interval, asked)
	}
	refresher := "uas"
	if supportsTimer(req) {
		if s.interval != 0 && !s.refreshing {
			refresher = "uac"
		}
		refresher = cmp.Or(theirs.Get("refresher"), ours.Get("refresher"), refresher)
		res.Header.addTokens("Require", "timer")
	}
	res.Header.addTokens("Supported", "timer")
	res.Header.Set("Session-Expires", Seconds(interval)+";refresher="+refresher)
}

// offerTimer completes a re-INVITE or UPDATE, keeping the roles (RFC 4028 7.4).
func (s *Session) offerTimer(m *Message) {
	if s.interval == 0 {
		return
	}
	refresher := ";refresher=uas"
	if s.refreshing {
		refresher = ";refresher=uac"
	}
	m.Header.setDefault("Session-Expires", Seconds(max(s.interval, s.minSE))+refresher)
	if s.minSE != 0 {
		m.Header.setDefault("Min-SE", Seconds(s.minSE))
	}
}

// startTimer follows the 2xx to an INVITE or UPDATE; ours says whose request it was.
func (s *Session) startTimer(res *Message, ours bool) {
	s.timer.Stop()
	s.expiry.Stop()
	interval, params := sessionExpires(res)
	if s.interval = interval; interval == 0 || s.Err() != nil {
		return
	}
	// A peer cannot make us refresh faster than the standard's floor (RFC 4028 11).
	s.interval = max(interval, minSessionInterval)
	s.minSE = max(s.minSE, minSE(res.Request))
	s.refreshing = ours != strings.EqualFold(params.Get("refresher"), "uas")
	if s.refreshing {
		s.timer.Set(s.a.whileOpen, s.interval/2, func() { go s.refresh() })
	}
	s.expiry.Set(s.a.whileOpen, s.interval-min(s.a.timers.timeout(), s.interval/3), func() { // RFC 4028 10
		if !s.refreshing {
			s.hangUp(fmt.Errorf("session %w", ErrExpired))
			return
		}
		s.expiry.Set(s.a.whileOpen, min(s.a.timers.timeout(), s.interval/3), func() { s.hangUp(fmt.Errorf("session %w", ErrExpired)) })
	})
}

// refresh prefers UPDATE, which needs no offer, and tries the other method if
// the first is refused. If both are, the session runs until it expires.
func (s *Session) refresh() {
	builders := [...]func() *Message{
		func() *Message { return NewRequest(INVITE, "", s.currentSDP()) },
		func() *Message { return NewRequest(UPDATE, "") },
	}
	if s.PeerAllowsUpdate() {
		builders[0], builders[1] = builders[1], builders[0]
	}
	for _, build := range builders {
		if _, err := s.Modify(context.Background(), build); err == nil || s.Err() != nil {
			return
		}
	}
}
