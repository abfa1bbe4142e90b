package bench

import (
	"bytes"
	"encoding/json"
	"os/exec"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
)

// BenchmarkIdle weighs signed-in clients with one group, and counts how often
// their goroutines wake in a minute, which takes in the keep-alives. It leaves
// that to the load program, which has the network in another process. The baseline
// is a run with a tenth of the clients.
func BenchmarkIdle(b *testing.B) {
	var few, many idleFigures
	for b.Loop() {
		few, many = idle(b, "20", "1s"), idle(b, "200", "1m")
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(many.KiB, "KiB/client")
	b.ReportMetric(many.KiB/few.KiB, "x-few")
	b.ReportMetric(many.Goroutines, "goroutines/client")
	b.ReportMetric(many.Wakeups*60, "wakeups/client-minute")
}

type idleFigures struct {
	KiB        float64 `json:"idle_kib_per_client"`
	Goroutines float64 `json:"idle_goroutines_per_client"`
	Wakeups    float64 `json:"idle_wakeups_per_client_s"`
}

func idle(b *testing.B, clients, period string) (figures idleFigures) {
	load := exec.CommandContext(b.Context(), "go", "run", "../../../examples/load", "-json", "-clients", clients, "-idle", period, "-duration", "20ms")
	var progress bytes.Buffer
	load.Stderr = &progress
	out, err := load.Output()
	if err != nil {
		b.Fatal(err, "\n", &progress)
	}
	rig.Check(b, json.Unmarshal(out, &figures))
	return figures
}
