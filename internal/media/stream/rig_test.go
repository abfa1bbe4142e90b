package stream_test

import (
	"context"
	"errors"
	"io"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/e2e/mediatest"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/media/stream"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mikey"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	engine1  mcid.User  = "sip:engine1@example.org"
	medic2   mcid.User  = "sip:medic2@example.org"
	dispatch mcid.User  = "sip:dispatch@example.org"
	fire     mcid.Group = "sip:fire@example.org"
)

var loopback = netip.MustParseAddr("127.0.0.1")

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// log collects what callbacks and sockets report.
type log[T any] struct {
	mu    sync.Mutex
	items []T
}

func (l *log[T]) add(item T) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.items = append(l.items, item)
}

// take returns what has come since the last take, once the bubble is at rest.
func (l *log[T]) take() []T {
	synctest.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	items := l.items
	l.items = nil
	return items
}

func readAll(b *stream.Burst) (frames []audio.Frame) {
	for {
		f, err := b.ReadFrame()
		if errors.Is(err, io.EOF) {
			return frames
		}
		frames = append(frames, f)
	}
}

func newOffer() *mcsdp.Description {
	return &mcsdp.Description{
		Speech:  mcsdp.Speech{Secure: true, Formats: []mcsdp.Format{{PayloadType: 96}}},
		Control: &mcsdp.Control{Queueing: true, Priority: 250},
	}
}

// rig is engine1's session, and a server whose every packet the test sends.
type rig struct {
	*testing.T
	network     *mediatest.Network
	gmks, csks  *mediatest.Keys
	session     *stream.Session
	call        *stream.Call
	events      log[floor.Event]
	bursts      log[*stream.Burst]
	incoming    log[*stream.Incoming]
	disconnects log[*floor.Disconnect]
	traces      log[stream.Trace]

	speech, control *media.Flow
	srtcp           *media.Control
	packets         log[[]byte]
	messages        log[floor.Packet]
}

// scenario runs a test on simulated time, and checks that closing leaves nothing.
func scenario(t *testing.T, name string, preEstablished bool, test func(*rig)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			r := &rig{
				T: t, network: mediatest.NewNetwork(nil),
				gmks: mediatest.NewKeys(mikey.NewKey(mikey.GMK)), csks: mediatest.NewKeys(mikey.NewKey(mikey.CSK)),
			}
			r.srtcp = &media.Control{Keys: r.csks, Ledger: &media.Ledger{}, Server: true}
			opener := &media.Control{Keys: r.csks, Server: true}
			flow := media.FlowConfig{Addr: loopback, Network: r.network}
			flow.OnPacket = func(p []byte) { r.packets.add(slices.Clone(p)) }
			r.speech = must(media.OpenFlow(flow))
			flow.OnPacket = func(p []byte) { r.messages.add(must(floor.Parse(must(opener.Open(p))))[0]) }
			r.control = must(media.OpenFlow(flow))
			r.session = must(stream.Open(t.Context(), stream.Config{
				Addr: loopback, Network: r.network, Ledger: &media.Ledger{}, FloorKeys: r.csks,
				PreEstablished: preEstablished, OnIncoming: r.incoming.add, OnTrace: r.traces.add,
			}))
			defer func() {
				check(t, r.session.Close())
				r.traces.take()
				r.events.take()
				time.Sleep(time.Hour)
				_, _ = r.speech.Close(), r.control.Close()
				if n := len(r.traces.take()) + len(r.events.take()); n > 0 || r.network.Open() > 0 {
					t.Errorf("after Close: %d callbacks, %d sockets", n, r.network.Open())
				}
			}()
			test(r)
		})
	})
}

func (r *rig) callConfig() stream.CallConfig {
	return stream.CallConfig{
		Floor: floor.Config{User: engine1}, Group: fire, Speech: media.Protection{Keys: r.gmks},
		OnFloor: r.events.add, OnBurst: r.bursts.add, OnDisconnect: r.disconnects.add,
	}
}

// offer sends an offer, and returns the exchange with the server's answer.
func (r *rig) offer(implicit bool) stream.Exchange {
	offer := newOffer()
	offer.Control.ImplicitRequest = implicit
	r.session.DescribeOffer(offer)
	r.speech.SetPeer(offer.Speech.Addr)
	r.control.SetPeer(offer.Control.Addr)
	answer := mcsdp.Answer(offer)
	answer.Speech.Addr = r.speech.Local()
	answer.Control = &mcsdp.Control{Endpoint: mcsdp.Endpoint{Addr: r.control.Local()}, Queueing: true, Priority: 9, ImplicitRequest: implicit}
	return stream.Exchange{Offer: offer, Answer: answer, Offerer: true}
}

func (r *rig) dial() { r.call = must(r.session.NewCall(r.callConfig())) }

func (r *rig) answer(x stream.Exchange) {
	synctest.Wait()
	check(r, r.session.Negotiate(x))
	if r.call != nil {
		r.call.Answered()
	}
	synctest.Wait()
}

// join sets up a call.
func (r *rig) join() {
	r.dial()
	r.answer(r.offer(false))
}

func (r *rig) post(m floor.Message) {
	_ = r.control.Send(must(r.srtcp.Seal(must(floor.Packet{SSRC: 1, Message: m}.AppendBinary(nil)))))
}

// send posts messages and lets the client act on them.
func (r *rig) send(messages ...floor.Message) {
	for _, m := range messages {
		r.post(m)
	}
	synctest.Wait()
}

// expect checks the types of the messages that the server has received.
func (r *rig) expect(want ...floor.Type) []floor.Packet {
	r.Helper()
	got := r.messages.take()
	if !slices.EqualFunc(got, want, func(p floor.Packet, t floor.Type) bool { return p.Message.Type() == t }) {
		r.Fatalf("the server got %v, want %v", got, want)
	}
	return got
}

// press calls Talk in the background, and returns a function that waits for it.
func (r *rig) press(ctx context.Context, options stream.TalkOptions) func() (*stream.Talk, error) {
	var talk *stream.Talk
	done := make(chan error, 1)
	go func() {
		var err error
		talk, err = r.call.Talk(ctx, options)
		done <- err
	}()
	synctest.Wait()
	return func() (*stream.Talk, error) { err := <-done; return talk, err }
}

func (r *rig) talk(grant *floor.Granted) *stream.Talk {
	r.Helper()
	wait := r.press(r.Context(), stream.TalkOptions{})
	r.expect(floor.TypeRequest)
	r.send(grant)
	return must(wait())
}

// sent returns the frames that the server has received, and their packets.
func (r *rig) sent() (frames []audio.Frame, packets []media.Header) {
	receiver := media.Receiver{Formats: []media.Format{{PayloadType: 96}}, Protection: media.Protection{Keys: r.gmks}}
	reorder := media.Reorder{Emit: func(f audio.Frame) { frames = append(frames, f) }}
	for _, packet := range r.packets.take() {
		p := must(receiver.Open(packet))
		packets = append(packets, p.Header)
		reorder.Push(time.Now(), p)
	}
	reorder.Flush()
	return frames, packets
}

// talker is another user, whose packets the test relays when it likes.
type talker struct {
	media.Sender
	ssrc uint32
}

func (r *rig) talker(user mcid.User, ssrc uint32) *talker {
	return &talker{media.Sender{Format: media.Format{PayloadType: 96}, Protection: media.Protection{Keys: r.gmks}, User: user, Ledger: &media.Ledger{}}, ssrc}
}

func (t *talker) taken() *floor.Taken { return &floor.Taken{User: t.User, SSRC: floor.Some(t.ssrc)} }

// burst returns one entry for each frame: its packet, or nil.
func (t *talker) burst(frames []audio.Frame) [][]byte {
	t.Begin(time.Now(), t.ssrc, false)
	return t.more(frames)
}

func (t *talker) more(frames []audio.Frame) (packets [][]byte) {
	for _, f := range frames {
		packets = append(packets, slices.Clone(must(t.Add(time.Now(), f))))
	}
	return packets
}

func (r *rig) relay(packets ...[]byte) {
	for _, p := range packets {
		if p != nil {
			check(r, r.speech.Send(p))
		}
		time.Sleep(audio.FrameDuration)
	}
}

type said struct {
	user   mcid.User
	frames []audio.Frame
}

// heard checks the bursts since the last check, which must end within 1.5 s.
func (r *rig) heard(want ...said) []*stream.Burst {
	r.Helper()
	time.Sleep(1500 * time.Millisecond)
	bursts, start := r.bursts.take(), time.Now()
	if len(bursts) != len(want) {
		r.Fatalf("%d bursts, want %d", len(bursts), len(want))
	}
	for i, b := range bursts {
		if got := readAll(b); b.Talker.User != want[i].user || !slices.Equal(got, want[i].frames) || time.Since(start) > 0 {
			r.Fatalf("burst %d, %v late: %q said %v\nwant %q, %v", i, time.Since(start), b.Talker.User, got, want[i].user, want[i].frames)
		}
	}
	return bursts
}
