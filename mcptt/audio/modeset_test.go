package audio_test

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

func TestModeSet(t *testing.T) {
	var all audio.ModeSet
	if !all.Allows(audio.Mode660) || all.String() != "any mode" {
		t.Errorf("the zero value is %q", all)
	}
	some := audio.ModeSet(1<<audio.Mode660 | 1<<audio.Mode1265)
	if some.String() != "6.60, 12.65 kbit/s" {
		t.Errorf("the set is %q", some)
	}
	for mode, want := range map[audio.Mode]bool{audio.Mode660: true, audio.Mode885: false, audio.Mode2385: false, audio.SID: true, audio.NoData: true} {
		if some.Allows(mode) != want {
			t.Errorf("Allows(%v) is not %t", mode, want)
		}
	}
}
