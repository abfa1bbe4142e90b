//go:build interop

package presence

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
)

// The PIDF documents are validated in package protect, clear and sealed.
func TestFilterSchema(t *testing.T) {
	for _, f := range filters {
		reftest.Validate(t, "simple-filter", f.Part().Data)
	}
}
