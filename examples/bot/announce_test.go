package main

import (
	"os"
	"path/filepath"
	"testing"
)

func TestAnRF64FileThatIsCutShortIsNoticed(t *testing.T) {
	const head = "RF64\xff\xff\xff\xffWAVEds64\x1c\x00\x00\x00" + "\x00\x10\x00\x00\x00\x00\x00\x00"
	path := filepath.Join(t.TempDir(), "notice.wav")
	for size, cut := range map[int]bool{8 + 0x1000: false, 0x800: true} {
		must(t, os.WriteFile(path, append([]byte(head), make([]byte, size-len(head))...), 0o600))
		if missing := missingBytes(path); (missing > 0) != cut {
			t.Errorf("of %d bytes, %d are missing", size, missing)
		}
	}
}
