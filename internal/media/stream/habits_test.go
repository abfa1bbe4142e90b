package stream_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/mediatest"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mikey"
)

func TestClearSpeechIsReported(t *testing.T) {
	reports := func(r *rig, protection media.Protection, bursts ...[]audio.Frame) int {
		var reported log[bool]
		config := r.callConfig()
		config.OnClearSpeech = func() { reported.add(true) }
		r.call = must(r.session.NewCall(config))
		r.answer(r.offer(false))
		a := r.talker(medic2, 7)
		a.Protection = protection
		for _, frames := range bursts {
			r.relay(a.burst(frames)...)
			time.Sleep(10 * time.Second)
		}
		r.heard()
		return len(reported.take())
	}
	long := mediatest.Speech(audio.Mode1265, 200)
	for name, bursts := range map[string][][]audio.Frame{"once for many bursts": {long, long}, "for one frame": {long[:1]}} {
		scenario(t, name, false, func(r *rig) {
			if n := reports(r, media.Protection{}, bursts...); n != 1 {
				r.Errorf("%d reports", n)
			}
		})
	}
	scenario(t, "not for a key that is missing", false, func(r *rig) {
		if n := reports(r, media.Protection{Keys: media.OneKey(mikey.NewKey(mikey.GMK))}, long); n != 0 {
			r.Errorf("%d reports", n)
		}
	})
}

// requestMode has a listener in a clear call send a packet with a codec mode request.
func (r *rig) requestMode(from *talker, mode audio.Mode) {
	packet := from.more(mediatest.Speech(audio.Mode660, 1))[0]
	packet[12] = packet[12]&0x0f | byte(mode)<<4
	r.relay(packet)
}

func TestModeRequests(t *testing.T) {
	const low, middle, high = audio.Mode885, audio.Mode1265, audio.Mode1825
	join := func(r *rig, evenChanges bool) *talker {
		config := r.callConfig()
		config.Speech = media.Protection{}
		r.call = must(r.session.NewCall(config))
		x := r.offer(false)
		x.Answer.Speech.Formats[0].Modes, x.Answer.Speech.Formats[0].EvenChanges = 1<<low|1<<middle|1<<high, evenChanges
		r.answer(x)
		a := r.talker(medic2, 7)
		a.Protection = media.Protection{}
		a.burst(nil)
		return a
	}
	scenario(t, "each holds until the next", false, func(r *rig) {
		a := join(r, false)
		talk := r.talk(&floor.Granted{})
		for _, c := range []struct {
			request, want audio.Mode
			requested     audio.ModeSet
		}{
			{audio.NoData, high, 0},
			{middle, middle, 1<<low | 1<<middle},
			{audio.Mode660, middle, 1<<low | 1<<middle}, // outside the mode-set
			{audio.SID, middle, 1<<low | 1<<middle},
			{low, low, 1 << low},
			{audio.NoData, high, 0},
		} {
			r.requestMode(a, c.request)
			if _, requested := r.call.Modes(); talk.Mode(audio.Mode2385) != c.want || requested != c.requested {
				r.Errorf("after a request for %v: %v, of %v", c.request, talk.Mode(audio.Mode2385), requested)
			}
		}
		if got := []audio.Mode{talk.Mode(audio.Mode1585), talk.Mode(audio.Mode660)}; !slices.Equal(got, []audio.Mode{middle, low}) {
			r.Errorf("preferences give %v", got)
		}
	})
	scenario(t, "a recording is still sent", false, func(r *rig) {
		r.requestMode(join(r, false), low)
		talk := r.talk(&floor.Granted{})
		check(r, errors.Join(say(talk, mediatest.Speech(high, 3)), talk.Close()))
		if n := len(r.packets.take()); n != 3 {
			r.Errorf("%d packets", n)
		}
	})
	scenario(t, "the mode changes only when it may", false, func(r *rig) {
		a := join(r, true)
		talk := r.talk(&floor.Granted{})
		var got []audio.Mode
		for _, request := range []audio.Mode{high, middle, low, low} {
			r.requestMode(a, request)
			got = append(got, talk.Mode(high))
			check(r, talk.WriteFrame(mediatest.Frame(talk.Mode(high))))
		}
		if !slices.Equal(got, []audio.Mode{high, middle, middle, low}) {
			r.Errorf("sent %v", got)
		}
	})
}
