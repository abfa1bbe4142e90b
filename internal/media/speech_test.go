package media_test

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/e2e/mediatest"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mikey"
)

const (
	engine1 mcid.User = "sip:engine1@example.org"
	medic2  mcid.User = "sip:medic2@example.org"
)

var (
	epoch     = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	efficient = media.Format{PayloadType: 96}
	aligned   = media.Format{PayloadType: 97, OctetAligned: true}
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newSender(format media.Format, p media.Protection) *media.Sender {
	s := &media.Sender{Format: format, Protection: p, User: engine1, Ledger: &media.Ledger{}}
	s.Begin(epoch, 0x11223344, false)
	return s
}

func newReceiver(keys media.Keys) *media.Receiver {
	return &media.Receiver{Formats: []media.Format{efficient, aligned}, Protection: media.Protection{Keys: keys}, Talkers: []mcid.User{medic2, engine1}}
}

func send(s *media.Sender, frames ...audio.Frame) (packets [][]byte) {
	keep := func(packet []byte) {
		if packet != nil {
			packets = append(packets, slices.Clone(packet))
		}
	}
	for _, f := range frames {
		keep(must(s.Add(epoch, f)))
	}
	keep(must(s.Flush(epoch)))
	return packets
}

// receive returns the frames of packets that arrive 20 ms apart, and the first error.
func receive(r *media.Receiver, packets ...[]byte) (frames []audio.Frame, first error) {
	reorder := media.Reorder{Emit: func(f audio.Frame) { frames = append(frames, f) }}
	for i, packet := range packets {
		now := epoch.Add(time.Duration(i) * audio.FrameDuration)
		reorder.Advance(now)
		if p, err := r.Open(packet); err == nil {
			reorder.Push(now, p)
		} else if first == nil {
			first = err
		}
	}
	reorder.Flush()
	return frames, first
}

func expect(t testing.TB, r *media.Receiver, packets [][]byte, want []audio.Frame) {
	t.Helper()
	if got, err := receive(r, packets...); err != nil || !slices.Equal(got, want) {
		t.Fatalf("got %v, %v\nwant %v", got, err, want)
	}
}

func ones(mode audio.Mode) audio.Frame {
	return must(audio.NewFrame(mode, bytes.Repeat([]byte{0xff}, (mode.Bits()+7)/8)))
}

// The frames are those of RFC 4867 4.3.5.2, with all data bits set but the SID's.
func TestPayloadBits(t *testing.T) {
	frames := []audio.Frame{ones(audio.Mode660), must(audio.NewFrame(audio.SID, make([]byte, 5))), {}, ones(audio.Mode885)}
	for format, want := range map[media.Format]string{
		// 1111 1|0000|1 1|1001|1 1|1111|1 0|0001|1, then 132, 40 and 177 bits.
		efficient: "f873fc3f" + strings.Repeat("ff", 16) + "0000000000" + strings.Repeat("ff", 22) + "80",
		aligned:   "f084ccfc0c" + strings.Repeat("ff", 16) + "f0" + "0000000000" + strings.Repeat("ff", 22) + "80",
	} {
		format.FramesPerPacket = 4
		packets := send(newSender(format, media.Protection{}), frames...)
		if got := hex.EncodeToString(packets[0][12:]); len(packets) != 1 || got != want {
			t.Errorf("%+v:\n got %s\nwant %s", format, got, want)
		}
		expect(t, newReceiver(nil), packets, frames)
	}
}

func TestDTXOnTheWire(t *testing.T) {
	frames := slices.Concat([]audio.Frame{{}}, mediatest.Speech(audio.Mode1265, 2), mediatest.Pause(6), mediatest.Speech(audio.Mode1265, 1))
	packets := send(newSender(efficient, media.Protection{}), frames...)
	first, _ := media.PeekHeader(packets[0])
	var got []string
	for _, packet := range packets {
		h, _ := media.PeekHeader(packet)
		got = append(got, fmt.Sprint(h.Sequence-first.Sequence, h.Timestamp-first.Timestamp, h.Marker))
	}
	if want := []string{"0 0 true", "1 320 false", "2 640 false", "3 1600 false", "4 2560 true"}; !slices.Equal(got, want) {
		t.Errorf("sequence, timestamp and marker are %q", got)
	}
}

func TestAnyFramesSurviveAnyFormat(t *testing.T) {
	gmk, pck := media.OneKey(mikey.NewKey(mikey.GMK)), media.OneKey(mikey.NewKey(mikey.PCK))
	rapid.Check(t, func(t *rapid.T) {
		format := rapid.SampledFrom([]media.Format{efficient, aligned}).Draw(t, "format")
		format.FramesPerPacket = rapid.IntRange(0, 13).Draw(t, "frames")
		p := media.Protection{
			Keys: rapid.SampledFrom([]media.Keys{nil, gmk, pck}).Draw(t, "keys"), OwnPCK: true,
			ShortMKI: rapid.Bool().Draw(t, "short"), OmitROC: rapid.Bool().Draw(t, "no ROC"),
		}
		frames := mediatest.Speech(audio.Mode2385, 1)
		for _, mode := range rapid.SliceOf(rapid.SampledFrom([]audio.Mode{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 14, 15, 15, 15})).Draw(t, "modes") {
			stored, f := must(mediatest.Frame(mode).MarshalBinary()), audio.Frame{}
			if rapid.Bool().Draw(t, "damaged") {
				stored[0] &^= 4
			}
			_ = f.UnmarshalBinary(stored)
			frames = append(frames, f)
		}
		frames = append(frames, mediatest.Frame(audio.SID))
		packets := send(newSender(format, p), frames...)
		if i := rapid.IntRange(1, 9).Draw(t, "swap"); i+1 < len(packets) {
			packets[i], packets[i+1] = packets[i+1], packets[i]
		}
		if got, err := receive(newReceiver(p.Keys), packets...); err != nil || !slices.Equal(got, frames) {
			t.Fatalf("got %v, %v\nwant %v", got, err, frames)
		}
	})
}

func TestReorder(t *testing.T) {
	// Frames 0 to 9 are speech, 10 and 13 SIDs and 16 to 17 speech; packets 0 to 13.
	frames := slices.Concat(mediatest.Speech(audio.Mode885, 10), mediatest.Pause(6), mediatest.Speech(audio.Mode885, 2))
	packets := send(newSender(efficient, media.Protection{}), frames...)
	for name, c := range map[string]struct{ order, lost []int }{
		"first overtaken":   {[]int{2, 1, 0, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13}, nil},
		"copies":            {[]int{0, 0, 2, 2, 1, 1, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 0}, nil},
		"just in time":      {[]int{0, 2, 3, 4, 5, 1, 6, 7, 8, 9, 10, 11, 12, 13}, nil},
		"too late":          {[]int{0, 2, 3, 4, 5, 6, 1, 7, 8, 9, 10, 11, 12, 13}, []int{1}},
		"speech lost":       {[]int{0, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13}, []int{1, 2}},
		"first SID lost":    {[]int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 11, 12, 13}, []int{10}},
		"end of pause lost": {[]int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 13}, []int{16}},
	} {
		t.Run(name, func(t *testing.T) {
			var arrive [][]byte
			for _, i := range c.order {
				arrive = append(arrive, packets[i])
			}
			want := slices.Clone(frames)
			for _, i := range c.lost {
				want[i] = audio.LostFrame()
			}
			expect(t, newReceiver(nil), arrive, want)
		})
	}
}

func TestForeignSenders(t *testing.T) {
	f := mediatest.Speech(audio.Mode660, 4)
	packet := func(sequence uint16, timestamp uint32, frames ...audio.Frame) []byte {
		p := send(newSender(media.Format{PayloadType: 96, FramesPerPacket: 12}, media.Protection{}), frames...)[0]
		binary.BigEndian.PutUint16(p[2:], sequence)
		binary.BigEndian.PutUint32(p[4:], timestamp)
		return p
	}
	for name, packets := range map[string][][]byte{
		"redundancy":      {packet(1, 0, f[0]), packet(2, 0, f[:2]...), packet(4, 640, f[2:]...), packet(5, 960, f[3])},
		"both wrap":       {packet(65535, 1<<32-320, f[0]), packet(1, 320, f[2:]...), packet(0, 0, f[1])},
		"a real clock":    {packet(1, 0, f[0]), packet(2, 319, f[1]), packet(3, 650, f[2:]...)},
		"the clock jumps": {packet(1, 0, f[0]), packet(2, 1<<30, f[1]), packet(3, 5, f[2:]...)},
		"numbers restart": {packet(5000, 9600, f[:2]...), packet(1, 0, f[2:]...)},
	} {
		t.Run(name, func(t *testing.T) { expect(t, newReceiver(nil), packets, f) })
	}
	t.Run("CSRC, extension and padding", func(t *testing.T) {
		p := packet(1, 0, f...)
		p[0] |= 0x31
		p = slices.Concat(p[:12], []byte{1, 2, 3, 4, 0x12, 0x34, 0, 1, 9, 9, 9, 9}, p[12:], []byte{0, 0, 3})
		expect(t, newReceiver(nil), [][]byte{p}, f)
	})
	good := packet(1, 0, f[0])
	for name, bad := range map[string][]byte{
		"cut short":           good[:len(good)-1],
		"too long":            append(slices.Clone(good), 0),
		"no payload":          good[:12],
		"reserved frame type": slices.Concat(good[:12], []byte{0xf5, 0x40}),
		"endless table":       slices.Concat(good[:12], bytes.Repeat([]byte{0xff}, 1000)),
		"other payload type":  slices.Concat([]byte{0x80, 8}, good[2:]),
		"other layout":        slices.Concat([]byte{0x80, 97}, good[2:]),
	} {
		if got, err := receive(newReceiver(nil), bad); err == nil {
			t.Errorf("%s: read as %v", name, got)
		}
	}
}

// SRTP authenticates the header, so no server can renumber or repack what a
// member sends who agreed on another format.
// About one such packet in 750 is as long as it would be if it were octet-aligned, as its payload type says.
func TestAPayloadThatFitsBothLayouts(t *testing.T) {
	keys, data := media.OneKey(mikey.NewKey(mikey.GMK)), make([]byte, 58)
	copy(data, []byte{0xe2, 0x44, 0x37, 0x67, 0x6c, 0x0e, 0x2f, 0x58})
	frame, err := audio.NewFrame(audio.Mode2305, data)
	if err != nil {
		t.Fatal(err)
	}
	sender := newSender(media.Format{PayloadType: aligned.PayloadType}, media.Protection{Keys: keys})
	expect(t, newReceiver(keys), send(sender, frame), []audio.Frame{frame})
}

func TestFormatsOfOtherMembers(t *testing.T) {
	keys := media.OneKey(mikey.NewKey(mikey.GMK))
	for _, format := range []media.Format{
		{PayloadType: 118}, {PayloadType: 118, OctetAligned: true}, {PayloadType: 96, OctetAligned: true}, {PayloadType: 97},
	} {
		for mode := range audio.SID {
			for format.FramesPerPacket = range 4 {
				frames := mediatest.Sentence(mode)
				expect(t, newReceiver(keys), send(newSender(format, media.Protection{Keys: keys}), frames...), frames)
			}
		}
	}
	static := send(newSender(media.Format{PayloadType: 8}, media.Protection{Keys: keys}), mediatest.Frame(audio.SID))
	plain := send(newSender(media.Format{PayloadType: 118}, media.Protection{}), mediatest.Frame(audio.SID))
	if got, err := receive(newReceiver(keys), static...); err == nil {
		t.Errorf("another codec's payload type is read as %v", got)
	}
	if got, err := receive(newReceiver(nil), plain...); err == nil {
		t.Errorf("in clear, a payload type not agreed is read as %v", got)
	}
}

func TestTrailer(t *testing.T) {
	gmk, pck := mikey.NewKey(mikey.GMK), mikey.NewKey(mikey.PCK)
	guk, roc := gmk.UserKeyID(string(engine1)).Bytes(), make([]byte, 4)
	for _, c := range []struct {
		p    media.Protection
		want []byte
	}{
		{media.Protection{Keys: media.OneKey(gmk)}, slices.Concat(gmk.ID().Bytes(), guk, roc)},
		{media.Protection{Keys: media.OneKey(gmk), ShortMKI: true}, slices.Concat(gmk.ID().Bytes(), roc)},
		{media.Protection{Keys: media.OneKey(gmk), OmitROC: true}, slices.Concat(gmk.ID().Bytes(), guk)},
		{media.Protection{Keys: media.OneKey(pck)}, pck.ID().Bytes()},
	} {
		const header, payload, tag = 12, 7, 16
		if got := send(newSender(aligned, c.p), mediatest.Frame(audio.SID))[0][header+payload+tag:]; !bytes.Equal(got, c.want) {
			t.Errorf("the trailer is %x, want %x", got, c.want)
		}
	}
}

func TestRollover(t *testing.T) {
	frames := slices.Repeat(mediatest.Speech(audio.Mode660, 1), 1<<16+10)
	for _, omit := range []bool{false, true} {
		keys := mediatest.NewKeys(mikey.NewKey(mikey.GMK))
		s := newSender(efficient, media.Protection{Keys: keys, OmitROC: omit})
		packets := send(s, frames...)
		wrap := slices.IndexFunc(packets, func(p []byte) bool { return p[2] == 0 && p[3] == 0 })
		packets[wrap-1], packets[wrap] = packets[wrap], packets[wrap-1]
		expect(t, newReceiver(keys), packets[wrap-5:wrap+5], frames[:10])

		// A late entrant, who then follows a change of key.
		keys.Add(mikey.NewKey(mikey.GMK))
		expect(t, newReceiver(keys), append(packets[1<<16:], send(s, frames[:5]...)...), frames[:15])
	}
}

func TestShortMKINeedsTheTalker(t *testing.T) {
	keys := media.OneKey(mikey.NewKey(mikey.GMK))
	packet := send(newSender(efficient, media.Protection{Keys: keys, ShortMKI: true}), mediatest.Frame(audio.SID))[0]
	r := newReceiver(keys)
	r.Talkers = []mcid.User{medic2}
	if _, err := r.Open(packet); !errors.Is(err, media.ErrNoKey) {
		t.Fatalf("got %v", err)
	}
	r.Talkers = []mcid.User{engine1}
	if p, err := r.Open(packet); err != nil || !p.Origin.Is(engine1) || p.Origin.Is(medic2) {
		t.Fatalf("got %+v, %v", p.Origin, err)
	}
}

func FuzzPayload(f *testing.F) {
	for _, format := range []media.Format{efficient, aligned} {
		format.FramesPerPacket = 5
		packets := send(newSender(format, media.Protection{}), mediatest.Sentence(audio.Mode660)...)
		f.Add(packets[0], packets[2])
	}
	f.Fuzz(func(t *testing.T, a, b []byte) {
		if frames, _ := receive(newReceiver(nil), a, b); len(frames) > 700 {
			t.Fatalf("two packets gave %d frames", len(frames))
		}
	})
}

func FuzzSRTP(f *testing.F) {
	gmk := media.OneKey(must(mikey.ImportKey(1, make([]byte, 16), []byte{1})))
	csk := media.OneKey(must(mikey.ImportKey(2<<28, make([]byte, 16), []byte{1})))
	frame := ones(audio.SID)
	f.Add(send(newSender(efficient, media.Protection{Keys: gmk}), frame)[0])
	f.Add(send(newSender(aligned, media.Protection{Keys: gmk, ShortMKI: true, OmitROC: true}), frame)[0])
	f.Add(must((&media.Control{Keys: csk, Ledger: &media.Ledger{}}).Seal(app(1))))
	f.Fuzz(func(t *testing.T, packet []byte) {
		if got, err := receive(newReceiver(gmk), packet); err == nil && !slices.Equal(got, []audio.Frame{frame}) {
			t.Fatalf("forged speech: %v", got)
		}
		if got, err := (&media.Control{Keys: csk}).Open(packet); err == nil && !bytes.Equal(got, app(1)) {
			t.Fatalf("forged control: %x", got)
		}
	})
}
