package scripted

import (
	"bytes"
	"net"
	"net/netip"
	"regexp"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/sim/nameserver"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// sendClearSpeech sends a few frames without SRTP to the audio port in a client's SDP, and checks that they are only reported.
func (o *odd) sendClearSpeech(sdp string, call *mcptt.Call) {
	o.T.Helper()
	to := rig.Must(net.ResolveUDPAddr("udp", "127.0.0.1:"+regexp.MustCompile(`m=audio (\d+)`).FindStringSubmatch(sdp)[1]))(o.Scene)
	sender := media.Sender{Format: media.Format{PayloadType: 99}}
	sender.Begin(time.Now(), 7, false)
	for _, f := range rig.Speech(1, 10) {
		o.Check(rig.ErrOf(o.speech.WriteTo(rig.Must(sender.Add(time.Now(), f))(o.Scene), to)))
	}
	o.Fails(o.user.Errors.Next(), mcptt.ErrUnprotected, "in clear")
	o.Check(call.Hangup(o.Ctx))
	o.Check(o.user.Close())
	rig.Equal(o.T, "bursts played", len(o.user.Bursts.All()), 0)
	rig.Equal(o.T, "reports", len(o.user.Errors.All()), 1)
}

// speakEncrypted has a talker send a frame, which must arrive with a tag and an MKI after it.
func (o *odd) speakEncrypted(talk *mcptt.Talk, err error) {
	o.T.Helper()
	o.Check(err)
	o.Check(talk.WriteFrame(rig.Speech(1, 1)[0]))
	const header, frame, tag, mki = 12, 33, 16, 4
	o.read(o.speech, 8, func(data []byte) bool {
		speech := data[0]>>6 == 2
		if speech && len(data) < header+frame+tag+mki {
			o.T.Errorf("speech is sent in clear: %x", data)
		}
		return speech
	})
}

// invited returns the script of a private call without floor control, which is yet to be offered.
func invited(t *testing.T, options ...rig.RadioOption) (*odd, mcptttest.Part) {
	o := &odd{Scene: rig.Stage(t)}
	o.speech = rig.Must(rig.SocketsOf(t).ListenUDP("127.0.0.1:0"))(o.Scene)
	t.Cleanup(func() { _ = o.speech.Close() })
	o.Check(o.speech.SetDeadline(time.Now().Add(rig.Patience)))
	o.user = o.Radio(rig.Engine1, options...)
	offer := rig.Offer(o.SealPCK(rig.Dispatch, rig.Engine1, time.Time{}), false)
	_, port, _ := net.SplitHostPort(o.speech.LocalAddr().String())
	offer.Data = regexp.MustCompile(`m=audio \d+ RTP/SAVP`).ReplaceAll(offer.Data, []byte("m=audio "+port+" RTP/AVP"))
	return o, offer
}

func TestAVPLabel(t *testing.T) {
	t.Parallel()
	rig.Run(t, "answer", func(t *testing.T) {
		o := dialOdd(t, rig.Plain)
		o.invite.Answer(rig.Accepted(o.sdp("RTP/AVP", "mc_queueing")))
		call := o.Must(o.dialled())
		pressed := o.press(o.Ctx, call)
		o.expect(floorRequest)
		o.send(rtcp(floorGranted))
		o.speakEncrypted(pressed())
		o.sendClearSpeech(o.invite.Text(rig.TypeSDP), call)
	})
	rig.Run(t, "offer", func(t *testing.T) {
		o, offer := invited(t, rig.AllowClear)
		answer := o.InvitePrivately(nil, offer).Response()
		rig.Equal(t, "the answer", answer.Status, 200)
		o.Contains(answer.Text(rig.TypeSDP), " RTP/AVP ")
		call := o.user.AwaitCall(mcptt.CallActive)
		o.speakEncrypted(call.Talk(o.Ctx, mcptt.TalkOptions{}))
		o.sendClearSpeech(answer.Text(rig.TypeSDP), call)
	})
}

func TestHostNameInSDP(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		zone := nameserver.Zone{
			"media.example.test": {Addresses: []netip.Addr{netip.IPv6Loopback(), netip.MustParseAddr("127.0.0.1")}},
			"void.example.test":  {Addresses: []netip.Addr{netip.IPv4Unspecified()}},
		}
		o, offer := invited(t, func(c *mcptt.Config) { c.SIP.Resolver = zone.Resolver() })
		at := func(host string, p mcptttest.Part) mcptttest.Part {
			p.Data = bytes.ReplaceAll(p.Data, []byte("c=IN IP4 127.0.0.1"), []byte("c=IN IP4 "+host))
			return p
		}
		for _, host := range []string{"unknown.example.test", "void.example.test"} {
			refused := at(host, rig.Offer(o.SealPCK(rig.Dispatch, rig.Engine1, time.Time{}), false))
			rig.Equal(t, "the answer for "+host, o.InvitePrivately(nil, refused).Response().Status, 488)
			o.FailsAt(o.user.Errors.Next(), mcptt.StepCall, host)
		}
		rig.Equal(t, "the answer", o.InvitePrivately(nil, at("media.example.test", offer)).Response().Status, 200)
		o.speakEncrypted(o.user.AwaitCall(mcptt.CallActive).Talk(o.Ctx, mcptt.TalkOptions{}))
	})
}
