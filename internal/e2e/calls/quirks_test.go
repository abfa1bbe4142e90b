package calls

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// odd is a call whose server is a script, with media sockets of its own and floor control in clear.
type odd struct {
	*scene
	user            *rig.Radio
	speech, control net.PacketConn
	invite          *mcptttest.Request
	client          net.Addr // of its floor control
	dialled         func() (*mcptt.Call, error)
}

func dialOdd(t *testing.T, options mcptt.CallOptions) *odd {
	o := &odd{scene: stage(t, func(o *mcptttest.Options) { o.Groups[0].FloorProtectionOff = true })}
	for _, socket := range []*net.PacketConn{&o.speech, &o.control} {
		var err error
		*socket, err = net.ListenPacket("udp", "127.0.0.1:0")
		o.check(err)
		o.check((*socket).SetDeadline(time.Now().Add(rig.Patience)))
		t.Cleanup(func() { _ = (*socket).Close() })
	}
	o.user = o.radio(engine1)
	invites := o.Hold(mcptttest.SIP("INVITE"))
	o.dialled = o.dialGroup(o.ctx, o.user, options)
	o.invite = invites.Next()
	var err error
	o.client, err = net.ResolveUDPAddr("udp", "127.0.0.1:"+regexp.MustCompile(`m=application (\d+)`).FindStringSubmatch(o.invite.Text(typeSDP))[1])
	o.check(err)
	return o
}

// sdp has no rtpmap, like that of one real server.
func (o *odd) sdp(profile, parameters string) mcptttest.Part {
	port := func(c net.PacketConn) uint16 { return netip.MustParseAddrPort(c.LocalAddr().String()).Port() }
	return mcptttest.Part{Type: typeSDP, Data: fmt.Appendf(nil,
		"v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio %d %s 99\r\nm=application %d udp MCPTT\r\na=fmtp:MCPTT %s\r\n",
		port(o.speech), profile, port(o.control), parameters)}
}

func (o *odd) answer(parameters string) *mcptt.Call {
	o.t.Helper()
	o.invite.Answer(accepted(o.sdp("RTP/SAVP", parameters)))
	return o.must(o.dialled())
}

// rtcp returns a floor control message of TS 24.380 8.1.2. The fields must be padded.
func rtcp(subtype byte, fields ...byte) []byte {
	return append([]byte{0x80 | subtype, 204, 0, byte(2 + len(fields)/4), 0, 0, 0, 7, 'M', 'C', 'P', 'T'}, fields...)
}

// The subtypes of TS 24.380 8.2.2.1.
const (
	floorRequest, floorGranted, floorTaken, floorRelease, floorIdle, floorPosition, floorAck = 0, 1, 2, 4, 5, 9, 10
	wantsAck                                                                                 = 16
)

func (o *odd) send(messages ...[]byte) {
	o.t.Helper()
	o.check(errOf(o.control.WriteTo(slices.Concat(messages...), o.client)))
}

// read returns the SSRC at an offset in the next datagram that ok accepts.
func (o *odd) read(socket net.PacketConn, offset int, ok func([]byte) bool) uint32 {
	o.t.Helper()
	for data := make([]byte, 1500); ; {
		n, _, err := socket.ReadFrom(data)
		if o.check(err); n >= 12 && ok(data[:n]) {
			return binary.BigEndian.Uint32(data[offset:])
		}
	}
}

func (o *odd) expect(subtype byte) (ssrc uint32) {
	o.t.Helper()
	return o.read(o.control, 4, func(data []byte) bool { return data[1] == 204 && data[0]&15 == subtype })
}

func (o *odd) press(ctx context.Context, call *mcptt.Call) func() (*mcptt.Talk, error) {
	return later(func() (*mcptt.Talk, error) { return call.Talk(ctx, mcptt.TalkOptions{}) })
}

// utter has a talker send a frame and let go, and returns the SSRC of the speech.
func (o *odd) utter(talk *mcptt.Talk, err error) (ssrc uint32) {
	o.t.Helper()
	o.check(err)
	o.check(talk.WriteFrame(rig.Speech(1, 1)[0]))
	ssrc = o.read(o.speech, 8, func(data []byte) bool { return data[1]&127 == 99 })
	o.check(talk.Close())
	o.expect(floorRelease)
	o.send(rtcp(floorIdle))
	return ssrc
}

func TestPeerQuirks(t *testing.T) {
	t.Parallel()
	implicit := mcptt.CallOptions{RequestFloor: true}
	t.Run("no-rtpmap-doubled-fmtp-and-one-ssrc", func(t *testing.T) {
		o := dialOdd(t, plain)
		pressed := o.press(o.ctx, o.answer("MCPTT mc_priority=0")) // no Floor Idle comes first
		ssrc := o.expect(floorRequest)
		o.send(rtcp(floorGranted))
		equal(t, "the SSRC of speech", o.utter(pressed()), ssrc)
	})
	t.Run("savp-answered-with-avp", func(t *testing.T) {
		o := dialOdd(t, plain)
		o.invite.Answer(accepted(o.sdp("RTP/AVP", "mc_queueing")))
		o.fails(errOf(o.dialled()), mcptt.ErrUnprotected, "RTP/AVP")
		o.Expect(mcptttest.SIP("BYE"))
	})
	t.Run("unoffered-mc-granted", func(t *testing.T) {
		o := dialOdd(t, plain)
		call := o.answer("mc_granted;mc_implicit_request")
		equal(t, "the floor", call.Floor().State, mcptt.FloorIdle)
		o.press(o.ctx, call)
		o.expect(floorRequest)
	})
	t.Run("granted-overtakes-answer", func(t *testing.T) {
		o := dialOdd(t, implicit)
		o.send(rtcp(floorGranted))
		o.utter(o.press(o.ctx, o.answer("mc_implicit_request"))())
	})
	t.Run("answer-in-reliable-183", func(t *testing.T) {
		o := dialOdd(t, implicit)
		o.invite.Answer(mcptttest.Message{Status: 183, Header: http.Header{"Require": {"100rel"}}, Body: []mcptttest.Part{o.sdp("RTP/SAVP", "mc_granted;mc_implicit_request")}})
		o.Expect(mcptttest.SIP("PRACK")).Response()
		o.invite.Answer(accepted())
		o.utter(o.press(o.ctx, o.must(o.dialled()))())
	})
	t.Run("released-before-grant", func(t *testing.T) {
		o := dialOdd(t, implicit)
		gone, cancel := context.WithCancel(o.ctx)
		cancel()
		o.fails(errOf(o.press(gone, o.answer("mc_implicit_request"))()), context.Canceled)
		o.expect(floorRelease)
	})
	t.Run("assigned-ssrcs", func(t *testing.T) {
		o := dialOdd(t, implicit)
		call := o.answer("mc_granted;mc_implicit_request;mc_ssrc=1111;mc_floor_ssrc=2222")
		equal(t, "the SSRC from the answer", o.utter(o.press(o.ctx, call)()), 1111)
		pressed := o.press(o.ctx, call)
		equal(t, "the SSRC of floor control", o.expect(floorRequest), 2222)
		o.send(rtcp(floorGranted, 14, 6, 0, 0, 0x0d, 0x05, 0, 0))
		equal(t, "the SSRC from the grant", o.utter(pressed()), 3333)
	})
	t.Run("bare-padded-unknown-and-several", func(t *testing.T) {
		o := dialOdd(t, plain)
		o.answer("mc_queueing")
		fields := slices.Concat([]byte{99, 3, 1, 2, 3, 0, 0, 0}, []byte{0, 2, 5, 0}, []byte{4, 24}, []byte(dispatch), []byte{0, 0})
		o.send(rtcp(floorTaken, fields...), rtcp(floorIdle))
		equal(t, "the talker", o.user.AwaitFloor(mcptt.FloorTaken).Talker.User, dispatch)
		equal(t, "the next event", o.user.FloorEvents.Next().State, mcptt.FloorIdle)
	})
	t.Run("repeated-message-wants-ack", func(t *testing.T) {
		o := dialOdd(t, plain)
		pressed := o.press(o.ctx, o.answer("mc_queueing"))
		o.expect(floorRequest)
		for range 2 {
			o.send(rtcp(floorGranted | wantsAck))
			o.expect(floorAck)
		}
		o.utter(pressed())
		o.user.AwaitFloor(mcptt.FloorGranted)
		equal(t, "the event after the grant", o.user.FloorEvents.Next().State, mcptt.FloorIdle)
	})
	t.Run("released-while-queued-and-pressed-again", func(t *testing.T) {
		o := dialOdd(t, plain)
		call := o.answer("mc_queueing")
		ctx, cancel := context.WithCancel(o.ctx)
		pressed := o.press(ctx, call)
		o.expect(floorRequest)
		o.expect(floorRequest) // the first seemed lost
		for _, place := range []byte{2, 1} {
			o.send(rtcp(floorPosition, 3, 2, place, 0))
			equal(t, "the place", o.user.AwaitFloor(mcptt.FloorQueued).Position, int(place))
		}
		cancel()
		o.fails(errOf(pressed()), context.Canceled)
		o.expect(floorRelease)
		o.send(rtcp(floorIdle))
		pressed = o.press(o.ctx, call)
		o.expect(floorRequest)
		o.check(call.Hangup(o.ctx))
		o.fails(errOf(pressed()), mcptt.ErrCallEnded)
	})
	t.Run("connect-overtakes-answer", func(t *testing.T) {
		s := stage(t) // under SRTCP, so MCPC is told from MCPT only after decrypting
		a := s.radio(engine1)
		s.session(a)
		session, refers := s.Expect(mcptttest.SIP("INVITE")), s.Hold(mcptttest.SIP("REFER"))
		dialled := s.dialGroup(s.ctx, a, mcptt.CallOptions{Level: mcptt.Emergency, Alert: true, RequestFloor: true})
		refer := refers.Next()
		session.SendFloor(&floor.Connect{WantAck: true, SessionType: floor.PrearrangedSession, SessionID: "sip:call-1@example.org"})
		session.SendFloor(&floor.Granted{})
		a.AwaitFloor(mcptt.FloorGranted)
		refer.Answer(accepted())
		refers.Release()
		s.check(s.talk(s.must(dialled()), mcptt.TalkOptions{}).Close())

		// The re-INVITE comes last, and refuses the alert (TS 24.379 6.2.8.1.16).
		equal(t, "the status", session.Send(message("INVITE", nil, serverSDP, info(flag("emergency-ind", true), flag("alert-ind", false)))).Response().Status, 200)
		equal(t, "Alerting", a.Alerting(fire), false)
		equal(t, "the level", a.GroupLevel(fire), mcptt.Emergency)
	})
	t.Run("bare-indications", func(t *testing.T) {
		s := stage(t)
		a := s.radio(engine1, func(c *mcptt.Config) { c.Compatibility.BareIndicators = true })
		s.tell(engine1, info(uri("mcptt-calling-user-id", medic2), uri("mcptt-calling-group-id", fire), "<emergency-ind>true</emergency-ind><alert-ind>true</alert-ind>"))
		s.told(a, mcptt.Emergency, medic2)
		equal(t, "the alert's user", a.AlertEvents.Next().User, medic2)
		messages := s.Hold(mcptttest.SIP("MESSAGE"))
		raised := laterErr(func() error { return a.RaiseAlert(s.ctx, fire, mcptt.AlertOptions{}) })
		alert := messages.Next()
		s.says(alert.Message, typeInfo, "<alert-ind>true</alert-ind>")
		alert.Answer(accepted())
		s.check(raised())
	})
}
