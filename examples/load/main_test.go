package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"log"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

// The test binary is also the child process.
func TestMain(m *testing.M) {
	if os.Getenv(networkVariable) != "" {
		main()
		return
	}
	m.Run()
}

func TestRun(t *testing.T) {
	t.Parallel()
	var stdout, stderr bytes.Buffer
	if err := run(t.Context(), strings.Fields("-clients 3 -duration 2100ms -idle 1ms -json"), &stdout, &stderr); err != nil {
		t.Fatal(err, "\n", &stderr)
	}
	var got map[string]float64
	if err := json.Unmarshal(stdout.Bytes(), &got); err != nil {
		t.Fatalf("%v in %q", err, &stdout)
	}
	const frames = 2 * (50 + 5) // two listeners; a whole turn, and 100 ms of the next talker's
	for key, want := range map[string]float64{"clients": 3, "groups": 1, "presses": 2, "errors": 0, "frames_expected": frames, "frames_heard": frames} {
		if value, ok := got[key]; !ok || value != want {
			t.Errorf("%s is %v, want %v\n%s", key, value, want, &stderr)
		}
	}
	if got["access_p99_ms"] <= 0 || got["idle_kib_per_client"] == 0 || stderr.Len() == 0 {
		t.Errorf("a figure or the progress is missing: %s%s", &stdout, &stderr)
	}
}

type writerFunc func([]byte)

func (f writerFunc) Write(p []byte) (int, error) {
	f(p)
	return len(p), nil
}

func TestInterrupt(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	progress := writerFunc(func(line []byte) {
		if bytes.Contains(line, []byte("talking")) {
			cancel()
		}
	})
	var stdout bytes.Buffer
	if err := run(ctx, strings.Fields("-clients 2 -duration 1h -idle 1ms"), &stdout, progress); !errors.Is(err, context.Canceled) || stdout.Len() > 0 {
		t.Errorf("got %v and %q, want no result", err, &stdout)
	}
}

// A parent that is killed does no more for its child than close the pipe.
func TestNetworkEndsWithItsInput(t *testing.T) {
	t.Parallel()
	n, err := startNetwork(t.Context(), options{Clients: 2})
	if err != nil {
		t.Fatal(err)
	}
	if err := errors.Join(n.lifeline.Close(), n.child.Wait()); err != nil {
		t.Error(err)
	}
}

func TestRefusals(t *testing.T) {
	for args, want := range map[string]string{
		"-clients 1": "-clients", "-clients 10001": "-clients", "-duration 0": "-duration", "-duration 2h": "-duration", "-idle -1s": "-idle", "1000": "unexpected",
	} {
		if err := run(t.Context(), strings.Fields(args), io.Discard, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", args, err)
		}
	}
	if err := checkFiles(1000, 1024); err == nil || !strings.Contains(err.Error(), "ulimit -n") {
		t.Errorf("too few files: got %v", err)
	}
}

func TestNobodyIsAlone(t *testing.T) {
	for clients, want := range map[int][]int{2: {2}, 20: {20}, 21: {21}, 22: {20, 2}, 41: {20, 21}} {
		var got []int
		for _, g := range newFleet(clients, log.Default()).groups {
			got = append(got, len(g))
		}
		if !slices.Equal(got, want) {
			t.Errorf("%d clients are in groups of %v, want %v", clients, got, want)
		}
	}
}

func TestPercentiles(t *testing.T) {
	var times []time.Duration
	for ms := 200; ms > 0; ms-- {
		times = append(times, time.Duration(ms)*time.Millisecond)
	}
	var r result
	if r.setAccess(times); r.AccessP50 != 100 || r.AccessP99 != 198 || r.AccessMax != 200 {
		t.Errorf("got %+v", r)
	}
}
