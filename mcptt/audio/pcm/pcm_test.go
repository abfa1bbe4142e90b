package pcm

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

// tone is half a second of a sine at half of full scale.
func tone(hertz float64, rate int) []int16 {
	samples := make([]int16, rate/2)
	for i := range samples {
		samples[i] = clip(16384 * math.Sin(2*math.Pi*hertz*float64(i)/float64(rate)))
	}
	return samples
}

// level returns the RMS of a less b (if any), away from the ends, in dB of a tone.
func level(a, b []int16) float64 {
	from, to, sum := len(a)/10, len(a)*9/10, 0.0
	for i := from; i < to; i++ {
		d := float64(a[i])
		if b != nil {
			d -= float64(b[i])
		}
		sum += d * d
	}
	return 10 * math.Log10(sum/float64(to-from)/(16384*16384/2))
}

func TestResamplerKeepsATone(t *testing.T) {
	for _, rates := range [][2]int{{8000, Rate}, {11024, Rate}, {44100, Rate}, {96000, Rate}, {Rate, 8000}, {Rate, 44100}, {Rate, Rate}} {
		r, err := NewResampler(rates[0], rates[1])
		if err != nil {
			t.Fatal(err)
		}
		in, want := tone(3000, rates[0]), tone(3000, rates[1])
		whole := r.Flush(r.Resample(nil, in))
		if len(whole) != len(want) {
			t.Fatalf("%v: %d samples, want %d", rates, len(whole), len(want))
		}
		if noise := level(whole, want); noise > -70 {
			t.Errorf("%v: noise at %.0f dB", rates, noise)
		}
		var pieces []int16
		for piece := range slices.Chunk(in, 37) {
			pieces = r.Resample(pieces, piece)
		}
		if !slices.Equal(r.Flush(pieces), whole) {
			t.Errorf("%v: the result depends on the size of the pieces", rates)
		}
	}
}

func TestResamplerDoesNotAlias(t *testing.T) {
	r, err := NewResampler(48000, Rate)
	if err != nil {
		t.Fatal(err)
	}
	if alias := level(r.Resample(nil, tone(8200, 48000)), nil); alias > -65 {
		t.Errorf("8.2 kHz comes through at %.0f dB", alias)
	}
}

func wavFile(t testing.TB, samples []int16, options WAVOptions) []byte {
	t.Helper()
	var file bytes.Buffer
	if err := WriteWAV(&file, samples, options); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func TestWAVLayouts(t *testing.T) {
	samples := []int16{1, -2, 32767, -32768}
	file := string(wavFile(t, samples, WAVOptions{Channels: 2}))
	for name, variant := range map[string]string{
		"as written":         file,
		"odd chunk first":    file[:12] + "junk\x03\x00\x00\x00abc\x00" + file[12:],
		"chunk after sound":  file + "LIST\x04\x00\x00\x00INFO",
		"size left at 0":     file[:40] + "\x00\x00\x00\x00" + file[44:],
		"size left too high": file[:40] + "\xff\xff\xff\x7f" + file[44:] + "\x01",
	} {
		if got, err := ReadWAV(strings.NewReader(variant)); err != nil || !slices.Equal(got, samples) {
			t.Errorf("%s: %v, %v", name, got, err)
		}
	}
	for text, variant := range map[string]string{
		"ends before":       file[:30],
		"does not start":    "#!AMR-WB\n" + file,
		"compressed":        file[:20] + "\x11\x00" + file[22:],
		"0 channels":        file[:22] + "\x00\x00" + file[24:],
		"rate of 1 Hz":      file[:24] + "\x01\x00\x00\x00" + file[28:],
		"of 0 bytes":        file[:32] + "\x00\x00" + file[34:],
		"before its format": file[:12] + file[36:],
	} {
		if _, err := ReadWAV(strings.NewReader(variant)); !errors.Is(err, ErrFormat) || !strings.Contains(err.Error(), text) {
			t.Errorf("got %v, want %q", err, text)
		}
	}
}

func TestMissingLibraryNamesItsPackage(t *testing.T) {
	for want, l := range map[string]library{"libvo-amrwbenc0": encoderLibrary(), "libopencore-amrwb0": decoderLibrary()} {
		l.name += "-absent"
		if _, err := l.open(); !errors.Is(err, ErrNoCodec) || !strings.Contains(err.Error(), "install the package "+want) {
			t.Errorf("got %v", err)
		}
	}
	if _, err := NewEncoder(audio.SID, EncoderOptions{}); err == nil || errors.Is(err, ErrNoCodec) {
		t.Errorf("encoding as SID: %v", err)
	}
}

func FuzzReadWAV(f *testing.F) {
	f.Add(wavFile(f, []int16{1, 2, 3}, WAVOptions{}))
	f.Add(wavFile(f, []int16{1, 2, 3}, WAVOptions{Rate: 44100, Channels: 3}))
	f.Fuzz(func(t *testing.T, file []byte) {
		samples, err := ReadWAV(bytes.NewReader(file))
		if err != nil && !errors.Is(err, ErrFormat) || len(samples) > len(file)*Rate/minRate {
			t.Fatalf("%d samples from %d bytes, %v", len(samples), len(file), err)
		}
	})
}
