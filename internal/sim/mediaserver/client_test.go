package mediaserver

import (
	"encoding/binary"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/mikey"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var loopback = netip.MustParseAddr("127.0.0.1")

func newServer(t testing.TB, c Config) *Server {
	s := New(c)
	t.Cleanup(s.Close)
	return s
}

// client is the far end of a leg, driven by hand.
type client struct {
	t               testing.TB
	leg             *Leg
	speech, control *media.Flow
	heard           chan []byte
	messages        chan floor.Packet
	offer, answer   *mcsdp.Description
	floorSSRC       uint32

	mu    sync.Mutex
	srtcp media.Control
}

func newClient(t testing.TB, s *Server, config LegConfig) *client {
	if !config.Addr.IsValid() {
		config.Addr = loopback
	}
	c := &client{t: t, heard: make(chan []byte, 256), messages: make(chan floor.Packet, 256), floorSSRC: 1}
	c.leg = must[*Leg](t)(s.OpenLeg(config))
	open := func(onPacket func([]byte)) *media.Flow {
		f := must[*media.Flow](t)(media.OpenFlow(media.FlowConfig{Addr: config.Addr, OnPacket: onPacket}))
		t.Cleanup(func() { _ = f.Close() })
		return f
	}
	c.speech = open(func(p []byte) { offerTo(c.heard, slices.Clone(p)) })
	c.control = open(func(p []byte) {
		c.mu.Lock()
		defer c.mu.Unlock()
		if rtcp, err := c.srtcp.Open(p); err == nil {
			packets, _ := floor.Parse(rtcp)
			for _, packet := range packets {
				offerTo(c.messages, packet)
			}
		}
	})
	c.srtcp.Ledger = new(media.Ledger)
	c.setKey(mikey.NewKey(mikey.CSK))
	c.offer = &mcsdp.Description{
		Speech:  mcsdp.Speech{Endpoint: mcsdp.Endpoint{Addr: c.speech.Local()}, Secure: true, Formats: []mcsdp.Format{{PayloadType: 99}}},
		Control: &mcsdp.Control{Endpoint: mcsdp.Endpoint{Addr: c.control.Local()}},
	}
	return c
}

func offerTo[T any](ch chan T, v T) {
	select {
	case ch <- v:
	default:
	}
}

func (c *client) setKey(key *mikey.Key) {
	c.leg.SetKey(key)
	c.useKey(key)
}

func (c *client) useKey(key *mikey.Key) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.srtcp.Keys = nil; key != nil {
		c.srtcp.Keys = media.OneKey(key)
	}
}

// negotiate sends the offer as text, runs between, and reads the answer as text.
func (c *client) negotiate(between func()) {
	c.t.Helper()
	check(c.t, c.leg.TakeOffer(must[*mcsdp.Description](c.t)(mcsdp.Parse(c.offer.Marshal()))))
	between()
	c.answer = must[*mcsdp.Description](c.t)(mcsdp.Parse(c.leg.Answer().Marshal()))
	c.aimAt(c.answer)
}

func (c *client) aimAt(d *mcsdp.Description) {
	c.speech.SetPeer(d.Speech.Addr)
	if d.Control != nil {
		c.control.SetPeer(d.Control.Addr)
		if d.Control.FloorSSRC != nil {
			c.floorSSRC = *d.Control.FloorSSRC
		}
	}
}

func (c *client) join(call *Call, m Member) *client {
	c.t.Helper()
	c.negotiate(func() { check(c.t, call.Join(c.leg, m, c.offer.Control != nil && c.offer.Control.ImplicitRequest)) })
	return c
}

func member(t testing.TB, call *Call, user mcid.User) *client {
	return newClient(t, call.server, LegConfig{User: user}).join(call, Member{})
}

func (c *client) send(m floor.Message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	rtcp := must[[]byte](c.t)(floor.Packet{SSRC: c.floorSSRC, Message: m}.AppendBinary(nil))
	check(c.t, c.control.Send(must[[]byte](c.t)(c.srtcp.Seal(rtcp))))
}

func rtp(ssrc uint32, payload string) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0x80, 99, 0, 1, 0, 0, 0, 0}, ssrc), payload...)
}

func (c *client) say(ssrc uint32, payload string) { check(c.t, c.speech.Send(rtp(ssrc, payload))) }

// talk takes the floor and returns the SSRC to use.
func (c *client) talk() uint32 {
	c.send(&floor.Request{})
	return await[*floor.Granted](c).SSRC.Value
}

// await skips messages until one of type M comes.
func await[M floor.Message](c *client) M {
	c.t.Helper()
	for {
		if m, ok := next(c.t, c.messages).Message.(M); ok {
			return m
		}
	}
}

func next[T any](t testing.TB, ch <-chan T) T {
	t.Helper()
	select {
	case v := <-ch:
		return v
	case <-time.After(20 * time.Second):
		t.Fatal("nothing came")
		panic("unreachable")
	}
}

func must[T any](t testing.TB) func(T, error) T {
	return func(v T, err error) T {
		t.Helper()
		check(t, err)
		return v
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t testing.TB, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got  %+v\nwant %+v", got, want)
	}
}
