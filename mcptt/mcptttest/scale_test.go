package mcptttest

import (
	"fmt"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// BenchmarkCrowd signs in a group's members and calls them all. The cost for each
// client, its own side included, should not grow with their number.
func BenchmarkCrowd(b *testing.B) {
	for _, size := range []int{100, 1000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			var signingIn, calling time.Duration
			for b.Loop() {
				var members []mcptt.UserID
				for i := range size {
					members = append(members, mcptt.UserID(fmt.Sprintf("sip:unit%d@example.org", i)))
				}
				n := New(b, Options{Groups: []Group{{ID: fire, Members: members}}})
				start := time.Now()
				crowd := each(members, func(user mcptt.UserID) *handset { return signIn(b, n, user, fire) })
				signingIn += time.Since(start)

				start = time.Now()
				outcome := later(func() string { return crowd[0].do(crowd[0].groupCall(sipbody.Prearranged, fire)) })
				for _, h := range crowd[1:] {
					h.answer(receive(b, h.requests))
				}
				equal(b, receive(b, outcome), "200")
				calling += time.Since(start)
				await(b, n, members[0], func(s UserState) bool { return len(s.Calls) == 1 && len(s.Calls[0].Participants) == size })
				n.Close()
			}
			b.ReportMetric(signingIn.Seconds()*1e3/float64(b.N*size), "ms/sign-in")
			b.ReportMetric(calling.Seconds()*1e3/float64(b.N*size), "ms/invitation")
		})
	}
}
