//go:build interop

package main

import (
	"os/exec"
	"path/filepath"
	"testing"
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
