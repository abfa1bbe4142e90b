package media

import "testing"

func TestInStep(t *testing.T) {
	const second = 50 * FrameSamples
	last := Header{Timestamp: 1<<32 - FrameSamples} // so that later ones wrap round
	for step, want := range map[int32]bool{
		0: true, FrameSamples: true, -FrameSamples: true, 10 * second: true,
		burstShift: false, 3600 * second: false, -3600 * second: false,
	} {
		if got := (Header{Timestamp: last.Timestamp + uint32(step)}).InStep(last); got != want {
			t.Errorf("%d samples later: got %t", step, got)
		}
	}
}
