package media_test

import (
	"encoding/binary"
	"errors"
	"slices"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/mediatest"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// stepBack returns the packets with those from one on numbered 50 lower, and their timestamps moved.
func stepBack(packets [][]byte, from int, samples int32) (changed [][]byte) {
	for i, p := range packets {
		p = slices.Clone(p)
		if i >= from {
			binary.BigEndian.PutUint16(p[2:], binary.BigEndian.Uint16(p[2:])-50)
			binary.BigEndian.PutUint32(p[4:], binary.BigEndian.Uint32(p[4:])+uint32(samples))
		}
		changed = append(changed, p)
	}
	return changed
}

func TestSequenceRestart(t *testing.T) {
	frames := mediatest.Speech(audio.Mode1265, 140)
	p := send(newSender(efficient, media.Protection{}), frames...)
	stepped := stepBack(p, 60, 0)
	for name, packets := range map[string][][]byte{
		"after the first packet":         stepBack(p, 1, 0),
		"onto numbers that were used":    stepped,
		"for the last packet":            stepBack(p, 139, 0),
		"twice":                          stepBack(stepped, 65, 0),
		"with the timestamps":            stepBack(p, 60, -50*media.FrameSamples),
		"with a new clock":               stepBack(p, 10, 1<<30),
		"the new run is out of order":    slices.Concat(stepped[:60], stepped[61:62], stepped[60:61], stepped[62:]),
		"the old run is overtaken":       slices.Concat(stepped[:59], stepped[60:61], stepped[59:60], stepped[61:]),
		"a copy from the old run":        slices.Concat(stepped[:70], stepped[59:60], stepped[70:]),
		"no restart, but copies":         slices.Concat(p[:60], p[10:30], p[60:], p[130:]),
		"no restart, but a stray packet": slices.Concat(p[:60], stepped[61:62], p[60:]),
	} {
		t.Run(name, func(t *testing.T) { expect(t, newReceiver(nil), packets, frames) })
	}
	t.Run("no restart, but late packets", func(t *testing.T) {
		want := slices.Concat(frames[:10], slices.Repeat([]audio.Frame{audio.LostFrame()}, 5), frames[15:])
		expect(t, newReceiver(nil), slices.Concat(p[:10], p[15:60], p[10:15], p[60:]), want)
	})
	t.Run("no restart, but a replay", func(t *testing.T) {
		keys := media.OneKey(mikey.NewKey(mikey.GMK))
		sealed := send(newSender(efficient, media.Protection{Keys: keys}), frames...)
		got, err := receive(newReceiver(keys), slices.Concat(sealed[:120], sealed[70:120], sealed[:10], sealed[120:])...)
		if !errors.Is(err, media.ErrReplay) || !slices.Equal(got, frames) {
			t.Errorf("got %d frames, %v", len(got), err)
		}
	})
}

func TestLayoutThatWasNotStated(t *testing.T) {
	for _, octetAligned := range []bool{false, true} {
		for mode := range audio.SID {
			frames := mediatest.Sentence(mode)
			r := &media.Receiver{Formats: []media.Format{{PayloadType: 96, OctetAligned: !octetAligned, EitherLayout: true}}}
			expect(t, r, send(newSender(media.Format{PayloadType: 96, OctetAligned: octetAligned}, media.Protection{}), frames...), frames)
		}
	}
}
