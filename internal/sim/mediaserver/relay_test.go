package mediaserver

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/transport"
)

const groupSize = 20

// talkingGroups opens groups whose clients are all one socket that nobody reads,
// and returns the talker of each.
func talkingGroups(t testing.TB, groups int) (talkers []*Leg, sink netip.AddrPort) {
	socket := must[transport.PacketConn](t)(media.Listen(transport.System{}, loopback))
	t.Cleanup(func() { _ = socket.Close() })
	sink = netip.MustParseAddrPort(socket.LocalAddr().String())
	offer := &mcsdp.Description{Speech: mcsdp.Speech{Endpoint: mcsdp.Endpoint{Addr: sink}, Formats: []mcsdp.Format{{}}}}
	s, config := newServer(t, Config{}), patient
	config.NoAssignedSSRC = true
	for range groups {
		call := s.NewCall(config)
		for i := range groupSize {
			l := must[*Leg](t)(s.OpenLeg(LegConfig{Addr: loopback}))
			check(t, l.TakeOffer(offer))
			check(t, call.Join(l, Member{}, i == 0))
			if i == 0 {
				talkers = append(talkers, l)
			}
		}
	}
	return talkers, sink
}

var speechPacket = rtp(1, strings.Repeat("x", 60))

func TestRelayDoesNotAllocate(t *testing.T) {
	talkers, _ := talkingGroups(t, 1)
	relayed := 0
	talkers[0].server.SetHooks(Hooks{Speech: func(_ *Leg, _ []byte, ok bool) {
		if ok {
			relayed++
		}
	}})
	equal(t, testing.AllocsPerRun(199, func() { talkers[0].speech.up.carry(speechPacket) }), 0)
	equal(t, relayed, 200)
}

// BenchmarkRelay is one packet to 19 listeners, among 1,000 legs, beside as many
// bare writes.
func BenchmarkRelay(b *testing.B) {
	talkers, sink := talkingGroups(b, 1000/groupSize)
	b.Run("server", func(b *testing.B) {
		b.ReportAllocs()
		for i := 0; b.Loop(); i++ {
			talkers[i%len(talkers)].speech.up.carry(speechPacket)
		}
	})
	b.Run("bare", func(b *testing.B) {
		socket := must[transport.PacketConn](b)(media.Listen(transport.System{}, loopback))
		defer socket.Close()
		for b.Loop() {
			for range groupSize - 1 {
				_, _ = socket.WriteToUDPAddrPort(speechPacket, sink)
			}
		}
	})
}
