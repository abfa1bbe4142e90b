//go:build interop

package speech

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/mediatest"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestInterop(t *testing.T) {
	for name, mode := range map[string]mcptttest.ICEMode{"coturn/lite": mcptttest.ICELite, "coturn/full": mcptttest.ICEFull} {
		t.Run(name, func(t *testing.T) {
			s := rig.Stage(t, func(o *mcptttest.Options) { o.ICE = mode })
			relay := mcptt.ICEServer{URL: "turn:" + mediatest.Coturn(t).String(), Username: "engine1", Password: "secret"}
			a := s.Radio(rig.Engine1, func(c *mcptt.Config) {
				c.Media = mcptt.MediaConfig{ICEServers: []mcptt.ICEServer{relay}, RelayOnly: true}
			})
			session := s.Session(a)
			sdp := s.Expect(mcptttest.SIP("INVITE")).Text(rig.TypeSDP)
			s.Contains(sdp, "typ relay")
			s.Lacks(sdp, "typ host")
			b := s.Radio(rig.Dispatch)
			for _, radios := range [][]*rig.Radio{{a, b}, {b, a}} {
				calls := s.Gather(radios...)
				rig.Equal(t, "OnSession", a.Calls()[0].Info().OnSession, true)
				s.Speak(radios[0].User(), calls[0], radios[1])
				s.Speak(radios[1].User(), calls[1], radios[0])
				s.Check(calls[0].Hangup(s.Ctx))
				s.Idle(a, b)
			}
			s.Check(session.Release(s.Ctx))
		})
	}
}
