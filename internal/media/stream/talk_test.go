package stream_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/mediatest"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/media/stream"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mikey"
)

func say(talk *stream.Talk, frames []audio.Frame) error {
	for _, f := range frames {
		if err := talk.WriteFrame(f); err != nil {
			return err
		}
	}
	return nil
}

func is(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func errOf[T any](_ T, err error) error { return err }

func TestTalking(t *testing.T) {
	frames := mediatest.Sentence(audio.Mode1265)
	scenario(t, "paced, through changes of key", false, func(r *rig) {
		r.join()
		talk, start := r.talk(&floor.Granted{Duration: time.Minute}), time.Now()
		is(r, errOf(r.call.Talk(r.Context(), stream.TalkOptions{})), stream.ErrPressed)
		check(r, say(talk, frames[:5]))
		r.gmks.Add(mikey.NewKey(mikey.GMK))
		r.csks.Add(mikey.NewKey(mikey.CSK))
		check(r, errors.Join(say(talk, frames[5:]), talk.Close(), talk.Close()))
		r.expect(floor.TypeRelease)
		if got, packets := r.sent(); !slices.Equal(got, frames) || len(packets) != 20 || time.Since(start) != 38*audio.FrameDuration {
			r.Errorf("%d packets in %v: %v", len(packets), time.Since(start), got)
		}
		if is(r, talk.WriteFrame(frames[0]), stream.ErrReleased); talk.Limit() != time.Minute {
			r.Errorf("the limit is %v", talk.Limit())
		}
	})
	scenario(t, "the end of a broadcast does not overtake its speech", false, func(r *rig) {
		r.join()
		wait := r.press(r.Context(), stream.TalkOptions{Indicator: floor.BroadcastCall})
		r.expect(floor.TypeRequest)
		r.send(&floor.Granted{})
		talk := must(wait())
		check(r, talk.WriteFrame(frames[0]))
		sent := time.Now()
		if check(r, talk.Close()); time.Since(sent) != 250*time.Millisecond {
			r.Errorf("the release followed the last frame by %v", time.Since(sent))
		}
		r.expect(floor.TypeRelease)
	})
	scenario(t, "a late writer catches up only so far", false, func(r *rig) {
		r.join()
		talk := r.talk(&floor.Granted{})
		check(r, talk.WriteFrame(frames[0]))
		time.Sleep(time.Second)
		start := time.Now()
		if check(r, say(talk, frames[1:22])); time.Since(start) != 10*audio.FrameDuration {
			r.Errorf("21 frames took %v", time.Since(start))
		}
	})
	scenario(t, "speech after a stall is a new talkspurt", false, func(r *rig) {
		r.join()
		talk := r.talk(&floor.Granted{})
		check(r, say(talk, frames[:2]))
		time.Sleep(time.Second)
		check(r, say(talk, frames[2:4]))
		got, packets := r.sent()
		if !slices.Equal(got, frames[:4]) || !packets[0].Marker || packets[1].Marker || !packets[2].Marker || packets[3].Marker {
			r.Errorf("%v in %+v", got, packets)
		}
	})
	scenario(t, "mode-change-period", false, func(r *rig) {
		r.dial()
		x := r.offer(false)
		text := strings.ReplaceAll(string(x.Answer.Marshal()), "max-red=0", "mode-change-period=2")
		x.Answer = must(mcsdp.ParseAnswer(x.Offer, []byte(text)))
		r.answer(x)
		talk := r.talk(&floor.Granted{})
		low, high := mediatest.Frame(audio.Mode660), mediatest.Frame(audio.Mode1265)
		check(r, say(talk, []audio.Frame{low, high, high, low}))
		is(r, talk.WriteFrame(high), stream.ErrMode)
		check(r, say(talk, []audio.Frame{{}, high}))
	})
	scenario(t, "ptime, mode-set and hold", false, func(r *rig) {
		r.dial()
		x := r.offer(false)
		x.Answer.Speech.PacketTime, x.Answer.Speech.MaxPacketTime, x.Answer.Speech.Formats[0].Modes = 100, 80, 1<<audio.Mode1265
		r.answer(x)
		talk := r.talk(&floor.Granted{})
		is(r, talk.WriteFrame(mediatest.Frame(audio.Mode2385)), stream.ErrMode)
		check(r, errors.Join(say(talk, frames[:9]), talk.Close()))
		if got, packets := r.sent(); !slices.Equal(got, frames[:9]) || len(packets) != 3 {
			r.Errorf("%d packets: %v", len(packets), got)
		}
		r.expect(floor.TypeRelease)
		r.send(&floor.Idle{})
		x.Answer.Speech.Direction = mcsdp.Inactive
		r.answer(x)
		if check(r, say(r.talk(&floor.Granted{}), frames)); len(r.packets.take()) > 0 {
			r.Error("speech is sent on hold")
		}
	})
	scenario(t, "denied", false, func(r *rig) {
		r.join()
		wait := r.press(r.Context(), stream.TalkOptions{Priority: 200, Indicator: floor.EmergencyCall, Alias: "sip:commander@example.org"})
		if m := r.expect(floor.TypeRequest)[0].Message.(*floor.Request); m.Priority != 9 || m.Indicator != floor.EmergencyCall || m.Alias == "" {
			r.Errorf("sent %v", m)
		}
		r.send(&floor.Deny{Cause: floor.DenyReceiveOnly})
		if denied, ok := errors.AsType[*stream.DeniedError](errOf(wait())); !ok || denied.Cause != floor.DenyReceiveOnly {
			r.Errorf("got %v", denied)
		}
	})
	scenario(t, "timed out", false, func(r *rig) {
		r.join()
		is(r, errOf(r.call.Talk(r.Context(), stream.TalkOptions{})), stream.ErrTimedOut)
		r.expect(floor.TypeRequest, floor.TypeRequest, floor.TypeRequest)
	})
	scenario(t, "queued, then cancelled", false, func(r *rig) {
		r.join()
		ctx, cancel := context.WithCancel(r.Context())
		wait := r.press(ctx, stream.TalkOptions{})
		r.send(&floor.QueuePositionInfo{Position: 2})
		r.call.AskPosition()
		cancel()
		is(r, errOf(wait()), context.Canceled)
		is(r, errOf(r.call.Talk(ctx, stream.TalkOptions{})), context.Canceled)
		r.expect(floor.TypeRequest, floor.TypeQueuePositionRequest, floor.TypeRelease)
		if e := r.events.take()[0]; e.Kind != floor.EventQueued || e.Position != 2 {
			r.Errorf("got %+v", e)
		}
	})
	scenario(t, "not to be queued", false, func(r *rig) {
		r.join()
		wait := r.press(r.Context(), stream.TalkOptions{NoQueue: true})
		r.send(&floor.QueuePositionInfo{Position: 1})
		r.expect(floor.TypeRequest, floor.TypeRelease)
		_, denied := errors.AsType[*stream.DeniedError](errOf(wait()))
		if events := r.events.take(); !denied || len(events) != 1 || events[0].Kind != floor.EventDenied {
			r.Errorf("denied: %v, with %+v", denied, events)
		}
	})
	scenario(t, "the call ends during a request", false, func(r *rig) {
		r.join()
		wait := r.press(r.Context(), stream.TalkOptions{})
		r.call.Stop()
		is(r, errOf(wait()), stream.ErrEnded)
		is(r, errOf(r.call.Talk(r.Context(), stream.TalkOptions{})), stream.ErrEnded)
	})
	scenario(t, "the session closes during a frame", false, func(r *rig) {
		r.join()
		talk := r.talk(&floor.Granted{})
		time.AfterFunc(50*time.Millisecond, func() { _ = r.session.Close() })
		is(r, say(talk, frames), stream.ErrEnded)
		is(r, talk.Close(), stream.ErrEnded)
	})
	scenario(t, "granted in the answer", false, func(r *rig) {
		r.dial()
		check(r, r.call.PressImplicitly(stream.TalkOptions{}))
		x := r.offer(true)
		x.Offer.Control.Granted, x.Answer.Control.Granted, x.Answer.Control.SSRC = true, true, new(uint32(77))
		r.answer(x)
		check(r, must(r.call.Talk(r.Context(), stream.TalkOptions{})).WriteFrame(frames[0]))
		if _, packets := r.sent(); packets[0].SSRC != 77 || len(r.messages.take()) > 0 {
			r.Errorf("sent %+v", packets)
		}
	})
	scenario(t, "an upgrade asks for the floor", false, func(r *rig) {
		r.join()
		check(r, r.call.PressImplicitly(stream.TalkOptions{Indicator: floor.EmergencyCall}))
		x := r.offer(true)
		x.Answer.Control.SSRC = new(uint32(77))
		r.answer(x)
		r.send(&floor.Granted{})
		check(r, must(r.call.Talk(r.Context(), stream.TalkOptions{})).WriteFrame(frames[0]))
		if _, packets := r.sent(); packets[0].SSRC != 77 || len(r.messages.take()) > 0 {
			r.Errorf("sent %+v", packets)
		}
	})
}

func TestPeerQuirks(t *testing.T) {
	frame := mediatest.Frame(audio.Mode660)
	scenario(t, "mc-granted-not-offered", false, func(r *rig) {
		r.dial()
		check(r, r.call.PressImplicitly(stream.TalkOptions{}))
		x := r.offer(true)
		x.Answer.Control.Granted = true
		r.answer(x)
		is(r, errOf(r.call.Talk(r.Context(), stream.TalkOptions{})), stream.ErrTimedOut)
	})
	scenario(t, "granted-overtakes-200", false, func(r *rig) {
		r.dial()
		check(r, r.call.PressImplicitly(stream.TalkOptions{}))
		x, wait := r.offer(true), r.press(r.Context(), stream.TalkOptions{})
		r.send(&floor.Granted{WantAck: true})
		r.answer(x)
		check(r, errOf(wait()))
		r.expect(floor.TypeAck)
	})
	scenario(t, "let-go-before-answer", false, func(r *rig) {
		r.dial()
		check(r, r.call.PressImplicitly(stream.TalkOptions{}))
		x := r.offer(true)
		r.call.Release()
		r.expect()
		r.answer(x)
		r.expect(floor.TypeRelease)
	})
	scenario(t, "connect-overtakes-200", true, func(r *rig) {
		x := r.offer(false)
		r.send(&floor.Connect{WantAck: true, SessionID: "sip:1@example.org", Group: fire})
		r.answer(x)
		must(r.incoming.take()[0].Accept(r.callConfig()))
		r.expect(floor.TypeAcknowledge)
	})
	scenario(t, "assigned-ssrcs", false, func(r *rig) {
		r.dial()
		x := r.offer(false)
		x.Answer.Control.FloorSSRC = new(uint32(55))
		r.answer(x)
		talk := r.talk(&floor.Granted{SSRC: floor.Some(uint32(66))})
		check(r, errors.Join(talk.WriteFrame(frame), talk.Close()))
		if _, packets := r.sent(); packets[0].SSRC != 66 || r.expect(floor.TypeRelease)[0].SSRC != 55 {
			r.Error("an assigned SSRC is not used")
		}
	})
	scenario(t, "one-ssrc-for-both", false, func(r *rig) {
		r.join()
		talk := r.talk(&floor.Granted{})
		check(r, errors.Join(talk.WriteFrame(frame), talk.Close()))
		if _, packets := r.sent(); packets[0].SSRC != r.expect(floor.TypeRelease)[0].SSRC {
			r.Error("the SSRCs differ")
		}
	})
	scenario(t, "bare-floor-messages-in-one-datagram", true, func(r *rig) {
		r.answer(r.offer(false))
		var datagram []byte
		for _, m := range []floor.Message{&floor.Connect{SessionID: "sip:1@example.org"}, &floor.Taken{User: medic2}} {
			datagram = must(floor.Packet{SSRC: 1, Message: m}.AppendBinary(datagram))
		}
		check(r, r.control.Send(must(r.srtcp.Seal(datagram)))) // which hides both names
		must(r.incoming.take()[0].Accept(r.callConfig()))
		r.relay(r.talker(medic2, 7).burst([]audio.Frame{frame})...)
		r.send(&floor.Idle{})
		r.heard(said{medic2, []audio.Frame{frame}})
	})
	scenario(t, "call-ends-with-timers-running", true, func(r *rig) {
		r.answer(r.offer(false))
		r.dial()
		r.call.Answered()
		wait := r.press(r.Context(), stream.TalkOptions{})
		r.send(&floor.Disconnect{})
		is(r, errOf(wait()), stream.ErrEnded)
		time.Sleep(time.Minute)
		r.expect(floor.TypeRequest)
	})
}

func TestSecurity(t *testing.T) {
	frames := mediatest.Speech(audio.Mode660, 10)
	scenario(t, "no-speech-after-revoke", false, func(r *rig) {
		r.dial()
		x := r.offer(false)
		x.Answer.Speech.PacketTime = 40
		r.answer(x)
		talk := r.talk(&floor.Granted{})
		time.AfterFunc(50*time.Millisecond, func() { r.post(&floor.Revoke{Cause: floor.RevokePreempted}) })
		err := say(talk, frames)
		if revoked, ok := errors.AsType[*stream.RevokedError](err); !ok || revoked.Cause != floor.RevokePreempted {
			r.Fatalf("got %v", err)
		}
		<-talk.Done()
		is(r, talk.Err(), err)
		r.expect(floor.TypeRelease)
		r.send(&floor.Idle{})

		// Neither the old handle nor its unsent frame has a part in the next turn.
		next := r.talk(&floor.Granted{})
		is(r, talk.WriteFrame(frames[4]), err)
		is(r, talk.Close(), err)
		r.expect()
		if got, _ := r.sent(); !slices.Equal(got, frames[:2]) {
			r.Errorf("sent %v", got)
		}
		check(r, errors.Join(next.WriteFrame(frames[5]), next.Close()))
		if got, _ := r.sent(); !slices.Equal(got, frames[5:6]) {
			r.Errorf("sent %v", got)
		}
	})
	scenario(t, "peer-in-clear", false, func(r *rig) {
		r.join()
		wait := r.press(r.Context(), stream.TalkOptions{})
		r.srtcp.Keys = nil
		r.send(&floor.Granted{})
		err := errOf(wait())
		is(r, err, stream.ErrTimedOut)
		is(r, err, media.ErrAuthentication)
		a := r.talker(medic2, 7)
		a.Protection.Keys = nil
		r.relay(a.burst(frames)...)
		r.heard()
	})
	scenario(t, "key-withdrawn", false, func(r *rig) {
		r.join()
		talk := r.talk(&floor.Granted{})
		r.gmks.Clear()
		r.csks.Clear()
		is(r, talk.WriteFrame(frames[0]), mikey.ErrErased)
		check(r, talk.Close())
		is(r, errOf(r.call.Talk(r.Context(), stream.TalkOptions{})), mikey.ErrErased)
		if r.expect(); len(r.packets.take()) > 0 {
			r.Error("speech is sent without a key")
		}
	})
	t.Run("no-speech-without-grant-and-no-nonce-twice", testStorm)
}
