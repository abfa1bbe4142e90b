package syncx

import (
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestTurnsComeInOrderWhileTheClockRuns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			turn  Turn
			order []int
			all   sync.WaitGroup
		)
		start := time.Now()
		for i := range 5 {
			all.Go(func() {
				turn.Lock()
				defer turn.Unlock()
				time.Sleep(time.Second)
				order = append(order, i)
			})
			synctest.Wait()
		}
		all.Wait()
		if !slices.Equal(order, []int{0, 1, 2, 3, 4}) || time.Since(start) != 5*time.Second {
			t.Errorf("the turns were %v, and took %v", order, time.Since(start))
		}
	})
}

func TestTryLockTakesOnlyAFreeTurn(t *testing.T) {
	var turn Turn
	first, second := turn.TryLock(), turn.TryLock()
	turn.Unlock()
	if third := turn.TryLock(); !first || second || !third {
		t.Errorf("the tries gave %t, %t and %t", first, second, third)
	}
}
