package stream_test

import (
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/e2e/mediatest"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// Whatever tells the talkers apart (the key, the SSRC or nothing but order), and
// however far speech and floor control drift, three bursts stay three.
func TestSpeechAndFloorControlDrift(t *testing.T) {
	type variant struct{ inClear, shortMKI, sameSSRC, noSSRC bool }
	for name, v := range map[string]variant{
		"by key": {}, "by key, one SSRC": {sameSSRC: true}, "short MKI": {shortMKI: true, sameSSRC: true},
		"by SSRC": {inClear: true}, "by order": {inClear: true, noSSRC: true},
	} {
		for _, drift := range []time.Duration{-190 * time.Millisecond, -50 * time.Millisecond, 0, 50 * time.Millisecond, 190 * time.Millisecond} {
			scenario(t, name+"/"+drift.String(), false, func(r *rig) {
				config := r.callConfig()
				a, b := r.talker(medic2, 7), r.talker(dispatch, 8)
				if v.sameSSRC {
					b.ssrc = a.ssrc
				}
				if a.Protection.ShortMKI = v.shortMKI; v.inClear {
					a.Protection, config.Speech = media.Protection{}, media.Protection{}
				}
				b.Protection = a.Protection
				r.call = must(r.session.NewCall(config))
				r.answer(r.offer(false))

				order := []*talker{a, a, b}
				go func() {
					time.Sleep(max(drift, 0))
					for _, talker := range order {
						taken := talker.taken()
						taken.SSRC.Present = !v.noSSRC
						r.post(taken)
						time.Sleep(38*audio.FrameDuration - 2*time.Millisecond)
						r.post(&floor.Idle{})
						time.Sleep(2 * time.Millisecond)
					}
				}()
				time.Sleep(max(-drift, 0) + time.Millisecond)
				var want []said
				for i, talker := range order {
					want = append(want, said{talker.User, mediatest.Sentence(audio.Mode(i))})
					r.relay(talker.burst(want[i].frames)...)
				}
				r.heard(want...)
			})
		}
	}
}

func TestListening(t *testing.T) {
	frames := mediatest.Speech(audio.Mode1265, 10)
	scenario(t, "before the answer", false, func(r *rig) {
		r.dial()
		x, a := r.offer(false), r.talker(medic2, 7)
		a.Protection.ShortMKI = true
		packets, taken := a.burst(frames), a.taken()
		taken.Alias = "sip:commander@example.org"
		r.relay(packets[:2]...)
		r.send(taken)
		r.relay(packets[2:4]...)
		check(r, r.session.Negotiate(x)) // in a provisional response
		r.relay(packets[4:6]...)
		r.call.Answered()
		r.relay(packets[6:]...)
		r.send(&floor.Idle{})
		if b := r.heard(said{medic2, frames})[0]; b.Talker.Alias != taken.Alias {
			r.Errorf("the talker is %+v", b.Talker)
		}
	})
	scenario(t, "the first frame is not delayed", false, func(r *rig) {
		r.join()
		a := r.talker(medic2, 7)
		r.send(a.taken())
		start := time.Now()
		check(r, r.speech.Send(a.burst(frames[:1])[0]))
		if f := must(r.bursts.take()[0].ReadFrame()); f != frames[0] || time.Since(start) > 0 {
			r.Errorf("got %v after %v", f, time.Since(start))
		}
	})
	scenario(t, "a whole burst behind its Idle", false, func(r *rig) {
		r.join()
		a := r.talker(medic2, 7)
		r.send(a.taken(), &floor.Idle{})
		r.relay(a.burst(frames)...)
		r.heard(said{medic2, frames})
	})
	scenario(t, "a burst read long after its Idle", false, func(r *rig) {
		r.join()
		a := r.talker(medic2, 7)
		r.send(a.taken(), &floor.Idle{})
		time.Sleep(time.Second)
		r.relay(a.burst(frames)...)
		r.heard(said{medic2, frames})
	})
	scenario(t, "ahead of its Taken, after a turn without speech", false, func(r *rig) {
		r.join()
		a, long := r.talker(medic2, 7), mediatest.Speech(audio.Mode1265, 30)
		packets := a.burst(long)
		r.send(a.taken(), &floor.Idle{})
		r.relay(packets[0])
		r.send(a.taken())
		r.relay(packets[1:]...)
		r.send(&floor.Idle{})
		r.heard(said{medic2, long})
	})
	scenario(t, "the tail behind the next burst", false, func(r *rig) {
		r.join()
		a := r.talker(medic2, 7)
		first, second := a.burst(frames[:5]), a.burst(frames[5:])
		r.send(a.taken())
		r.relay(first[:4]...)
		r.send(&floor.Idle{}, a.taken())
		r.relay(second[1], first[4], second[0], second[2], second[3], second[4])
		r.send(&floor.Idle{})
		r.heard(said{medic2, frames[:5]}, said{medic2, frames[5:]})
	})
	scenario(t, "a sender whose timestamps just run on", false, func(r *rig) {
		config := r.callConfig()
		config.Speech = media.Protection{}
		r.call = must(r.session.NewCall(config))
		r.answer(r.offer(false))
		a := r.talker(medic2, 7)
		a.Protection = config.Speech
		packets := a.burst(frames)
		packets[5][1] |= 0x80
		// Its clock is not exact either.
		binary.BigEndian.PutUint32(packets[2][4:], binary.BigEndian.Uint32(packets[2][4:])+64)
		r.send(a.taken())
		r.relay(packets[:5]...)
		r.send(&floor.Idle{}, &floor.Taken{User: dispatch, SSRC: floor.Some(a.ssrc)})
		r.relay(packets[5:]...)
		r.send(&floor.Idle{})
		r.heard(said{medic2, frames[:5]}, said{dispatch, frames[5:]})
	})
	scenario(t, "Taken is lost", false, func(r *rig) {
		r.join()
		r.relay(r.talker(medic2, 7).burst(frames)...)
		r.heard(said{"", frames})
	})
	scenario(t, "Idle is lost", false, func(r *rig) {
		r.join()
		a := r.talker(medic2, 7)
		r.send(a.taken())
		r.relay(a.burst(frames)...)
		time.Sleep(3 * time.Second) // T103 is 4 s
		r.heard(said{medic2, frames})
	})
	scenario(t, "a packet too late starts no burst", false, func(r *rig) {
		r.join()
		a := r.talker(medic2, 7)
		packets := a.burst(frames[:3])
		r.send(a.taken())
		r.relay(packets[0], packets[2])
		r.send(&floor.Idle{})
		time.Sleep(300 * time.Millisecond)
		r.relay(packets[1])
		r.heard(said{medic2, []audio.Frame{frames[0], audio.LostFrame(), frames[2]}})
	})
	scenario(t, "two talkers", false, func(r *rig) {
		r.join()
		other := mediatest.Speech(audio.Mode660, 40)
		a, b := r.talker(medic2, 7).burst(frames), r.talker(dispatch, 8).burst(other)
		r.send(&floor.Taken{Indicator: floor.MultiTalker, Users: []mcid.User{dispatch, medic2}, SSRCs: []uint32{8, 7}})
		for i := range a {
			r.relay(a[i], b[i])
		}
		r.send(&floor.ReleaseMultiTalker{User: medic2, Indicator: floor.MultiTalker})
		r.relay(b[len(a):]...)
		r.send(&floor.Idle{})
		r.heard(said{medic2, frames}, said{dispatch, other})
	})
	scenario(t, "the talker gets a new key first", false, func(r *rig) {
		r.join()
		a, fresh, long := r.talker(medic2, 7), mikey.NewKey(mikey.GMK), mediatest.Speech(audio.Mode885, 100)
		theirs := mediatest.NewKeys(must(r.gmks.Current()))
		a.Protection.Keys = theirs
		r.send(a.taken())
		r.relay(a.burst(long[:10])...)
		theirs.Add(fresh)
		r.relay(a.more(long[10:90])...)
		r.gmks.Add(fresh)
		r.relay(a.more(long[90:])...)
		r.send(&floor.Idle{})
		r.heard(said{medic2, long})
	})
	scenario(t, "a key that never comes", false, func(r *rig) {
		r.join()
		a := r.talker(medic2, 7)
		a.Protection.Keys = media.OneKey(mikey.NewKey(mikey.GMK))
		r.relay(a.burst(mediatest.Speech(audio.Mode660, 300))...)
		time.Sleep(time.Second)
		if r.heard(); r.call.Stats().PacketsRejected != 300 {
			r.Errorf("%+v", r.call.Stats())
		}
	})
	scenario(t, "a stuck listener", false, func(r *rig) {
		r.join()
		a, long := r.talker(medic2, 7), mediatest.Speech(audio.Mode660, 1100)
		r.send(a.taken())
		r.relay(a.burst(long)...)
		r.send(&floor.Idle{}, a.taken())
		r.relay(a.burst(frames)...)
		r.send(&floor.Idle{})
		bursts := r.heard(said{medic2, long[:1024]}, said{medic2, frames})
		if bursts[0].Dropped() != 76 || bursts[1].Dropped() != 0 || r.call.Stats().FramesDropped != 76 {
			r.Errorf("dropped %d and %d, %+v", bursts[0].Dropped(), bursts[1].Dropped(), r.call.Stats())
		}
	})
	scenario(t, "a slow listener", false, func(r *rig) {
		r.join()
		a, long := r.talker(medic2, 7), mediatest.Speech(audio.Mode660, 100)
		packets := a.burst(long)
		r.send(a.taken())
		r.relay(packets[:5]...)
		b := r.bursts.take()[0]
		got := []audio.Frame{must(b.ReadFrame()), must(b.ReadFrame())}
		r.relay(packets[5:]...)
		if r.call.Close(); !slices.Equal(append(got, readAll(b)...), long) {
			r.Error("frames changed places as the queue grew")
		}
	})
	scenario(t, "talkers are bounded", false, func(r *rig) {
		r.join()
		for ssrc := range uint32(100) {
			check(r, r.speech.Send(r.talker(medic2, ssrc).burst(frames[:1])[0]))
		}
		r.heard(slices.Repeat([]said{{"", frames[:1]}}, 32)...)
	})
}
