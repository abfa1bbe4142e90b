package speech

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/pion/stun"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// stunServer answers binding requests on loopback (RFC 8489 6.3.1), and records the addresses that it reports.
func stunServer(s *rig.Scene) (mcptt.ICEServer, *rig.Events[netip.AddrPort]) {
	socket, err := rig.SocketsOf(s.T).ListenUDP("127.0.0.1:0")
	s.Check(err)
	s.T.Cleanup(func() { _ = socket.Close() })
	mapped := rig.NewEvents[netip.AddrPort](s.T)
	go func() {
		for buf := make([]byte, 1500); ; {
			n, from, err := socket.ReadFromUDPAddrPort(buf)
			if err != nil {
				return
			}
			if m := (&stun.Message{Raw: buf[:n]}); m.Decode() == nil && m.Type == stun.BindingRequest {
				mapped.Add(from)
				address := &stun.XORMappedAddress{IP: from.Addr().AsSlice(), Port: int(from.Port())}
				_, _ = socket.WriteToUDPAddrPort(stun.MustBuild(m, stun.BindingSuccess, address).Raw, from)
			}
		}
	}()
	return mcptt.ICEServer{URL: "stun:" + socket.LocalAddr().String()}, mapped
}

func TestSessionWithSTUNOnly(t *testing.T) {
	t.Parallel()
	for name, mode := range map[string]mcptttest.ICEMode{"ice-lite": mcptttest.ICELite, "ice-full": mcptttest.ICEFull, "no-ice": mcptttest.ICENone} {
		rig.RunBothWays(t, name, func(t *testing.T) {
			s := rig.Stage(t, rig.Keyless, func(o *mcptttest.Options) { o.ICE = mode })
			server, mapped := stunServer(s)
			a := s.Radio(rig.Engine1, func(c *mcptt.Config) { c.Media.ICEServers = []mcptt.ICEServer{server} })
			s.Session(a)
			sdp := s.Expect(mcptttest.SIP("INVITE")).Text(rig.TypeSDP)
			rig.Equal(t, "whether both flows asked", len(mapped.All()) >= 2, true)
			for _, address := range mapped.All() {
				s.Contains(sdp, fmt.Sprintf(" %s %d typ srflx", address.Addr(), address.Port()))
			}
			s.Lacks(sdp, "typ relay")

			b := s.Radio(rig.Dispatch)
			calls := s.Gather(a, b)
			rig.Equal(t, "OnSession", calls[0].Info().OnSession, true)
			s.Speak(rig.Engine1, calls[0], b)
			s.Speak(rig.Dispatch, calls[1], a)
		})
	}
}
