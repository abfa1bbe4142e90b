package scripted

import (
	"bytes"
	"net"
	"regexp"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

func TestCodecModeRequestReachesTheApplication(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		socket := rig.Must(rig.SocketsOf(t).ListenUDP("127.0.0.1:0"))(s)
		t.Cleanup(func() { _ = socket.Close() })
		user := s.Radio(rig.Engine1)
		_, port, _ := net.SplitHostPort(socket.LocalAddr().String())
		offer := rig.Offer(nil, false)
		offer.Data = bytes.Replace(offer.Data, []byte("audio 9 RTP/SAVP"), []byte("audio "+port+" RTP/AVP"), 1)
		offer.Data = append(offer.Data, "a=fmtp:99 octet-align=1; mode-set=0,1,2,8\r\n"...)
		answer := s.InvitePrivately(nil, offer).Response().Text(rig.TypeSDP)
		call := user.AwaitCall(mcptt.CallActive)
		talk := s.Talk(call, mcptt.TalkOptions{})
		rig.Equal(t, "the mode before a request", talk.Mode(audio.Mode2385), audio.Mode2385)

		// RFC 4867 4.4: a request for mode 1, and one frame of mode 0.
		packet := append([]byte{0x80, 0x80 | 99, 0, 1, 0, 0, 0, 0, 0, 0, 0, 7, 0x10, 0x04}, make([]byte, 17)...)
		to := rig.Must(net.ResolveUDPAddr("udp", "127.0.0.1:"+regexp.MustCompile(`m=audio (\d+)`).FindStringSubmatch(answer)[1]))(s)
		s.Check(rig.ErrOf(socket.WriteTo(packet, to)))
		user.Bursts.Next()
		s.Same(call.Info().RequestedModes, "6.60, 8.85 kbit/s")
		rig.Equal(t, "the mode after it", talk.Mode(audio.Mode2385), audio.Mode885)
	})
}
