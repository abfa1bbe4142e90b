package main

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

const (
	// turn is how long one talker speaks, and how long the group then rests.
	turn = time.Second
	// patience is how long a grant is waited for, and after the last turn a missing frame.
	patience = 5 * time.Second
)

// speech is what is said in a turn: frames of 12.65 kbit/s that all differ.
type speech []audio.Frame

func newSpeech() speech {
	s := make(speech, turn/audio.FrameDuration)
	for i := range s {
		data := make([]byte, (audio.Mode1265.Bits()+7)/8)
		data[0] = byte(i)
		s[i], _ = audio.NewFrame(audio.Mode1265, data) // the length is the mode's
	}
	return s
}

// listen counts the frames that come intact, once and in order.
func (f *fleet) listen(b *mcptt.Burst) {
	rest := f.speech
	for frame, err := b.ReadFrame(); err == nil; frame, err = b.ReadFrame() {
		if i := slices.Index(rest, frame); i >= 0 {
			rest = rest[i+1:]
			f.heard.Add(1)
		}
	}
}

// talk spreads the groups' turns evenly over time, and returns when the last has been heard.
func (f *fleet) talk(ctx context.Context, calls [][]*mcptt.Call, duration time.Duration) error {
	f.progress.Printf("all are in a call; talking for %v", duration)
	start := time.Now()
	defer f.report(func() string {
		return fmt.Sprintf("%v: %d frames heard", time.Since(start).Round(time.Second), f.heard.Load())
	})()
	var groups sync.WaitGroup
	for g, members := range calls {
		groups.Go(func() {
			// The odd milliseconds keep the groups' frames out of step, as those of real talkers are.
			at := (2*turn + audio.FrameDuration) * time.Duration(g) / time.Duration(len(calls))
			for i := 0; at < duration && sleepUntil(ctx, start.Add(at)) == nil; i, at = i+1, at+2*turn {
				frames := f.speech[:(min(turn, duration-at)-1)/audio.FrameDuration+1]
				f.expected.Add(int64(len(frames) * (len(members) - 1)))
				if err := f.say(ctx, members[i%len(members)], frames); err != nil && ctx.Err() == nil {
					f.fault(fmt.Errorf("%s: %w", groupID(g), err))
				}
			}
		})
	}
	groups.Wait()
	for end := time.Now().Add(patience); f.heard.Load() < f.expected.Load() && time.Now().Before(end) && ctx.Err() == nil; {
		time.Sleep(audio.FrameDuration)
	}
	return context.Cause(ctx)
}

// say takes one turn. A press that fails counts with the time that it took.
func (f *fleet) say(ctx context.Context, call *mcptt.Call, frames speech) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	pressed := time.Now()
	talk, err := call.Talk(ctx, mcptt.TalkOptions{})
	waited := time.Since(pressed)
	f.mu.Lock()
	f.access = append(f.access, waited)
	f.mu.Unlock()
	if err != nil {
		return err
	}
	for _, frame := range frames {
		if err := talk.WriteFrame(frame); err != nil {
			_ = talk.Close()
			return err
		}
	}
	return talk.Close()
}
