package impair

import (
	"encoding/binary"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

const engine, medic = "sip:engine1@example.org", "sip:medic2@example.org"

// throughLane sends 2,000 numbered packets 20 ms apart, and returns the numbers
// as they arrive and the least time that one took.
func throughLane(t *testing.T, f Faults) (arrived []int, quickest time.Duration) {
	synctest.Test(t, func(*testing.T) {
		const interval = 20 * time.Millisecond
		l, start := &Lane{Downlink: true}, time.Now()
		quickest = time.Hour
		deliver := func(p []byte) {
			n := int(binary.BigEndian.Uint16(p))
			arrived, quickest = append(arrived, n), min(quickest, time.Since(start)-time.Duration(n)*interval)
		}
		packet := make([]byte, 2)
		for n := range uint16(2000) {
			binary.BigEndian.PutUint16(packet, n)
			l.Carry(f.Against(engine), packet, deliver)
			time.Sleep(interval)
		}
		time.Sleep(time.Minute)
		l.Close()
	})
	return arrived, quickest
}

func TestFaults(t *testing.T) {
	for name, c := range map[string]struct {
		faults      Faults
		least, most int
		ordered     bool
		delay       time.Duration
	}{
		"loss":            {Faults{Downlink: Impairment{Loss: 0.1}}, 1750, 1850, true, 0},
		"duplication":     {Faults{Downlink: Impairment{Duplication: 0.1}}, 2150, 2250, true, 0},
		"reordering":      {Faults{Downlink: Impairment{Reordering: 0.1}}, 2000, 2000, false, 0},
		"delay":           {Faults{Downlink: Impairment{Delay: time.Second}}, 2000, 2000, true, time.Second},
		"other direction": {Faults{Uplink: Impairment{Loss: 1}}, 2000, 2000, true, 0},
		"other user":      {Faults{User: medic, Downlink: Impairment{Loss: 1}}, 2000, 2000, true, 0},
	} {
		t.Run(name, func(t *testing.T) {
			arrived, quickest := throughLane(t, c.faults)
			if n := len(arrived); n < c.least || n > c.most || slices.IsSorted(arrived) != c.ordered || quickest != c.delay {
				t.Errorf("%d arrived, in order: %t, the quickest after %v", n, slices.IsSorted(arrived), quickest)
			}
		})
	}
	t.Run("seed", func(t *testing.T) {
		f := Faults{Seed: 1, Downlink: Impairment{Loss: 0.1, Duplication: 0.1, Reordering: 0.1, Jitter: time.Second}}
		first, _ := throughLane(t, f)
		again, _ := throughLane(t, f)
		f.Seed++
		other, _ := throughLane(t, f)
		if !slices.Equal(first, again) || slices.Equal(first, other) {
			t.Error("the seed, and nothing else, must decide what arrives")
		}
	})
}
