package stream_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/e2e/mediatest"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/media/stream"
	"github.com/mcpttgo/mcptt-go/internal/sim/impair"
	"github.com/mcpttgo/mcptt-go/internal/sim/mediaserver"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/transport"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// radio is a session with the simulated media server.
type radio struct {
	*stream.Session
	user  mcid.User
	leg   *mediaserver.Leg
	offer *mcsdp.Description
	// floorSSRC, if set, replaces the mc_floor_ssrc of the offers.
	floorSSRC *uint32
}

func newRadio(t testing.TB, server *mediaserver.Server, user mcid.User, ice mediaserver.ICEMode, config stream.Config) *radio {
	config.Addr = loopback
	r := &radio{Session: must(stream.Open(t.Context(), config)), user: user}
	r.leg = must(server.OpenLeg(mediaserver.LegConfig{Addr: loopback, User: user, ICE: ice}))
	r.leg.SetKey(must(config.FloorKeys.Current()))
	t.Cleanup(func() { _ = r.Close() })
	return r
}

// exchange makes an offer, as text, and reports whether another is needed.
func (r *radio) exchange(t testing.TB, change func(answer *mcsdp.Description)) bool {
	r.offer = newOffer()
	r.DescribeOffer(r.offer)
	r.offer.Control.FloorSSRC = cmp.Or(r.floorSSRC, r.offer.Control.FloorSSRC)
	check(t, r.leg.TakeOffer(must(mcsdp.Parse(r.offer.Marshal()))))
	answer := must(mcsdp.ParseAnswer(r.offer, r.leg.Answer().Marshal()))
	if change != nil {
		change(answer)
	}
	check(t, r.Negotiate(stream.Exchange{Offer: r.offer, Answer: answer, Offerer: true}))
	return must(r.CheckPaths(t.Context()))
}

func (r *radio) join(t testing.TB, call *mediaserver.Call, config stream.CallConfig) *stream.Call {
	config.Floor.User, config.Group = r.user, fire
	c := must(r.NewCall(config))
	c.Answered()
	check(t, call.Join(r.leg, mediaserver.Member{MaxPriority: 250, Queueing: true}, false))
	return c
}

// overICE has two radios talk over sessions set up with ICE, before and after each
// side has made a new offer.
func overICE(t *testing.T, network transport.Network, mode mediaserver.ICEMode, ice media.ICEConfig) {
	server := mediaserver.New(mediaserver.Config{Network: network})
	defer server.Close()
	call, gmk := server.NewCall(mediaserver.CallConfig{}), media.OneKey(mikey.NewKey(mikey.GMK))
	var radios []*radio
	var calls []*stream.Call
	bursts := make(chan *stream.Burst, 8)
	for _, user := range []mcid.User{engine1, medic2} {
		r := newRadio(t, server, user, mode, stream.Config{
			Network: network, Ledger: &media.Ledger{}, FloorKeys: media.OneKey(mikey.NewKey(mikey.CSK)), PreEstablished: true, ICE: &ice,
		})
		defer r.Close()
		reoffer := r.exchange(t, nil)
		speech, control := r.Paths()
		if reoffer || speech.Default != (mode != mediaserver.ICENone) || speech.Relayed != ice.RelayOnly || control.Relayed != ice.RelayOnly {
			t.Fatalf("reoffer: %v, with %+v and %+v", reoffer, speech, control)
		}
		radios = append(radios, r)
		calls = append(calls, r.join(t, call, stream.CallConfig{Speech: media.Protection{Keys: gmk}, OnBurst: func(b *stream.Burst) { bursts <- b }}))
	}
	for i, r := range radios {
		frames, talk := mediatest.Speech(audio.Mode1265, 5), must(calls[i].Talk(t.Context(), stream.TalkOptions{}))
		check(t, say(talk, frames))
		b := <-bursts
		for _, want := range frames {
			if got := must(b.ReadFrame()); got != want {
				t.Fatalf("heard %v", got)
			}
		}
		check(t, talk.Close())

		r.exchange(t, nil)
		offer := must(mcsdp.Parse(r.leg.Reoffer().Marshal()))
		answer := mcsdp.Answer(offer)
		check(t, r.DescribeAnswer(t.Context(), offer, answer))
		answer.Control.Queueing = true
		check(t, errors.Join(r.leg.TakeAnswer(answer), r.Negotiate(stream.Exchange{Offer: offer, Answer: answer})))
	}
}

func TestICE(t *testing.T) {
	for name, mode := range map[string]mediaserver.ICEMode{"lite": mediaserver.ICELite, "full": mediaserver.ICEFull, "none": mediaserver.ICENone} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { overICE(t, mediatest.NewNetwork(nil), mode, media.ICEConfig{}) })
		})
	}
	t.Run("not the default pair, then a restart", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			network := mediatest.NewNetwork(nil)
			server := mediaserver.New(mediaserver.Config{Network: network})
			defer server.Close()
			keys := media.OneKey(mikey.NewKey(mikey.CSK))
			r := newRadio(t, server, engine1, mediaserver.ICELite, stream.Config{Network: network, Ledger: &media.Ledger{}, FloorKeys: keys, ICE: &media.ICEConfig{}})
			if !r.exchange(t, func(answer *mcsdp.Description) { answer.Speech.Addr = answer.Control.Addr }) || r.exchange(t, nil) {
				t.Fatal("exactly one new offer is needed")
			}

			other, offer := must(stream.Open(t.Context(), stream.Config{Addr: loopback, Network: network, Ledger: &media.Ledger{}, ICE: &media.ICEConfig{}})), newOffer()
			defer other.Close()
			other.DescribeOffer(offer)
			answer := mcsdp.Answer(offer)
			check(t, r.DescribeAnswer(t.Context(), offer, answer))
			check(t, r.Negotiate(stream.Exchange{Offer: offer, Answer: answer}))
			check(t, other.Negotiate(stream.Exchange{Offer: offer, Answer: answer, Offerer: true}))
			go func() { _, _ = other.CheckPaths(t.Context()) }()
			must(r.CheckPaths(t.Context()))
			if speech, _ := r.Paths(); speech.Remote != offer.Speech.Addr || answer.Speech.Ufrag == r.offer.Speech.Ufrag {
				t.Errorf("after the restart the path is %+v", speech)
			}
		})
	})
}

// testStorm has three radios press, pre-empt and let go at random on a bad network,
// through several calls and sessions under the same keys, and watches the wire.
func testStorm(t *testing.T) {
	for seed := range uint64(12) {
		synctest.Test(t, func(t *testing.T) { storm(t, seed) })
	}
}

// watch is what the wire must respect for one user.
type watch struct {
	user      mcid.User
	ledger    media.Ledger
	csk       media.Keys
	permitted atomic.Bool
}

func storm(t *testing.T, seed uint64) {
	var owners sync.Map // from the address of a client's socket to its watch
	nonces, packets := map[string]string{}, 0
	network := mediatest.NewNetwork(func(d mediatest.Datagram) {
		p, end := d.Data, len(d.Data)
		w, fromClient := owners.Load(d.From)
		var nonce string
		switch {
		case p[1] == 204: // RTCP APP, in either direction: SSRC, index and MKI
			nonce = fmt.Sprintf("%x %x", p[4:8], p[end-8:])
		case fromClient: // SSRC, sequence number, MKI and ROC
			nonce = fmt.Sprintf("%x %x %x", p[8:12], p[2:4], p[end-12:])
			if packets++; !w.(*watch).permitted.Load() {
				t.Errorf("seed %d: %s speaks without the floor", seed, w.(*watch).user)
			}
		default:
			return
		}
		if first, used := nonces[nonce]; used && first != string(p) { // the faults repeat whole datagrams
			t.Errorf("seed %d: nonce %s is used twice", seed, nonce)
		}
		nonces[nonce] = string(p)
	})
	server := mediaserver.New(mediaserver.Config{Network: network})
	defer server.Close()
	bad := impair.Impairment{Loss: 0.1, Duplication: 0.05, Reordering: 0.1, Jitter: 30 * time.Millisecond}
	server.SetFaults(impair.Faults{Seed: seed, Uplink: bad, Downlink: bad})
	gmk, watches := media.OneKey(mikey.NewKey(mikey.GMK)), []*watch{{user: engine1}, {user: medic2}, {user: dispatch}}
	for _, w := range watches {
		w.csk = media.OneKey(mikey.NewKey(mikey.CSK))
	}

	var speakers sync.Map // from a frame to who wrote it
	var listeners sync.WaitGroup
	for session := range uint64(2) {
		var radios []*radio
		for _, w := range watches {
			r := newRadio(t, server, w.user, mediaserver.ICENone, stream.Config{Network: network, Ledger: &w.ledger, FloorKeys: w.csk, PreEstablished: true})
			// Both directions get the same SSRC.
			r.exchange(t, func(answer *mcsdp.Description) { r.floorSSRC = answer.Control.FloorSSRC })
			r.exchange(t, nil)
			owners.Store(r.offer.Speech.Addr, w)
			owners.Store(r.offer.Control.Addr, w)
			radios = append(radios, r)
		}
		for round := range uint64(2) {
			call := server.NewCall(mediaserver.CallConfig{NoAssignedSSRC: round == 1})
			var users sync.WaitGroup
			for i, r := range radios {
				w := watches[i]
				c := r.join(t, call, stream.CallConfig{
					Speech: media.Protection{Keys: gmk},
					OnFloor: func(e floor.Event) {
						if e.Kind == floor.EventGranted || e.Kind == floor.EventRevoked {
							w.permitted.Store(e.Kind == floor.EventGranted)
						}
					},
					OnBurst: func(b *stream.Burst) {
						listeners.Go(func() {
							for _, f := range slices.DeleteFunc(readAll(b), func(f audio.Frame) bool { return !f.Mode().IsSpeech() }) {
								if user, _ := speakers.Load(f); user == nil || b.Talker.User != "" && user != b.Talker.User {
									t.Errorf("seed %d: a frame of %v is in a burst of %s", seed, user, b.Talker.User)
								}
							}
						})
					},
				})
				users.Go(func() {
					defer c.Close()
					pressAtRandom(t, c, rand.New(rand.NewPCG(seed, session<<8|round<<4|uint64(i))), w, &speakers)
				})
			}
			users.Wait()
			call.Close()
			time.Sleep(time.Second)
		}
	}
	if listeners.Wait(); packets < 100 {
		t.Errorf("seed %d: only %d packets of speech", seed, packets)
	}
}

func pressAtRandom(t *testing.T, c *stream.Call, random *rand.Rand, w *watch, speakers *sync.Map) {
	for range 6 {
		time.Sleep(time.Duration(random.IntN(500)) * time.Millisecond)
		// Only the short waits may be cut off: every press has an outcome.
		patience := []time.Duration{10 * time.Millisecond, time.Minute, time.Minute}[random.IntN(3)]
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		talk, err := c.Talk(ctx, stream.TalkOptions{Priority: []uint8{0, 0, 220}[random.IntN(3)], NoQueue: random.IntN(4) == 0})
		cancel()
		if errors.Is(err, context.DeadlineExceeded) && patience == time.Minute {
			t.Errorf("a press of %s has no outcome", w.user)
		}
		if err == nil {
			frames := mediatest.Speech(audio.Mode660, random.IntN(25))
			for _, f := range frames {
				speakers.Store(f, w.user)
			}
			_, _ = say(talk, frames), talk.Close() // either may find the floor revoked
		}
		w.permitted.Store(false)
	}
}
