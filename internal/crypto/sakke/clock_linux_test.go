package sakke

import (
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

// timed returns the CPU time of f, which leaves out other programs' turns.
func timed(f func()) time.Duration {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	now := func() time.Duration {
		var t unix.Timespec
		err := unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &t)
		return must(time.Duration(t.Nano()), err)
	}
	start := now()
	f()
	return now() - start
}
