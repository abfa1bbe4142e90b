package main

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"runtime/metrics"
	"runtime/pprof"
)

// liveMemory returns the bytes of heap that are reachable, and of stacks.
func liveMemory() int64 {
	for range 3 { // a sync.Pool takes two collections to empty, and what it held weakly a third
		runtime.GC()
	}
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc + m.StackInuse)
}

// wakeupCount estimates how often a goroutine has been made to run. The runtime records one time in eight.
func wakeupCount() (n uint64) {
	sample := []metrics.Sample{{Name: "/sched/latencies:seconds"}}
	metrics.Read(sample)
	for _, count := range sample[0].Value.Float64Histogram().Counts {
		n += count
	}
	return 8 * n
}

func create(dir, name string) (*os.File, error) {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	return os.Create(filepath.Join(dir, name))
}

// profileCPU does nothing without a directory.
func profileCPU(dir, name string) (stop func(), err error) {
	if dir == "" {
		return func() {}, nil
	}
	file, err := create(dir, name)
	if err != nil {
		return nil, err
	}
	if err := pprof.StartCPUProfile(file); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return func() {
		pprof.StopCPUProfile()
		_ = file.Close()
	}, nil
}

// profileHeap does nothing without a directory.
func profileHeap(dir, name string) error {
	if dir == "" {
		return nil
	}
	file, err := create(dir, name)
	if err != nil {
		return err
	}
	return errors.Join(pprof.WriteHeapProfile(file), file.Close())
}
