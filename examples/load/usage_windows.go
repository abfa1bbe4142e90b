package main

import (
	"math"
	"syscall"
	"time"
)

// fileLimit returns no limit: Windows has none on sockets.
func fileLimit() uint64 { return math.MaxUint64 }

// cpuTime returns the processor time that this process has used.
func cpuTime() time.Duration {
	var creation, exit, kernel, user syscall.Filetime
	self, _ := syscall.GetCurrentProcess() // a constant, which is always valid
	_ = syscall.GetProcessTimes(self, &creation, &exit, &kernel, &user)
	ticks := func(t syscall.Filetime) int64 { return int64(t.HighDateTime)<<32 | int64(t.LowDateTime) }
	return time.Duration(ticks(kernel)+ticks(user)) * 100
}
