//go:build !linux

package sakke

import "time"

func timed(f func()) time.Duration {
	start := time.Now()
	f()
	return time.Since(start)
}
