package audio_test

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

const magic = "#!AMR-WB\n"

func TestEveryModeSurvivesAFile(t *testing.T) {
	// Stored sizes with the header byte, as every AMR-WB decoder tabulates them.
	sizes := map[audio.Mode]int{0: 18, 1: 24, 2: 33, 3: 37, 4: 41, 5: 47, 6: 51, 7: 59, 8: 61, 9: 6, 14: 1, 15: 1}
	for mode, size := range sizes {
		file := append([]byte(magic), byte(mode)<<3|4)
		file = append(file, bytes.Repeat([]byte{0x80}, size-1)...)
		r, err := audio.NewReader(iotest.OneByteReader(bytes.NewReader(file)))
		if err != nil {
			t.Fatal(err)
		}
		var out bytes.Buffer
		w, err := audio.NewWriter(&out)
		if err != nil {
			t.Fatal(err)
		}
		if n, err := audio.Copy(w, r); n != 1 || err != nil || !bytes.Equal(out.Bytes(), file) {
			t.Errorf("%v: copied %d frames, %v: %x, want %x", mode, n, err, out.Bytes(), file)
		}
	}
}

func TestFrame(t *testing.T) {
	if got := (audio.Frame{}).Mode(); got != audio.NoData {
		t.Errorf("the zero frame is %v", got)
	}
	if got := audio.LostFrame().Mode(); got != audio.Lost {
		t.Errorf("the lost frame is %v", got)
	}
	data := bytes.Repeat([]byte{0xff}, 17)
	padded, _ := audio.NewFrame(audio.Mode660, data)
	data[16] = 0xf0
	if clean, err := audio.NewFrame(audio.Mode660, data); err != nil || clean != padded {
		t.Errorf("padding bits tell frames apart (%v)", err)
	}
	var f audio.Frame
	if err := f.UnmarshalBinary(append([]byte{0}, data...)); err != nil || f.String() != "6.60 kbit/s (damaged)" {
		t.Errorf("a frame with Q=0 is %v, %v", f, err)
	}
	for _, bad := range [][]byte{nil, {12 << 3}, {4, 1, 2}, {15 << 3, 0}} {
		if f.UnmarshalBinary(bad) == nil {
			t.Errorf("%x was taken for a frame", bad)
		}
	}
}

func TestBadFilesAreNamed(t *testing.T) {
	for _, c := range []struct {
		file, text string
		is         error
	}{
		{"", "empty", audio.ErrFormat},
		{"#!AMR\n\x3c", "narrowband", audio.ErrFormat},
		{"#!AMR-WB_MC1.0\n\x00\x00\x00\x02", "several channels", audio.ErrFormat},
		{"#!AMR-WB\r\n", "as text", audio.ErrFormat},
		{"RIFF\x24\x00\x00\x00WAVE", "WAV", audio.ErrFormat},
		{"\x00\x00\x00\x1cftyp3gp4", "3GP", audio.ErrFormat},
		{"#!AMR-", "does not start", audio.ErrFormat},
		{magic + "\x7c\x54", "frame 2 has the reserved frame type 10", audio.ErrFormat},
		{magic + "\x7c\x7c\x14abc", "cut short in frame 3", io.ErrUnexpectedEOF},
	} {
		_, err := audio.ReadAll(strings.NewReader(c.file))
		if !errors.Is(err, c.is) || !strings.Contains(err.Error(), c.text) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%q: got %v, want one line with %q", c.file, err, c.text)
		}
	}
}

func FuzzReader(f *testing.F) {
	f.Add([]byte(magic + "\x7c\x4c12345\x70"))
	f.Add([]byte(magic + "\x04" + strings.Repeat("\xff", 17)))
	f.Fuzz(func(t *testing.T, file []byte) {
		frames, _ := audio.ReadAll(bytes.NewReader(file))
		out := []byte(magic)
		for _, frame := range frames {
			out, _ = frame.AppendBinary(out)
		}
		if again, err := audio.ReadAll(bytes.NewReader(out)); err != nil || !slices.Equal(again, frames) {
			t.Fatalf("read %v, then %v, %v", frames, again, err)
		}
	})
}
