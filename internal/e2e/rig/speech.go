package rig

import (
	"fmt"
	"testing"

	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

// Speech returns n frames of 12.65 kbit/s that all differ, also from those of another seed.
func Speech(seed byte, n int) []audio.Frame {
	frames := make([]audio.Frame, n)
	for i := range frames {
		data := make([]byte, (audio.Mode1265.Bits()+7)/8)
		data[0], data[1], data[2] = seed, byte(i), byte(i>>8)
		var err error
		if frames[i], err = audio.NewFrame(audio.Mode1265, data); err != nil {
			panic(fmt.Sprint("rig: ", err))
		}
	}
	return frames
}

// Say takes the floor, speaks the frames, and lets go.
func Say(t testing.TB, call *mcptt.Call, frames []audio.Frame) {
	t.Helper()
	talk, err := call.Talk(Context(t), mcptt.TalkOptions{})
	Check(t, err)
	for _, f := range frames {
		Check(t, talk.WriteFrame(f))
	}
	Check(t, talk.Close())
}
