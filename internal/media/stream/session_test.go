package stream_test

import (
	"errors"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/e2e/mediatest"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/media/stream"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/transport"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mikey"
)

func connect(id string) *floor.Connect {
	return &floor.Connect{WantAck: true, SessionType: floor.PrearrangedSession, SessionID: "sip:" + id + "@example.org", Group: fire}
}

func TestPreEstablished(t *testing.T) {
	frames := mediatest.Speech(audio.Mode1265, 10)
	scenario(t, "calls in turn share nothing", true, func(r *rig) {
		r.answer(r.offer(false))
		a := r.talker(medic2, 7)
		first := a.burst(frames)
		r.relay(first[0]) // ahead of the Connect
		r.send(connect("1"), a.taken())
		r.relay(first[1])
		is(r, errOf(r.session.NewCall(r.callConfig())), stream.ErrBusy)
		old := must(r.incoming.take()[0].Accept(r.callConfig()))
		r.relay(first[2:5]...)
		r.send(&floor.Disconnect{WantAck: true, SessionID: connect("1").SessionID})
		r.expect(floor.TypeAcknowledge, floor.TypeAcknowledge)
		if !r.session.Free() || len(r.disconnects.take()) != 1 {
			r.Fatal("the call has not ended")
		}

		r.relay(first[5])
		r.send(&floor.Granted{}, connect("2"))
		r.call = must(r.incoming.take()[0].Accept(r.callConfig()))
		old.Close()
		r.relay(first[6])
		r.send(a.taken())
		r.relay(a.burst(frames[7:])...)
		r.send(&floor.Idle{})
		r.heard(said{medic2, frames[:5]}, said{medic2, frames[7:]})
		if r.expect(floor.TypeAcknowledge); r.session.Free() || r.call.FloorState() != floor.NoPermission {
			r.Errorf("the second call is %v", r.call.FloorState())
		}
	})
	scenario(t, "started by REFER", true, func(r *rig) {
		r.answer(r.offer(false))
		config, confirmed := r.callConfig(), log[*floor.Connect]{}
		config.OnConnect = confirmed.add
		r.call = must(r.session.NewCall(config))
		check(r, r.call.PressImplicitly(stream.TalkOptions{}))
		r.send(&floor.Granted{}, connect("1"), connect("1"))
		r.call.Answered()
		talk := must(r.call.Talk(r.Context(), stream.TalkOptions{}))
		r.expect(floor.TypeAcknowledge, floor.TypeAcknowledge)
		r.call.Stop()
		if is(r, talk.WriteFrame(frames[0]), stream.ErrEnded); r.session.Free() || len(confirmed.take()) != 1 {
			r.Error("free before the REFER that leaves is answered")
		}
		if r.call.Close(); !r.session.Free() {
			r.Error("not free after the call")
		}
	})
	scenario(t, "refused or withdrawn", true, func(r *rig) {
		r.answer(r.offer(false))
		r.send(connect("1"))
		r.incoming.take()[0].Refuse(floor.ReasonBusy)
		if m := r.expect(floor.TypeAcknowledge)[0].Message.(*floor.Acknowledge); m.Reason != floor.ReasonBusy {
			r.Errorf("sent %v", m)
		}
		r.send(connect("2"), &floor.Disconnect{}, connect("3"))
		calls := r.incoming.take()
		<-calls[0].Withdrawn()
		is(r, errOf(calls[0].Accept(r.callConfig())), stream.ErrEnded)
		calls[0].Refuse(floor.ReasonBusy)
		r.expect()
		check(r, r.session.Close())
		<-calls[1].Withdrawn()
		is(r, errOf(r.session.NewCall(r.callConfig())), stream.ErrEnded)
	})
}

func TestLaterExchanges(t *testing.T) {
	scenario(t, "the server moves", false, func(r *rig) {
		r.join()
		var moved log[[]byte]
		flow := must(media.OpenFlow(media.FlowConfig{Addr: loopback, Network: r.network, OnPacket: moved.add}))
		defer flow.Close()
		talk, offer := r.talk(&floor.Granted{}), r.offer(false).Answer
		offer.Speech.Addr = flow.Local()
		answer := mcsdp.Answer(offer)
		check(r, r.session.DescribeAnswer(r.Context(), offer, answer))
		check(r, r.session.Negotiate(stream.Exchange{Offer: offer, Answer: answer}))
		flow.SetPeer(answer.Speech.Addr)
		check(r, talk.WriteFrame(audio.LostFrame()))
		if len(moved.take()) != 1 || len(r.packets.take()) != 0 || answer.Control.FloorSSRC != nil {
			r.Errorf("speech has not followed %+v", answer)
		}
	})
	scenario(t, "unusable offers change nothing", false, func(r *rig) {
		r.join()
		noControl, otherFamily := r.offer(false).Answer, r.offer(false).Answer
		noControl.Control = nil
		otherFamily.Speech.Addr = netip.AddrPortFrom(netip.IPv6Loopback(), 4000)
		for _, offer := range []*mcsdp.Description{noControl, otherFamily} {
			is(r, r.session.DescribeAnswer(r.Context(), offer, mcsdp.Answer(offer)), mcsdp.ErrUnusable)
			is(r, r.session.Negotiate(stream.Exchange{Offer: offer, Answer: mcsdp.Answer(offer)}), mcsdp.ErrUnusable)
		}
		r.talk(&floor.Granted{})
	})
}

// duplex joins two sessions in a private call without floor control.
func duplex(t testing.TB, network transport.Network, keys media.Keys, format mcsdp.Format) (calls [2]*stream.Call, bursts [2]chan *stream.Burst) {
	users, offer := [2]mcid.User{engine1, medic2}, newOffer()
	offer.Control, offer.Speech.Formats[0] = nil, format
	answer := mcsdp.Answer(offer)
	var sessions [2]*stream.Session
	for i := range sessions {
		sessions[i] = must(stream.Open(t.Context(), stream.Config{Addr: loopback, Network: network, Ledger: &media.Ledger{}}))
		t.Cleanup(func() { _ = sessions[i].Close() })
		bursts[i] = make(chan *stream.Burst, 16)
		calls[i] = must(sessions[i].NewCall(stream.CallConfig{
			Floor: floor.Config{User: users[i]}, Peer: users[1-i], FullDuplex: true,
			Speech: media.Protection{Keys: keys, OwnPCK: i == 0}, OnBurst: func(b *stream.Burst) { bursts[i] <- b },
		}))
	}
	sessions[0].DescribeOffer(offer)
	check(t, sessions[1].DescribeAnswer(t.Context(), offer, answer))
	for i := range sessions {
		check(t, sessions[i].Negotiate(stream.Exchange{Offer: offer, Answer: answer, Offerer: i == 0}))
		calls[i].Answered()
	}
	return calls, bursts
}

func TestFullDuplexInEveryMode(t *testing.T) {
	for _, aligned := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			calls, bursts := duplex(t, mediatest.NewNetwork(nil), media.OneKey(mikey.NewKey(mikey.PCK)), mcsdp.Format{PayloadType: 100, OctetAligned: aligned})
			var spoken [2][][]audio.Frame
			for i, call := range calls {
				for mode := range audio.SID {
					spoken[i] = append(spoken[i], mediatest.Sentence(mode))
				}
				go func() {
					for _, frames := range spoken[i] {
						talk := must(call.Talk(t.Context(), stream.TalkOptions{}))
						if err := errors.Join(say(talk, frames), talk.Close()); err != nil {
							t.Error(err)
						}
					}
				}()
			}
			for i, user := range []mcid.User{engine1, medic2} {
				for _, want := range spoken[i] {
					b := <-bursts[1-i]
					if got := readAll(b); b.Talker.User != user || !slices.Equal(got, want) {
						t.Errorf("%s said %v, want %v", b.Talker.User, got, want)
					}
				}
			}
			if time.Sleep(time.Minute); len(bursts[0])+len(bursts[1]) > 0 {
				t.Error("there are more bursts than turns")
			}
		})
	}
}
