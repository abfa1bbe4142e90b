package main

import (
	"bytes"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// heardBy runs the demo and returns heard.amr and what was printed.
func heardBy(t *testing.T, args ...string) ([]byte, string) {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "new folder")
	var out bytes.Buffer
	if err := run(t.Context(), append(args, "-out", dir), &out); err != nil {
		t.Fatalf("%v\n%s", err, &out)
	}
	heard, err := os.ReadFile(filepath.Join(dir, "heard.amr"))
	check(t, err)
	return heard, out.String()
}

func TestStory(t *testing.T) {
	t.Parallel()
	heard, told := heardBy(t, "-v")
	if !bytes.HasPrefix(sentence, heard) || len(bytes.Trim(sentence[len(heard):], "\x7c")) > 0 {
		t.Error("heard.amr is not the sentence, less the NO_DATA frames at its end")
	}
	rest := told
	for _, step := range []string{
		"engine1   signed in", "engine1   ready", "dispatch  hears engine1", "medic2    is in the call of fire, over its session",
		"medic2    waits in the queue", "medic2    is pre-empted", "dispatch  has signed off",
	} {
		var found bool
		if _, rest, found = strings.Cut(rest, step); !found {
			t.Fatalf("%q is not told in its turn:\n%s", step, told)
		}
	}
	for _, traced := range []string{"SIP to", "HTTP from", "floor to", "EncryptedData"} {
		if !strings.Contains(told, traced) {
			t.Errorf("the trace has no %q", traced)
		}
	}
}

func TestEveryModeArrivesFrameForFrame(t *testing.T) {
	t.Parallel()
	random := rand.NewChaCha8([32]byte{})
	var frames []audio.Frame
	for _, mode := range []audio.Mode{0, 1, 2, audio.SID, audio.NoData, audio.NoData, audio.NoData, audio.SID, 3, 4, audio.Lost, 5, audio.NoData, 6, 7, 8, audio.SID} {
		data := make([]byte, (mode.Bits()+7)/8)
		_, _ = random.Read(data[:max(0, len(data)-1)])
		f, err := audio.NewFrame(mode, data)
		check(t, err)
		frames = append(frames, f)
	}
	path := filepath.Join(t.TempDir(), "modes.amr")
	check(t, save(path, frames))
	spoken, err := os.ReadFile(path)
	check(t, err)
	for _, transport := range []string{"udp", "tcp", "tls"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			heard, told := heardBy(t, "-say", path, "-sip", transport)
			if !bytes.Equal(heard, spoken) {
				t.Errorf("heard %x, want %x", heard, spoken)
			}
			if strings.Contains(told, "medic2") {
				t.Errorf("-say played more than the one burst:\n%s", told)
			}
		})
	}
}

func TestBadInput(t *testing.T) {
	for content, want := range map[string]string{
		"#!AMR\n\x04":              "not an AMR-WB file",
		"RIFF\x00\x00\x00\x00WAVE": "not an AMR-WB file",
		"":                         "not an AMR-WB file",
		"#!AMR-WB\n\x7c\x7c":       "no speech",
		"#!AMR-WB\n\x14\x00":       "frame",
	} {
		path := filepath.Join(t.TempDir(), "input")
		check(t, os.WriteFile(path, []byte(content), 0o600))
		err := run(t.Context(), []string{"-say", path}, io.Discard)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%q: got %v, want one line with %q", content, err, want)
		}
	}
	if err := run(t.Context(), []string{"-sip", "sctp"}, io.Discard); err == nil || !strings.Contains(err.Error(), "udp, tcp or tls") {
		t.Errorf("-sip sctp: got %v", err)
	}
}
