package scripted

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
	*rig.Scene
	user            *rig.Radio
	speech, control net.PacketConn
	invite          *mcptttest.Request
	client          net.Addr // of its floor control
	dialled         func() (*mcptt.Call, error)
}

func dialOdd(t *testing.T, options mcptt.CallOptions) *odd {
	o := &odd{Scene: rig.Stage(t, func(o *mcptttest.Options) { o.Groups[0].FloorProtectionOff = true })}
	for _, socket := range []*net.PacketConn{&o.speech, &o.control} {
		var err error
		*socket, err = rig.SocketsOf(t).ListenUDP("127.0.0.1:0")
		o.Check(err)
		o.Check((*socket).SetDeadline(time.Now().Add(rig.Patience)))
		t.Cleanup(func() { _ = (*socket).Close() })
	}
	o.user = o.Radio(rig.Engine1)
	invites := o.Hold(mcptttest.SIP("INVITE"))
	o.dialled = o.DialGroup(o.Ctx, o.user, options)
	o.invite = invites.Next()
	var err error
	o.client, err = net.ResolveUDPAddr("udp", "127.0.0.1:"+regexp.MustCompile(`m=application (\d+)`).FindStringSubmatch(o.invite.Text(rig.TypeSDP))[1])
	o.Check(err)
	return o
}

// sdp has no rtpmap, like that of one real server.
func (o *odd) sdp(profile, parameters string) mcptttest.Part {
	port := func(c net.PacketConn) uint16 { return netip.MustParseAddrPort(c.LocalAddr().String()).Port() }
	return mcptttest.Part{Type: rig.TypeSDP, Data: fmt.Appendf(nil,
		"v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio %d %s 99\r\nm=application %d udp MCPTT\r\na=fmtp:MCPTT %s\r\n",
		port(o.speech), profile, port(o.control), parameters)}
}

func (o *odd) answer(parameters string) *mcptt.Call {
	o.T.Helper()
	o.invite.Answer(rig.Accepted(o.sdp("RTP/SAVP", parameters)))
	return o.Must(o.dialled())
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
	o.T.Helper()
	o.Check(rig.ErrOf(o.control.WriteTo(slices.Concat(messages...), o.client)))
}

// read returns the SSRC at an offset in the next datagram that ok accepts.
func (o *odd) read(socket net.PacketConn, offset int, ok func([]byte) bool) uint32 {
	o.T.Helper()
	for data := make([]byte, 1500); ; {
		n, _, err := socket.ReadFrom(data)
		if o.Check(err); n >= 12 && ok(data[:n]) {
			return binary.BigEndian.Uint32(data[offset:])
		}
	}
}

func (o *odd) expect(subtype byte) (ssrc uint32) {
	o.T.Helper()
	return o.read(o.control, 4, func(data []byte) bool { return data[1] == 204 && data[0]&15 == subtype })
}

func (o *odd) press(ctx context.Context, call *mcptt.Call) func() (*mcptt.Talk, error) {
	return rig.Later(func() (*mcptt.Talk, error) { return call.Talk(ctx, mcptt.TalkOptions{}) })
}

// utter has a talker send a frame and let go, and returns the SSRC of the speech.
func (o *odd) utter(talk *mcptt.Talk, err error) (ssrc uint32) {
	o.T.Helper()
	o.Check(err)
	o.Check(talk.WriteFrame(rig.Speech(1, 1)[0]))
	ssrc = o.read(o.speech, 8, func(data []byte) bool { return data[1]&127 == 99 })
	o.Check(talk.Close())
	o.expect(floorRelease)
	o.send(rtcp(floorIdle))
	return ssrc
}

// mediaQuirks are the subtests of TestPeerQuirks about SDP, floor control and speech.
func mediaQuirks(t *testing.T) {
	implicit := mcptt.CallOptions{RequestFloor: true}
	rig.Run(t, "no-rtpmap-doubled-fmtp-and-one-ssrc", func(t *testing.T) {
		o := dialOdd(t, rig.Plain)
		pressed := o.press(o.Ctx, o.answer("MCPTT mc_priority=0")) // no Floor Idle comes first
		ssrc := o.expect(floorRequest)
		o.send(rtcp(floorGranted))
		rig.Equal(t, "the SSRC of speech", o.utter(pressed()), ssrc)
	})
	rig.Run(t, "savp-answered-with-avp", func(t *testing.T) {
		o := dialOdd(t, rig.Plain)
		o.invite.Answer(rig.Accepted(o.sdp("RTP/AVP", "mc_queueing")))
		rig.Equal(t, "Encrypted", o.Must(o.dialled()).Info().Encrypted, true)
	})
	rig.Run(t, "unoffered-mc-granted", func(t *testing.T) {
		o := dialOdd(t, rig.Plain)
		call := o.answer("mc_granted;mc_implicit_request")
		rig.Equal(t, "the floor", call.Floor().State, mcptt.FloorIdle)
		o.press(o.Ctx, call)
		o.expect(floorRequest)
	})
	rig.Run(t, "granted-overtakes-answer", func(t *testing.T) {
		o := dialOdd(t, implicit)
		o.send(rtcp(floorGranted))
		o.utter(o.press(o.Ctx, o.answer("mc_implicit_request"))())
	})
	rig.Run(t, "answer-in-reliable-183", func(t *testing.T) {
		o := dialOdd(t, implicit)
		o.invite.Answer(mcptttest.Message{Status: 183, Header: http.Header{"Require": {"100rel"}}, Body: []mcptttest.Part{o.sdp("RTP/SAVP", "mc_granted;mc_implicit_request")}})
		o.Expect(mcptttest.SIP("PRACK")).Response()
		o.invite.Answer(rig.Accepted())
		o.utter(o.press(o.Ctx, o.Must(o.dialled()))())
	})
	rig.Run(t, "released-before-grant", func(t *testing.T) {
		o := dialOdd(t, implicit)
		gone, cancel := context.WithCancel(o.Ctx)
		cancel()
		o.Fails(rig.ErrOf(o.press(gone, o.answer("mc_implicit_request"))()), context.Canceled)
		o.expect(floorRelease)
	})
	rig.Run(t, "assigned-ssrcs", func(t *testing.T) {
		o := dialOdd(t, implicit)
		call := o.answer("mc_granted;mc_implicit_request;mc_ssrc=1111;mc_floor_ssrc=2222")
		rig.Equal(t, "the SSRC from the answer", o.utter(o.press(o.Ctx, call)()), 1111)
		pressed := o.press(o.Ctx, call)
		rig.Equal(t, "the SSRC of floor control", o.expect(floorRequest), 2222)
		o.send(rtcp(floorGranted, 14, 6, 0, 0, 0x0d, 0x05, 0, 0))
		rig.Equal(t, "the SSRC from the grant", o.utter(pressed()), 3333)
	})
	rig.Run(t, "bare-padded-unknown-and-several", func(t *testing.T) {
		o := dialOdd(t, rig.Plain)
		o.answer("mc_queueing")
		fields := slices.Concat([]byte{99, 3, 1, 2, 3, 0, 0, 0}, []byte{0, 2, 5, 0}, []byte{4, 24}, []byte(rig.Dispatch), []byte{0, 0})
		o.send(rtcp(floorTaken, fields...), rtcp(floorIdle))
		rig.Equal(t, "the talker", o.user.AwaitFloor(mcptt.FloorTaken).Talker.User, rig.Dispatch)
		rig.Equal(t, "the next event", o.user.FloorEvents.Next().State, mcptt.FloorIdle)
	})
	rig.Run(t, "repeated-message-wants-ack", func(t *testing.T) {
		o := dialOdd(t, rig.Plain)
		pressed := o.press(o.Ctx, o.answer("mc_queueing"))
		o.expect(floorRequest)
		for range 2 {
			o.send(rtcp(floorGranted | wantsAck))
			o.expect(floorAck)
		}
		o.utter(pressed())
		o.user.AwaitFloor(mcptt.FloorGranted)
		rig.Equal(t, "the event after the grant", o.user.FloorEvents.Next().State, mcptt.FloorIdle)
	})
	rig.Run(t, "released-while-queued-and-pressed-again", func(t *testing.T) {
		o := dialOdd(t, rig.Plain)
		call := o.answer("mc_queueing")
		ctx, cancel := context.WithCancel(o.Ctx)
		pressed := o.press(ctx, call)
		o.expect(floorRequest)
		o.expect(floorRequest) // the first seemed lost
		for _, place := range []byte{2, 1} {
			o.send(rtcp(floorPosition, 3, 2, place, 0))
			rig.Equal(t, "the place", o.user.AwaitFloor(mcptt.FloorQueued).Position, int(place))
		}
		cancel()
		o.Fails(rig.ErrOf(pressed()), context.Canceled)
		o.expect(floorRelease)
		o.send(rtcp(floorIdle))
		pressed = o.press(o.Ctx, call)
		o.expect(floorRequest)
		o.Check(call.Hangup(o.Ctx))
		o.Fails(rig.ErrOf(pressed()), mcptt.ErrCallEnded)
	})
	rig.Run(t, "connect-overtakes-answer", func(t *testing.T) {
		s := rig.Stage(t) // under SRTCP, so MCPC is told from MCPT only after decrypting
		a := s.Radio(rig.Engine1)
		s.Session(a)
		session, refers := s.Expect(mcptttest.SIP("INVITE")), s.Hold(mcptttest.SIP("REFER"))
		dialled := s.DialGroup(s.Ctx, a, mcptt.CallOptions{Level: mcptt.LevelEmergency, Alert: true, RequestFloor: true})
		refer := refers.Next()
		session.SendFloor(&floor.Connect{WantAck: true, SessionType: floor.PrearrangedSession, SessionID: "sip:call-1@example.org"})
		session.SendFloor(&floor.Granted{})
		a.AwaitFloor(mcptt.FloorGranted)
		refer.Answer(rig.Accepted())
		refers.Release()
		s.Check(s.Talk(s.Must(dialled()), mcptt.TalkOptions{}).Close())

		// The re-INVITE comes last, and refuses the alert (TS 24.379 6.2.8.1.16).
		rig.Equal(t, "the status", session.Send(rig.Message("INVITE", nil, rig.ServerSDP, rig.Info(rig.Flag("emergency-ind", true), rig.Flag("alert-ind", false)))).Response().Status, 200)
		rig.Equal(t, "Alerting", a.Alerting(rig.Fire), false)
		rig.Equal(t, "the level", a.GroupLevel(rig.Fire), mcptt.LevelEmergency)
	})
	rig.Run(t, "bare-indications", func(t *testing.T) {
		s := rig.Stage(t)
		a := s.Radio(rig.Engine1, func(c *mcptt.Config) { c.Compatibility.BareIndicators = true })
		s.Tell(rig.Engine1, rig.Info(rig.URI("mcptt-calling-user-id", rig.Medic2), rig.URI("mcptt-calling-group-id", rig.Fire), "<emergency-ind>true</emergency-ind><alert-ind>true</alert-ind>"))
		s.Told(a, mcptt.LevelEmergency, rig.Medic2)
		rig.Equal(t, "the alert's user", a.AlertEvents.Next().User, rig.Medic2)
		messages := s.Hold(mcptttest.SIP("MESSAGE"))
		raised := rig.LaterErr(func() error { return a.RaiseAlert(s.Ctx, rig.Fire, mcptt.AlertOptions{}) })
		alert := messages.Next()
		s.Says(alert.Message, rig.TypeInfo, "<alert-ind>true</alert-ind>")
		alert.Answer(rig.Accepted())
		s.Check(raised())
	})
}
