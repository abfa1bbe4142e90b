//go:build !purego

package field

import "testing"

// A failure of the self-check would otherwise show only as lost speed.
func TestVectorSelfCheckPasses(t *testing.T) {
	if !vectorsAgree() {
		t.Error("vectors and elements disagree")
	}
}
