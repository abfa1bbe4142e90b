//go:build interop

package main

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/mcptt/audio/pcm"
)

func TestAnnouncementFromAWAVFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "tone.wav")
	if out, err := exec.Command("sox", "-n", "-r", "44100", "-c", "2", "-b", "24", path, "synth", "1", "sine", "700").CombinedOutput(); err != nil {
		t.Fatalf("sox: %v\n%s", err, out)
	}
	if frames, err := loadAnnouncement(path); err != nil || len(frames) != 50 {
		t.Errorf("a second of sound gave %d frames, %v", len(frames), err)
	}
}

func TestAWAVFileThatIsCutShortGetsAWarning(t *testing.T) {
	var wav bytes.Buffer
	must(t, pcm.WriteWAV(&wav, make([]int16, pcm.Rate), pcm.WAVOptions{}))
	path := filepath.Join(t.TempDir(), "notice.wav")
	for _, lost := range []int{0, 1000} {
		must(t, os.WriteFile(path, wav.Bytes()[:wav.Len()-lost], 0o600))
		var out strings.Builder
		err := run(t.Context(), []string{"-say", path, "-config", path + ".absent"}, &out)
		if !errors.Is(err, os.ErrNotExist) || strings.Contains(out.String(), "cut short") != (lost > 0) {
			t.Errorf("with %d bytes lost: %v, after %q", lost, err, &out)
		}
	}
}
