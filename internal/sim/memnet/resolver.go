package memnet

import (
	"context"

	"github.com/mcpttgo/mcptt-go/internal/sim/nameserver"
)

// Package net makes channels for the whole process at its first look-up. If that were in a bubble
// of testing/synctest, they would be the bubble's, and a look-up from any other would end the process.
func init() {
	_, _ = nameserver.Zone{}.Resolver().LookupHost(context.Background(), "first.invalid.")
}
