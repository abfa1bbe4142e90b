package floor_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// wire reads hex, in which text between single quotes stands for its octets.
func wire(s string) []byte {
	var b []byte
	for i, part := range strings.Split(s, "'") {
		if i%2 == 1 {
			b = append(b, part...)
			continue
		}
		octets, err := hex.DecodeString(strings.Join(strings.Fields(part), ""))
		if err != nil {
			panic(err)
		}
		b = append(b, octets...)
	}
	return b
}

const senderSSRC = 0x11223344

// figures are written out from the tables of TS 24.380, one field a line.
var figures = []struct {
	name    string
	message floor.Message
	wire    string
}{
	{"8.2.4 bare", &floor.Request{}, `80 cc 0002 11223344 'MCPT'`},
	{"8.2.4", &floor.Request{
		Priority: 200, Indicator: floor.EmergencyCall, Alias: "sip:ic@a",
		Track:    floor.Some(floor.Track{Queueing: true, ParticipantType: "medic", References: []uint32{1, 0xfffffffe}}),
		Location: floor.Some(floor.Location{Type: floor.LocationCoordinates, Value: 0x400000_c00000}),
	}, `80 cc 000f 11223344 'MCPT'
		00 02 c8 00
		0b 12 01 05 'medic' 000000 00000001 fffffffe
		0d 02 1000
		11 08 'sip:ic@a' 0000
		13 07 06 400000 c00000 000000`},
	{"8.2.4 with altitude", &floor.Request{Locations: []floor.Location{floor.Coordinates(-45, 90), floor.Altitude(-3)}},
		`80 cc 0006 11223344 'MCPT'
		14 0b 02 06 c00000 400000 07 8003 000000`},
	{"8.2.5", &floor.Granted{
		WantAck: true, Duration: 300 * time.Second, SSRC: floor.Some[uint32](0xa1b2c3d4),
		Indicator: floor.NormalCall | floor.DualFloor,
	}, `91 cc 0007 11223344 'MCPT'
		01 02 012c
		0e 06 a1b2c3d4 0000
		00 02 00 00
		0d 02 8200`},
	{"8.2.6", &floor.Deny{Cause: floor.DenyQueueFull, Phrase: "later"}, `83 cc 0005 11223344 'MCPT'
		02 07 0007 'later' 000000`},
	{"8.2.7", &floor.Release{WantAck: true, Indicator: floor.BroadcastCall | floor.SystemCall}, `94 cc 0003 11223344 'MCPT'
		0d 02 6000`},
	{"8.2.8", &floor.Idle{Sequence: floor.Some[uint16](0), Indicator: floor.ImminentPerilCall | floor.QueueingSupported},
		`85 cc 0004 11223344 'MCPT'
		08 02 0000
		0d 02 0c00`},
	{"8.2.9", &floor.Taken{
		User: "sip:e1@a.b", MayRequest: floor.Some(false), Sequence: floor.Some[uint16](65535),
		SSRC: floor.Some[uint32](0), Alias: "sip:c@a", Location: floor.Some(floor.Location{}),
	}, `82 cc 000d 11223344 'MCPT'
		04 0a 'sip:e1@a.b'
		05 02 0000
		08 02 ffff
		0e 06 00000000 0000
		11 07 'sip:c@a' 000000
		13 01 00 00`},
	{"8.2.9 several talkers", &floor.Taken{
		WantAck: true, MayRequest: floor.Some(true), Indicator: floor.MultiTalker | floor.TemporaryGroupCall,
		Users: []mcid.User{"sip:a@b", "sip:cd@e"}, SSRCs: []uint32{5, 6}, Aliases: []mcid.Alias{"", "sip:f@g"},
		Locations: []floor.Location{{}, {Type: floor.LocationECGI, Value: 0x01020304050607}},
	}, `92 cc 0012 11223344 'MCPT'
		05 02 0001
		0d 02 0180
		0f 12 02 07 'sip:a@b' 08 'sip:cd@e'
		10 0a 02 00 00000005 00000006
		12 0a 02 00 07 'sip:f@g'
		14 0a 02 00 01 01020304050607`},
	{"8.2.10", &floor.Revoke{Cause: floor.RevokePreempted}, `86 cc 0003 11223344 'MCPT'
		02 02 0004`},
	{"8.2.11", &floor.QueuePositionRequest{}, `88 cc 0002 11223344 'MCPT'`},
	{"8.2.12", &floor.QueuePositionInfo{WantAck: true, Position: 2, Priority: 9}, `99 cc 0003 11223344 'MCPT'
		03 02 02 09`},
	{"8.2.13", &floor.Ack{Source: floor.SourceControllingFunction, Of: floor.TypeRelease}, `8a cc 0004 11223344 'MCPT'
		0a 02 0002
		0c 02 04 00`},
	{"8.2.14", &floor.ReleaseMultiTalker{User: "sip:a@b", Indicator: floor.MultiTalker}, `8f cc 0006 11223344 'MCPT'
		06 07 'sip:a@b' 000000
		0d 02 0080`},
	{"8.2.15", &floor.QueuedRequests{
		WantAck: true, Users: []mcid.User{"sip:a@b"}, By: "sip:d@",
		Purpose: floor.PurposeResult, Result: floor.Some(floor.CancelSomeRemain),
	}, `9e cc 0009 11223344 'MCPT'
		16 09 01 07 'sip:a@b' 00
		06 06 'sip:d@'
		15 02 0001
		17 02 0004`},
	{"8.2.16 resume", &floor.FlowControl{Resume: true}, `8b cc 0003 11223344 'MCPT'
		18 02 80 00`},
	{"8.2.16 stop", &floor.FlowControl{WantAck: true}, `9b cc 0003 11223344 'MCPT'
		18 02 00 00`},
	{"8.3.4", &floor.Connect{
		WantAck: true, SessionType: floor.PrearrangedSession, SessionID: "sip:s1@a", Group: "sip:g@a",
		Streams: floor.Some(floor.Streams{Audio: 1, Control: 2}), Warning: "107 No", Unconfirmed: true,
		Inviter: "sip:e1@a.b", PCKMessage: bytes.Repeat([]byte{0xab}, 258),
	}, `90 cc 0051 11223344 'MCPC'
		01 09 03 'sip:s1@a' 00
		03 07 'sip:g@a' 000000
		00 02 01 02
		02 06 '107 No'
		04 02 0000
		05 0a 'sip:e1@a.b'
		c0 0102` + strings.Repeat("ab", 258) + `000000`},
	{"8.3.5", &floor.Disconnect{SessionType: floor.ChatSession, SessionID: "sip:s", Cause: floor.Some(floor.DisconnectBusy)},
		`81 cc 0005 11223344 'MCPC'
		01 06 04 'sip:s'
		07 02 0000`},
	{"8.3.6", &floor.Acknowledge{Reason: floor.ReasonDecryptionFailed}, `82 cc 0003 11223344 'MCPC'
		06 02 0005`},
}

func parseOne(t *testing.T, datagram string) floor.Message {
	t.Helper()
	packets, err := floor.Parse(wire(datagram))
	if err != nil || len(packets) != 1 {
		t.Fatalf("got %v, %v; want one packet", packets, err)
	}
	return packets[0].Message
}

func TestFigures(t *testing.T) {
	for _, f := range figures {
		t.Run(f.name, func(t *testing.T) {
			p := floor.Packet{SSRC: senderSSRC, Message: f.message}
			// An odd prefix shows that lengths and padding count from the packet's start.
			got, err := p.AppendBinary([]byte{0xff})
			if want := wire("ff" + f.wire); err != nil || !bytes.Equal(got, want) {
				t.Errorf("encoded as\n%x, %v; want\n%x", got, err, want)
			}
			packets, err := floor.Parse(wire(f.wire))
			if err != nil || !reflect.DeepEqual(packets, []floor.Packet{p}) {
				t.Errorf("decoded as %v, %v; want %v", packets, err, p)
			}
			buf := make([]byte, 0, 512)
			if n := testing.AllocsPerRun(10, func() { _, _ = p.AppendBinary(buf) }); n != 0 {
				t.Errorf("encoding allocates %v times", n)
			}
		})
	}
}

func TestValuesThatDoNotFit(t *testing.T) {
	long := strings.Repeat("x", 256)
	for field, m := range map[string]floor.Message{
		"alias":       &floor.Request{Alias: mcid.Alias(long)},
		"users":       &floor.Taken{Users: []mcid.User{mcid.User(long[:200]), mcid.User(long[:200])}},
		"ssrcs":       &floor.Taken{SSRCs: make([]uint32, 64)},
		"cause":       &floor.Deny{Phrase: long[:254]},
		"duration":    &floor.Granted{Duration: 19 * time.Hour},
		"location":    &floor.Request{Location: floor.Some(floor.Location{Type: floor.LocationPLMN, Value: 1 << 24})},
		"locations":   &floor.Request{Locations: []floor.Location{{Type: 8}}},
		"of":          &floor.Ack{Of: floor.TypeConnect},
		"pck-message": &floor.Connect{PCKMessage: make([]byte, 1<<16)},
		"message":     nil,
	} {
		got, err := floor.Packet{Message: m}.AppendBinary([]byte{1})
		if err == nil || !strings.Contains(err.Error(), field) || !bytes.Equal(got, []byte{1}) {
			t.Errorf("%s: got %x, %v", field, got, err)
		}
	}
}

func TestMalformedPackets(t *testing.T) {
	const idle = `85 cc 0002 11223344 'MCPT' `
	for name, tail := range map[string]string{
		"short header":       `85 cc`,
		"wrong version":      `45 cc 0002 11223344 'MCPT'`,
		"truncated":          `85 cc 0003 11223344 'MCPT'`,
		"no name":            `85 cc 0001 11223344`,
		"too much padding":   `a5 cc 0003 11223344 'MCPT' 00000005`,
		"cancel, no purpose": `8e cc 0002 11223344 'MCPT'`,
		"no reason code":     `82 cc 0002 11223344 'MCPC'`,
	} {
		packets, err := floor.Parse(wire(idle + tail))
		if !errors.Is(err, floor.ErrMalformed) || len(packets) != 1 {
			t.Errorf("%s: got %v, %v; want the packet before, and an error", name, packets, err)
		}
	}
}

// TS 24.380 8.1.4.
func TestMalformedFieldsAreIgnored(t *testing.T) {
	got := parseOne(t, `82 cc 000a 11223344 'MCPT'
		08 01 07 00
		05 02 0002
		0f 05 02 01 'a' 09 'b' 00
		10 02 03 00
		13 02 06 01
		0d 02 8000
		04 09 'si'`)
	if want := (&floor.Taken{Indicator: floor.NormalCall}); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestStringIsOneLine(t *testing.T) {
	for want, m := range map[string]floor.Message{
		`Floor Deny (ack wanted) cause=7 (queue full) phrase="a\r\nb" indicator=normal|0x1`: &floor.Deny{
			WantAck: true, Cause: floor.DenyQueueFull, Phrase: "a\r\nb", Indicator: floor.NormalCall | 1,
		},
		`Floor Taken user="sip:a\n" ssrc=0x10`: &floor.Taken{User: "sip:a\n", SSRC: floor.Some[uint32](16)},
		`Connect session="sip:s" type=private pck-message=(3 octets)`: &floor.Connect{
			SessionType: floor.PrivateSession, SessionID: "sip:s", PCKMessage: []byte("key"),
		},
	} {
		if got := m.String(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestLocations(t *testing.T) {
	for _, p := range [][2]float64{{0, 0}, {48.8584, 2.2945}, {-33.8568, 151.2153}, {90, -180}, {-90, 179.9999}, {1, -0.0001}} {
		lat, lon, ok := floor.Coordinates(p[0], p[1]).Coordinates()
		if !ok || math.Abs(lat-p[0]) > 3e-5 || math.Abs(lon-p[1]) > 3e-5 {
			t.Errorf("%v came back as %v, %v, %v", p, lat, lon, ok)
		}
	}
	for _, p := range [][2]float64{{math.NaN(), 0}, {0, math.NaN()}, {-91, 0}, {0, math.Inf(1)}} {
		if got := floor.Coordinates(p[0], p[1]); got != (floor.Location{}) {
			t.Errorf("%v is the place %v", p, got)
		}
	}
	for in, want := range map[int]int{0: 0, 8848: 8848, -430: -430, 1 << 20: 32767, -1 << 20: -32767} {
		if got, ok := floor.Altitude(in).Altitude(); !ok || got != want {
			t.Errorf("altitude %d came back as %d, %v", in, got, ok)
		}
	}
}

// FuzzParse checks that what is read can be written and read again, and gives it
// to both machines.
func FuzzParse(f *testing.F) {
	var all []byte
	for _, fig := range figures {
		f.Add(wire(fig.wire))
		all = append(all, wire(fig.wire)...)
	}
	f.Add(all)
	f.Fuzz(func(t *testing.T, datagram []byte) {
		packets, _ := floor.Parse(datagram)
		r := newRig(floor.Config{})
		r.press(floor.Press{Confirm: true})
		r.answered(floor.Answer{Queueing: true})
		var session floor.Session
		for _, p := range packets {
			if strings.ContainsAny(p.Message.String(), "\r\n") {
				t.Errorf("not one line: %q", p.Message)
			}
			b, err := p.AppendBinary(nil)
			if err != nil {
				t.Fatal(err)
			}
			if again, err := floor.Parse(b); err != nil || !reflect.DeepEqual(again, []floor.Packet{p}) {
				t.Errorf("%v came back as %v, %v", p, again, err)
			}
			r.receive(p.Message)
			session.Receive(p.Message)
		}
		r.take(r.Close())
		if n := r.outcomes(); n != 1 {
			t.Errorf("the press had %d outcomes: %v", n, r.events)
		}
	})
}

func BenchmarkCodec(b *testing.B) {
	p := floor.Packet{Message: &floor.Granted{Duration: time.Minute, SSRC: floor.Some[uint32](1), Indicator: floor.NormalCall}}
	buf, _ := p.AppendBinary(nil)
	b.Run("append", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			buf, _ = p.AppendBinary(buf[:0])
		}
	})
	b.Run("parse", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			_, _ = floor.Parse(buf)
		}
	})
}
