package calls

import (
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestTransports(t *testing.T) {
	t.Parallel()
	for _, addr := range []string{"127.0.0.1", "::1"} {
		for _, transport := range []mcptt.Transport{mcptt.UDP, mcptt.TCP, mcptt.TLS} {
			t.Run(addr+"/"+string(transport), func(t *testing.T) {
				if socket, err := net.ListenPacket("udp", net.JoinHostPort(addr, "0")); err != nil {
					t.Skip("this machine has no such loopback address: ", err)
				} else {
					_ = socket.Close()
				}
				s := stage(t, keyless, func(o *mcptttest.Options) { o.Addr, o.Transport = netip.MustParseAddr(addr), transport })
				a, b := s.radio(engine1, func(c *mcptt.Config) { c.SIP.LargeUDP = true }), s.radio(dispatch)
				s.session(b)
				calls := s.gather(a, b)
				s.contains(s.Expect(s.request()).Header.Get("Via"), "SIP/2.0/"+strings.ToUpper(string(transport)), addr)
				s.speak(engine1, calls[0], b)
				s.speak(dispatch, calls[1], a)
				s.check(calls[1].Hangup(s.ctx))
				s.ends(calls[0], nil)
			})
		}
	}
}

// The listener has the defaults, so each row also shows that unlike clients understand each other.
func TestSpeechFormats(t *testing.T) {
	t.Parallel()
	for name, row := range map[string]struct {
		option radioOption
		sdp    string // in the server's answer
		packed int    // frames in a packet
	}{
		"bandwidth-efficient-three-frames": {func(c *mcptt.Config) { c.Media.FramesPerPacket = 3 }, "RTP/SAVP", 3},
		"no-roll-over":                     {func(c *mcptt.Config) { c.Insecure.OmitRolloverCounter = true }, "RTP/SAVP", 1},
		"octet-aligned-and-short-mki": {func(c *mcptt.Config) {
			c.Media, c.Compatibility.ShortMKI = mcptt.MediaConfig{OctetAligned: true, FramesPerPacket: 4}, true
		}, "octet-align=1", 4},
	} {
		t.Run(name, func(t *testing.T) {
			s := stage(t)
			a, b := s.radio(engine1, row.option), s.radio(dispatch)
			calls := s.gather(a, b)
			s.contains(s.Expect(s.request()).Response().Text(typeSDP), row.sdp)
			frames := rig.Speech(9, 5)
			talk := s.talk(calls[0], mcptt.TalkOptions{})
			// Nothing is lost if nothing leaves before the first packet is full.
			s.Impair(mcptttest.Impairment{User: engine1, Uplink: mcptttest.Path{Loss: 1}})
			for i, f := range frames {
				if i == row.packed-1 {
					s.Impair(mcptttest.Impairment{})
				}
				s.check(talk.WriteFrame(f))
			}
			s.check(talk.Close())
			b.Hears(engine1, frames)
			s.speak(dispatch, calls[1], a)
		})
	}
}

func TestClearGroup(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene) {
		a, b, strict := s.radio(engine1, allowClear), s.radio(dispatch, allowClear, manual), s.radio(medic2)
		s.fails(errOf(strict.CallGroup(s.ctx, fire, plain)), mcptt.ErrUnprotected, "protect-media")
		dialled := s.dialGroup(s.ctx, a, plain)
		incoming := b.AwaitCall(mcptt.CallIncoming)
		s.check(incoming.Answer(s.ctx))
		call := s.must(dialled())
		s.fails(strict.Errors.Next(), mcptt.ErrUnprotected)
		equal(t, "Encrypted", call.Info().Encrypted || incoming.Info().Encrypted, false)
		s.speak(engine1, call, b)
		s.speak(dispatch, incoming, a)
		equal(t, "the calls of one who allows no clear speech", len(strict.Calls()), 0)
	}, func(o *mcptttest.Options) { o.Groups[0].MediaProtectionOff = true })
}

func TestClearFloorControl(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene) {
		a, b := s.radio(engine1), s.radio(dispatch)
		calls := s.gather(a, b)
		equal(t, "the call", calls[0].Info(), mcptt.CallInfo{Encrypted: true})
		s.speak(dispatch, calls[1], a)
	}, func(o *mcptttest.Options) { o.Groups[0].FloorProtectionOff = true })
}

func TestStuckListener(t *testing.T) {
	s := stage(t, keyless)
	stuck := rig.NewEvents[*mcptt.Burst](t)
	a, c := s.radio(engine1), s.radio(medic2)
	b := s.radio(dispatch, func(c *mcptt.Config) {
		c.Handlers.OnBurst = func(b *mcptt.Burst) { stuck.Add(b); <-t.Context().Done() }
	})
	calls := s.gather(a, b, c)
	for range 2 {
		s.speak(engine1, calls[0], c)
		equal(t, "the talker", stuck.Next().Talker.User, engine1)
		b.AwaitFloor(mcptt.FloorIdle)
	}
	s.speak(dispatch, calls[1], a, c)
	s.check(b.Close())
	first, err := stuck.All()[0].ReadFrame()
	s.check(err)
	equal(t, "the frame that waited", first, rig.Speech(1, 1)[0])
}
