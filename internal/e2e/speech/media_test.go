package speech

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
		for _, transport := range []mcptt.Transport{mcptt.TransportUDP, mcptt.TransportTCP, mcptt.TransportTLS} {
			rig.RunBothWays(t, addr+"/"+string(transport), func(t *testing.T) {
				if socket, err := rig.SocketsOf(t).ListenUDP(net.JoinHostPort(addr, "0")); err != nil {
					t.Skip("this machine has no such loopback address: ", err)
				} else {
					_ = socket.Close()
				}
				s := rig.Stage(t, rig.Keyless, func(o *mcptttest.Options) { o.Addr, o.Transport = netip.MustParseAddr(addr), transport })
				a, b := s.Radio(rig.Engine1, func(c *mcptt.Config) { c.SIP.LargeUDP = true }), s.Radio(rig.Dispatch)
				s.Session(b)
				calls := s.Gather(a, b)
				s.Contains(s.Expect(s.CallRequest()).Header.Get("Via"), "SIP/2.0/"+strings.ToUpper(string(transport)), addr)
				s.Speak(rig.Engine1, calls[0], b)
				s.Speak(rig.Dispatch, calls[1], a)
				s.Check(calls[1].Hangup(s.Ctx))
				s.Ends(calls[0], nil)
			})
		}
	}
}

// The listener has the defaults, so each row also shows that unlike clients understand each other.
func TestSpeechFormats(t *testing.T) {
	t.Parallel()
	for name, row := range map[string]struct {
		option rig.RadioOption
		sdp    string // in the server's answer
		packed int    // frames in a packet
	}{
		"bandwidth-efficient-three-frames": {func(c *mcptt.Config) { c.Media.FramesPerPacket = 3 }, "RTP/SAVP", 3},
		"no-roll-over":                     {func(c *mcptt.Config) { c.Insecure.OmitRolloverCounter = true }, "RTP/SAVP", 1},
		"octet-aligned-and-short-mki": {func(c *mcptt.Config) {
			c.Media, c.Compatibility.ShortMKI = mcptt.MediaConfig{OctetAligned: true, FramesPerPacket: 4}, true
		}, "octet-align=1", 4},
	} {
		rig.Run(t, name, func(t *testing.T) {
			s := rig.Stage(t)
			a, b := s.Radio(rig.Engine1, row.option), s.Radio(rig.Dispatch)
			calls := s.Gather(a, b)
			s.Contains(s.Expect(s.CallRequest()).Response().Text(rig.TypeSDP), row.sdp)
			frames := rig.Speech(9, 5)
			talk := s.Talk(calls[0], mcptt.TalkOptions{})
			// Nothing is lost if nothing leaves before the first packet is full.
			s.Impair(mcptttest.Impairment{User: rig.Engine1, Uplink: mcptttest.Path{Loss: 1}})
			for i, f := range frames {
				if i == row.packed-1 {
					s.Impair(mcptttest.Impairment{})
				}
				s.Check(talk.WriteFrame(f))
			}
			s.Check(talk.Close())
			b.Hears(rig.Engine1, frames)
			s.Speak(rig.Dispatch, calls[1], a)
		})
	}
}

func TestClearGroup(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b, strict := s.Radio(rig.Engine1, rig.AllowClear), s.Radio(rig.Dispatch, rig.AllowClear, rig.Manual), s.Radio(rig.Medic2)
		s.Fails(rig.ErrOf(strict.CallGroup(s.Ctx, rig.Fire, rig.Plain)), mcptt.ErrUnprotected, "protect-media")
		dialled := s.DialGroup(s.Ctx, a, rig.Plain)
		incoming := b.AwaitCall(mcptt.CallIncoming)
		s.Check(incoming.Answer(s.Ctx))
		call := s.Must(dialled())
		s.Fails(strict.Errors.Next(), mcptt.ErrUnprotected)
		rig.Equal(t, "Encrypted", call.Info().Encrypted || incoming.Info().Encrypted, false)
		s.Speak(rig.Engine1, call, b)
		s.Speak(rig.Dispatch, incoming, a)
		rig.Equal(t, "the calls of one who allows no clear speech", len(strict.Calls()), 0)
	}, func(o *mcptttest.Options) { o.Groups[0].MediaProtectionOff = true })
}

func TestClearFloorControl(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		calls := s.Gather(a, b)
		rig.Equal(t, "the call", calls[0].Info(), mcptt.CallInfo{Encrypted: true})
		s.Speak(rig.Dispatch, calls[1], a)
	}, func(o *mcptttest.Options) { o.Groups[0].FloorProtectionOff = true })
}

func TestStuckListener(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		stuck := rig.NewEvents[*mcptt.Burst](t)
		a, c := s.Radio(rig.Engine1), s.Radio(rig.Medic2)
		b := s.Radio(rig.Dispatch, func(c *mcptt.Config) {
			c.Handlers.OnBurst = func(b *mcptt.Burst) { stuck.Add(b); <-t.Context().Done() }
		})
		calls := s.Gather(a, b, c)
		for range 2 {
			s.Speak(rig.Engine1, calls[0], c)
			rig.Equal(t, "the talker", stuck.Next().Talker.User, rig.Engine1)
			b.AwaitFloor(mcptt.FloorIdle)
		}
		s.Speak(rig.Dispatch, calls[1], a, c)
		s.Check(b.Close())
		first, err := stuck.All()[0].ReadFrame()
		s.Check(err)
		rig.Equal(t, "the frame that waited", first, rig.Speech(1, 1)[0])
	})
}
