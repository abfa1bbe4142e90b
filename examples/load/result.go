package main

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"slices"
	"time"
)

// result is what a run measured. Processor times are of the clients' process, unless they say otherwise.
type result struct {
	Clients  int     `json:"clients"`
	Groups   int     `json:"groups"`
	Duration float64 `json:"duration_s"`

	// A frame counts once for each listener.
	FramesExpected int64 `json:"frames_expected"`
	FramesHeard    int64 `json:"frames_heard"`
	// Errors counts turns that failed, and faults that a client reported.
	Errors int64 `json:"errors"`

	// Access is the time from press to grant.
	Presses   int     `json:"presses"`
	AccessP50 float64 `json:"access_p50_ms"`
	AccessP99 float64 `json:"access_p99_ms"`
	AccessMax float64 `json:"access_max_ms"`

	IdleKiB        float64 `json:"idle_kib_per_client"` // live heap, and stacks
	IdleGoroutines float64 `json:"idle_goroutines_per_client"`
	IdleWakeups    float64 `json:"idle_wakeups_per_client_s"`

	Start      float64 `json:"start_s"` // until the last client is affiliated
	StartCPU   float64 `json:"start_cpu_ms_per_client"`
	FrameCPU   float64 `json:"cpu_us_per_frame"`
	NetworkCPU float64 `json:"network_cpu_ms_per_client"` // over the whole run
}

func round(x float64) float64 { return math.Round(x*1000) / 1000 }

func milliseconds(d time.Duration) float64 { return round(d.Seconds() * 1000) }

// setAccess takes percentiles by nearest rank. There is at least one time.
func (r *result) setAccess(times []time.Duration) {
	slices.Sort(times)
	percentile := func(p int) float64 { return milliseconds(times[(len(times)*p+99)/100-1]) }
	r.Presses, r.AccessP50, r.AccessP99, r.AccessMax = len(times), percentile(50), percentile(99), percentile(100)
}

func (r *result) print(w io.Writer, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(w).Encode(r)
	}
	_, err := fmt.Fprintf(w, `clients         %d in %d groups, signed in within %.1f s
frames          %d of %d heard, with %d errors
press to grant  median %.2f ms, 99th percentile %.2f ms, longest %.2f ms, of %d presses
an idle client  %.0f KiB, %.1f goroutines, %.2f wake-ups a second
processor time  %.1f ms to start a client, %.1f µs a frame; in the network, %.1f ms a client
`, r.Clients, r.Groups, r.Start, r.FramesHeard, r.FramesExpected, r.Errors, r.AccessP50, r.AccessP99, r.AccessMax, r.Presses,
		r.IdleKiB, r.IdleGoroutines, r.IdleWakeups, r.StartCPU, r.FrameCPU, r.NetworkCPU)
	return err
}
