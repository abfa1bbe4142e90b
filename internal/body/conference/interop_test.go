//go:build interop

package conference

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
)

func TestSchema(t *testing.T) {
	reftest.Validate(t, "conference-info", fullDocument.Part().Data)
	reftest.Validate(t, "conference-info", Document{Group: "sip:fire@example.org", State: Deleted}.Part().Data)
}
