package floor_test

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/floor"
)

// The server takes the request whoever has the floor (TS 24.380 6.3.4.3.8, 6.3.4.4.15, 6.3.4.5.9).
func TestListenInEveryStateOfACall(t *testing.T) {
	for _, s := range states {
		t.Run(s.name, func(t *testing.T) {
			r := inState(s.name)
			r.take(r.Listen(true))
			want := []floor.Message{&floor.FlowControl{User: self, Resume: true}}
			switch r.State() {
			case floor.Starting:
				equal(t, r.sent, nil)
				r.answered(floor.Answer{})
				r.answered(floor.Answer{})
			case floor.Closed:
				want = nil
			}
			equal(t, r.sent, want)
		})
	}
}
