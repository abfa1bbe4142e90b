package soak

import (
	"net/http"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// RFC 4028 allows no interval under 90 s.
func TestTheClientRefreshesItsCall(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{})
		s.Timeout = 2 * rig.Patience
		r, invites := s.Start(rig.Engine1), s.Hold(mcptttest.SIP("INVITE"))
		s.Check(r.Affiliate(s.Ctx, rig.Fire))
		dialled := s.DialGroup(s.Ctx, r, rig.Plain)
		answer := rig.Accepted(rig.ServerSDP)
		answer.Header = http.Header{"Session-Expires": {"90;refresher=uac"}, "Require": {"timer"}, "Allow": {"INVITE, ACK, BYE, UPDATE"}}
		invites.Next().Answer(answer)
		call := s.Must(dialled())
		for range 2 {
			refresh := s.Expect(mcptttest.SIP("UPDATE"))
			s.Headers(refresh.Message, "Session-Expires: 90;refresher=uac", "Supported: timer")
			rig.Equal(t, "the answer", refresh.Response().Status, 200)
		}
		rig.Equal(t, "the call's state", call.State(), mcptt.CallActive)
	})
}
