package affiliation

import (
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

func TestAListedGroupIsPublishedOnce(t *testing.T) {
	for name, answer := range map[string]func(*script[mcid.Group]){
		"a report with the p-id":  func(s *script[mcid.Group]) { s.accept(); s.notify("# a") },
		"the same report again":   func(s *script[mcid.Group]) { s.accept(); s.notify("a") },
		"a report before the 200": func(s *script[mcid.Group]) { s.notify("a"); s.wantNothing(); s.accept() },
		"no report":               func(s *script[mcid.Group]) { s.accept(); s.wait(2 * time.Second) },
	} {
		t.Run(name, func(t *testing.T) {
			s := groups(t)
			s.notify("a")
			for _, fault := range []func(){func() {}, s.Doubt, s.Restore, func() { s.notify("") }} {
				fault()
				s.notify("a")
				ticket := s.change("+a")
				s.wantPublish("a")
				answer(s)
				s.wantOutcome(ticket, nil)
				s.wantOutcome(s.change("+a"), nil)
				s.wantSettled()
			}
		})
	}
}

func TestAListedGroupCanBeRefused(t *testing.T) {
	s := groups(t)
	s.notify("a")
	ticket := s.change("+a")
	s.wantPublish("a")
	s.notify("a")
	s.reject(errForbidden)
	s.wantOutcome(ticket, errForbidden)

	ticket = s.change("+a")
	s.wantPublish("a")
	s.accept()
	s.notify("#")
	s.wantOutcome(ticket, ErrRefused)
}
