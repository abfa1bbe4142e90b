//go:build interop

package main

import (
	"bytes"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

func TestAnnouncementFromAWAVFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "tone.wav")
	if out, err := exec.Command("sox", "-n", "-r", "44100", "-c", "2", "-b", "24", path, "synth", "1", "sine", "700").CombinedOutput(); err != nil {
		t.Fatalf("sox: %v\n%s", err, out)
	}
	file, err := loadAnnouncement(path)
	must(t, err)
	if frames, err := audio.ReadAll(bytes.NewReader(file)); err != nil || len(frames) != 50 {
		t.Errorf("a second of sound gave %d frames, %v", len(frames), err)
	}
}
