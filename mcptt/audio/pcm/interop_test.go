//go:build interop

package pcm

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

// run runs a command line in dir and returns the file "out" that it makes, or
// else what it prints.
func run(t *testing.T, dir, line string) []byte {
	t.Helper()
	out := filepath.Join(dir, "out")
	_ = os.Remove(out)
	args := strings.Fields(strings.Replace(line, "ffmpeg", "ffmpeg -nostdin -v error", 1))
	cmd := exec.Command(reftest.Program(t, args[0]), args[1:]...)
	var stderr bytes.Buffer
	cmd.Dir, cmd.Stderr = dir, &stderr
	printed, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", line, err, &stderr)
	}
	if file, err := os.ReadFile(out); err == nil {
		return file
	}
	return printed
}

func save(t *testing.T, dir, name string, data []byte) {
	t.Helper()
	if err := os.WriteFile(filepath.Join(dir, name), data, 0o600); err != nil {
		t.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestInterop(t *testing.T) {
	t.Run("wav", testForeignWAV)
	t.Run("amr", testForeignAMR)
	t.Run("advice", testAdvice)
	t.Run("codec", testCodec)
}

func testForeignWAV(t *testing.T) {
	dir, want := t.TempDir(), tone(1000, Rate)
	save(t, dir, "in.wav", wavFile(t, want, WAVOptions{Rate: 48000}))
	for line, limit := range map[string]float64{
		"sox in.wav -b 8 -r 8000 -t wav out":                                        -35,
		"sox in.wav -b 24 -r 96000 -c 6 -t wav out":                                 -60,
		"sox in.wav -b 32 -r 22050 -c 2 -t wav out":                                 -60,
		"sox in.wav -B -t wav out":                                                  -60,
		"sox in.wav -B -b 24 -t wav out":                                            -60,
		"sox in.wav -B -c 4 -t wav out":                                             -60,
		"ffmpeg -i in.wav -rf64 always -f wav -":                                    -60,
		"ffmpeg -i in.wav -write_peak on -f wav out":                                -60,
		"sox in.wav -B -b 24 -t wavpcm out":                                         -60,
		"sox in.wav -e float -b 64 -r 11025 -t wav out":                             -60,
		"sox in.wav -e a-law -r 8000 -t wav out":                                    -30,
		"sox in.wav -e mu-law -r 8000 -t wav out":                                   -30,
		"sox --ignore-length in.wav -t wav -":                                       -60,
		"ffmpeg -i in.wav -ar 44100 -f wav -":                                       -60,
		"ffmpeg -i in.wav -c:a pcm_f32le -ar 192000 -f wav out":                     -60,
		"ffmpeg -i in.wav -rf64 always -write_bext 1 -metadata title=ab -f wav out": -60,
	} {
		got, err := ReadWAV(bytes.NewReader(run(t, dir, line)))
		if err != nil || len(got) < len(want) || len(got) > len(want)+2 {
			t.Errorf("%s: %d samples, %v", line, len(got), err)
		} else if noise := level(want, got); noise > limit {
			t.Errorf("%s: noise at %.0f dB", line, noise)
		}
	}
	for _, line := range []string{"sox in.wav -e ima-adpcm -t wav out", "sox in.wav -r 8000 -e gsm -t wav out"} {
		if _, err := ReadWAV(bytes.NewReader(run(t, dir, line))); !errors.Is(err, ErrFormat) || !strings.Contains(err.Error(), "compressed") {
			t.Errorf("%s: %v", line, err)
		}
	}
}

func testForeignAMR(t *testing.T) {
	dir := t.TempDir()
	save(t, dir, "in.wav", wavFile(t, slices.Concat(tone(400, Rate), make([]int16, Rate)), WAVOptions{}))
	for mode, rate := range strings.Fields("6600 8850 12650 14250 15850 18250 19850 23050 23850") {
		file := run(t, dir, "ffmpeg -i in.wav -c:a libvo_amrwbenc -dtx 1 -b:a "+rate+" -f amr out")
		frames := must(audio.ReadAll(bytes.NewReader(file)))
		again, seen := []byte("#!AMR-WB\n"), map[audio.Mode]bool{}
		for _, f := range frames {
			again, _ = f.AppendBinary(again)
			seen[f.Mode()] = true
		}
		if !bytes.Equal(again, file) || len(seen) != 3 || !seen[audio.Mode(mode)] || !seen[audio.SID] || !seen[audio.NoData] {
			t.Errorf("%s bit/s: modes %v; equal when written again: %v", rate, seen, bytes.Equal(again, file))
		}
	}
	for line, want := range map[string]string{
		"sox in.wav -r 8000 -t amr-nb out":                "narrowband",
		"ffmpeg -i in.wav -c:a libvo_amrwbenc -f 3gp out": "3GP",
		"sox in.wav -t wav out":                           "WAV",
	} {
		if _, err := audio.ReadAll(bytes.NewReader(run(t, dir, line))); !errors.Is(err, audio.ErrFormat) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", line, err)
		}
	}
}

// testAdvice runs the command that each error advises, and reads what it makes.
func testAdvice(t *testing.T) {
	dir := t.TempDir()
	wav := wavFile(t, tone(400, Rate), WAVOptions{Rate: 44100, Channels: 2})
	save(t, dir, "in.wav", wav)
	command := regexp.MustCompile("`(ffmpeg .*) converted\\.(\\w+)`")
	follow := func(err error, name, option string) []byte {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), name) || !command.MatchString(err.Error()) {
			t.Fatalf("got %v, want %q and a command", err, name)
		}
		advised := command.FindStringSubmatch(err.Error())
		return run(t, dir, strings.Replace(advised[1], "-i FILE", option+" -i FILE", 1)+" -f "+advised[2]+" out")
	}
	for _, c := range []struct {
		name string
		file []byte
	}{
		{"MP3", run(t, dir, "ffmpeg -i in.wav -f mp3 out")},
		{"MP3", run(t, dir, "ffmpeg -i in.wav -id3v2_version 0 -f mp3 out")},
		{"AIFF", run(t, dir, "sox in.wav -t aifc out")},
		{"Ogg", run(t, dir, "sox in.wav -t ogg out")},
		{"FLAC", run(t, dir, "sox in.wav -t flac out")},
		{"Wave64", run(t, dir, "sox in.wav -t w64 out")},
		{"Sun AU", run(t, dir, "sox in.wav -t au out")},
		{"CAF", run(t, dir, "sox in.wav -t caf out")},
		{"narrowband", run(t, dir, "sox in.wav -r 8000 -c 1 -t amr-nb out")},
		{"m4a", run(t, dir, "ffmpeg -i in.wav -f ipod out")},
		{"AAC", run(t, dir, "ffmpeg -i in.wav -f adts out")},
		{"WebM", run(t, dir, "ffmpeg -i in.wav -f webm out")},
		{"WAV", run(t, dir, "sox in.wav -e ima-adpcm -t wav out")},
	} {
		save(t, dir, "FILE", c.file)
		_, err := ReadWAV(bytes.NewReader(c.file))
		if got := must(ReadWAV(bytes.NewReader(follow(err, c.name, "")))); len(got) < Rate/2-FrameSamples {
			t.Errorf("%s as WAV has %d samples", c.name, len(got))
		}
		_, err = audio.ReadAll(bytes.NewReader(c.file))
		if got := must(audio.ReadAll(bytes.NewReader(follow(err, c.name, "")))); len(got) < 24 {
			t.Errorf("%s as AMR-WB has %d frames", c.name, len(got))
		}
	}

	crashed := slices.Concat(wav[:40], []byte{0, 1, 0, 0}, wav[44:])
	save(t, dir, "FILE", crashed)
	_, err := ReadWAV(bytes.NewReader(crashed))
	const option = "-ignore_length 1"
	if got := must(ReadWAV(bytes.NewReader(follow(err, option, option)))); len(got) != Rate/2 {
		t.Errorf("a file whose size is too low has %d samples once mended", len(got))
	}
}

func decode(frames []audio.Frame) []int16 {
	decoder := must(NewDecoder())
	defer decoder.Close()
	return must(decoder.Decode(nil, frames...))
}

func testCodec(t *testing.T) {
	dir, sound := t.TempDir(), tone(400, Rate)[:24*FrameSamples+100]
	for mode := range audio.SID {
		encoder := must(NewEncoder(mode, EncoderOptions{}))
		var frames []audio.Frame
		for piece := range slices.Chunk(sound, 441) {
			frames = must(encoder.Encode(frames, piece))
		}
		frames = must(encoder.Flush(must(encoder.Flush(frames))))
		if len(frames) != 25 || frames[0].Mode() != mode {
			t.Fatalf("%v: got %v", mode, frames)
		}
		if whole := must(EncodeWAV(bytes.NewReader(wavFile(t, sound, WAVOptions{})), mode, EncoderOptions{})); !slices.Equal(whole, frames) {
			t.Errorf("%v: EncodeWAV gives other frames: %v", mode, whole)
		}
		if err := errors.Join(encoder.Close(), encoder.Close()); err != nil {
			t.Fatal(err)
		}
		if _, err := encoder.Encode(nil, sound); err == nil {
			t.Error("a closed encoder works")
		}

		// ffmpeg's own decoder shares no code with either library. It is not bit-exact,
		// and plays a pure tone a few dB softer.
		file := []byte("#!AMR-WB\n")
		for _, f := range frames {
			file, _ = f.AppendBinary(file)
		}
		save(t, dir, "in.amr", file)
		theirs := must(ReadWAV(bytes.NewReader(run(t, dir, "ffmpeg -c:a amrwb -i in.amr -f wav out"))))
		ours := decode(frames)
		if a, b := level(ours, nil), level(theirs, nil); len(ours) != len(theirs) || a < -3 || a > 3 || b < -6 || b > 3 {
			t.Errorf("%v: %d samples at %.1f dB, and ffmpeg has %d at %.1f dB", mode, len(ours), a, len(theirs), b)
		}

		frames[12] = audio.LostFrame()
		if concealed := level(decode(frames)[12*FrameSamples:13*FrameSamples], nil); concealed < -15 {
			t.Errorf("%v: a lost frame sounds at %.0f dB", mode, concealed)
		}
	}
}
