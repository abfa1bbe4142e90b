package locktimer

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestATimerThatWaitsForTheLockCanStillBeReplaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lock := make(chan struct{}, 1)
		locked := func(f func()) { lock <- struct{}{}; f(); <-lock }
		var timer Timer
		var ran []string
		locked(func() {
			timer.Set(locked, time.Second, func() { ran = append(ran, "first") })
			time.Sleep(2 * time.Second)
			timer.Set(locked, time.Second, func() { ran = append(ran, "second") })
		})
		time.Sleep(time.Minute)
		locked(func() {
			if !slices.Equal(ran, []string{"second"}) {
				t.Errorf("%v ran", ran)
			}
		})
	})
}
