package pcm

import (
	"encoding/binary"
	"errors"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
)

// pack writes strings as they are, and numbers in a byte order.
func pack(t *testing.T, order binary.ByteOrder, values ...any) string {
	var b []byte
	for _, v := range values {
		if text, ok := v.(string); ok {
			v = []byte(text)
		}
		var err error
		b, err = binary.Append(b, order, v)
		if err != nil {
			t.Fatal(err)
		}
	}
	return string(b)
}

func TestOnlyAndAllTheSoundIsRead(t *testing.T) {
	t.Parallel()
	le := func(values ...any) string { return pack(t, binary.LittleEndian, values...) }
	chunk := func(id, body string) string { return le(id, uint32(len(body)), body) }
	riff := func(chunks string) string { return chunk("RIFF", "WAVE"+chunks) }
	const unknown = uint32(math.MaxUint32)
	format := chunk("fmt ", le(uint16(tagInteger), uint16(1), uint32(Rate), uint32(2*Rate), uint16(2), uint16(16)))
	notes, list := chunk("iXML", strings.Repeat("<note/> ", 400)), chunk("LIST", "INFO"+chunk("INAM", "ab"))
	id3v2, id3v1 := "ID3\x04\x00\x00\x00\x00\x00\x04abcd", "TAG"+strings.Repeat("x", 125)

	// The longer ones put the end of the sound at the edges of the reader's window.
	for _, length := range []int{4, window/4 - 1, window/2 - 2, window} {
		want := make([]int16, length)
		for i := range want {
			want[i] = int16(i*7919 + 1)
		}
		sound, first, second := le(want), le(want[:length/2]), le(want[length/2:])
		rf64 := func(size int) string {
			return le("RF64", unknown, "WAVE", chunk("ds64", le(uint64(0), uint64(size), uint64(0), uint32(0))), format, "data", unknown, sound)
		}
		open := func(size uint32, sound string) string { return le("RIFF", size, "WAVE", format, "data", size, sound) }
		rifx := func(guid string) string {
			return pack(t, binary.BigEndian, "RIFX", uint32(0), "WAVEfmt ", uint32(40), uint16(tagExtensible), uint16(1), uint32(Rate), uint32(2*Rate),
				uint16(2), uint16(16), uint16(22), uint16(16), uint32(4), guid, make([]byte, 12), "data", uint32(len(sound)), want)
		}
		plain := riff(format + chunk("data", sound))
		for name, file := range map[string]string{
			"RF64 with metadata":            rf64(len(sound)) + chunk("abcd", strings.Repeat("x", window)),
			"RF64 from a pipe":              rf64(0),
			"BW64":                          "BW64" + rf64(len(sound))[4:] + notes,
			"RIFX, subformat of 32 bits":    rifx("\x00\x00\x00\x01"),
			"RIFX, subformat of 16 bits":    rifx("\x00\x01\x00\x00"),
			"RIFX, subformat left as it is": rifx("\x01\x00\x00\x00"),
			"two files":                     riff(format+chunk("data", first)+list) + riff(format+chunk("data", second)),
			"two files from pipes":          open(unknown, first) + open(0, second),
			"two files, the first cut":      plain[:44] + first + riff(format+chunk("data", second)),
			"two chunks of sound":           riff(format + chunk("data", first) + notes + chunk("data", second)),
			"an empty chunk first":          riff(format + chunk("data", "") + chunk("data", sound)),
			"size 0, and a list":            open(0, sound) + list,
			"size unknown, and notes":       open(unknown, sound) + notes + id3v1,
			"size too high, and a tag":      open(0x7ffff000, sound) + id3v2,
			"tags around":                   id3v2 + plain + id3v2 + id3v1,
			"no pad before the sound":       riff(format + chunk("note", "abc") + chunk("data", sound)),
			"a pad that is not 0":           riff(format + chunk("note", "abc") + "x" + chunk("data", sound)),
			"no pad at the end":             plain + chunk("note", "abc"),
			"filler":                        plain + strings.Repeat("\x00", 301) + "\r\n\x1a",
			"text after it":                 plain + strings.Repeat("--boundary--\r\nEnvoyé de mon téléphone\n", 40),
			"text like a chunk":             plain + "Sent from my phone",
			"a few stray bytes":             plain + "\xde\xad\xbe\xef\x01",
			"an APE tag without a header":   plain + "\x02\x00\x00\x00\x00\x00\x00\x00Title\x00abAPETAGEX" + strings.Repeat("\x00", 24),
			"metadata cut short":            plain + notes[:100],
			"a wrong size of block":         plain[:32] + "\x01\x00" + plain[34:],
		} {
			got, err := ReadWAV(iotest.HalfReader(strings.NewReader(file)))
			if err != nil || !slices.Equal(got, want) {
				t.Errorf("%s: %d samples for %d, or others; %v", name, len(got), length, err)
			}
		}
	}
}

type endless byte

func (e endless) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = byte(e)
	}
	return len(p), nil
}

func TestInputNeedNotEnd(t *testing.T) {
	t.Parallel()
	for _, length := range []int{4, window/4 + 1, window} {
		want := slices.Repeat([]int16{0x0301}, length)
		file := wavFile(t, want, WAVOptions{})
		synctest.Test(t, func(t *testing.T) {
			r, w := io.Pipe()
			go func() {
				_, _ = w.Write(file)
				_, _ = w.Write(file)
			}()
			for range 2 {
				if got, err := ReadWAV(r); err != nil || !slices.Equal(got, want) {
					t.Errorf("from a pipe that stays open: %d samples for %d; %v", len(got), length, err)
				}
			}
		})
	}
	file := string(wavFile(t, []int16{1, 2}, WAVOptions{}))
	for _, after := range []endless{0, 1} {
		if got, _ := ReadWAV(io.MultiReader(strings.NewReader(file), after)); len(got) != 2 {
			t.Errorf("before endless bytes %d: %d samples, want 2", after, len(got))
		}
	}
	r, w := io.Pipe()
	go func() {
		_, err := io.WriteString(w, file+file)
		w.CloseWithError(err)
	}()
	if got, err := ReadWAV(r); err != nil || len(got) != 4 {
		t.Errorf("two files together from a pipe: %d samples, want 4; %v", len(got), err)
	}
}

func TestJoinedFilesMayDiffer(t *testing.T) {
	t.Parallel()
	sound := tone(440, Rate)
	got, err := ReadWAV(strings.NewReader(string(wavFile(t, sound, WAVOptions{Rate: 48000, Channels: 2})) + string(wavFile(t, sound, WAVOptions{}))))
	if err != nil || len(got) != 2*len(sound) || level(sound, got) > -60 || !slices.Equal(got[len(sound):], sound) {
		t.Errorf("%d samples for %d, or others; %v", len(got), 2*len(sound), err)
	}
}

func TestWhatIsNotReadIsNamed(t *testing.T) {
	t.Parallel()
	file := string(wavFile(t, []int16{1, 2, 3, 4, 5, 6, 7, 8}, WAVOptions{}))
	for _, c := range []struct {
		file, text string
		samples    int
	}{
		{file[:40] + "\x04\x00\x00\x00" + file[44:], `bytes that start with "\x03\x00\x04\x00\x05\x00\x06\x00" follow its sound`, 2},
		{file + strings.Repeat("\x03\x00", 320), `bytes that start with "\x03\x00`, 8},
		{file + "Sent fro" + strings.Repeat("\x03\x00", 320), `bytes that start with "Sent fro"`, 8},
		{file + "#!AMR-WB\n\x7c", "joined on after its sound, and it is AMR-WB", 8},
		{file + "ID3\x04\x00\x00\x00\x00\x00\x00\xff\xfb\x90\x64" + strings.Repeat("\x55", 999), "bytes that start", 8},
		{file + "LIST\x04\x00\x00\x00wavl", "wavl", 8},
		{file + file[:30], "ends before any sound", 8},
		{file[:20] + "\x55\x00" + file[22:], "compressed (format 0x55, MP3); convert it to plain PCM with `ffmpeg", 0},
		{file[:20] + "\xfe\xff" + file[22:], "lacks the subformat", 0},
		{file[:12] + "bext\xff\x00\x00\x00" + file[12:], `its chunk "bext" states 255 bytes`, 0},
		{"RIFF\x00\x00\x00\x00WEBPVP8 ", `but with "RIFF" and "WEBP"`, 0},
		{"\xff\xfb\x90\x64", "it is MP3; convert it with `ffmpeg", 0},
		{"", "it is empty", 0},
	} {
		got, err := ReadWAV(strings.NewReader(c.file))
		if !errors.Is(err, ErrFormat) || !strings.Contains(err.Error(), c.text) || len(got) != c.samples {
			t.Errorf("got %d samples and %v, want %d and %q", len(got), err, c.samples, c.text)
		}
	}
	for cut := range len(file) + 1 {
		_, err := ReadWAV(io.MultiReader(strings.NewReader(file[:cut]), iotest.ErrReader(io.ErrClosedPipe)))
		if !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("a read that fails after %d bytes gives %v", cut, err)
		}
	}
}
