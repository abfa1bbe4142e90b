package xmlvalue_test

import (
	"math"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmlvalue"
)

func element(t *testing.T, text string) xmlvalue.Node {
	t.Helper()
	n, err := xmlvalue.Parse([]byte("<a>"+text+"</a>"), "a")
	if err != nil {
		t.Fatal(err)
	}
	return n
}

// In both tables, -1 means malformed.
func TestDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"": 0, "PT0.3S": 300 * time.Millisecond, " P1DT2H3M4S ": 26*time.Hour + 184*time.Second, "P1M": 720 * time.Hour,
		"5": 5 * time.Second, "P9999Y": math.MaxInt64, "P": -1, "PT": -1, "-PT1S": -1, "5s": -1, "PT1,5S": -1,
	} {
		n := element(t, text)
		if got := n.Duration(); got != max(want, 0) || (n.Err() != nil) != (want < 0) {
			t.Errorf("%q: got %v, %v", text, got, n.Err())
		}
	}
}

func TestInt(t *testing.T) {
	for text, want := range map[string]int{"": 0, "+07": 7, "4294967295": math.MaxInt32, "-1": -1, "1.0": -1, "0x1": -1} {
		n := element(t, text)
		if got := n.Int(); got != max(want, 0) || (n.Err() != nil) != (want < 0) {
			t.Errorf("%q: got %v, %v", text, got, n.Err())
		}
	}
}
