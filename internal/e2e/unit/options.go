package unit

import (
	"cmp"
	"os"
	"strconv"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// Whole says that MCPTT_SOAK asks for all of the table of faults and of the soak.
var Whole = os.Getenv("MCPTT_SOAK") != ""

// Seed returns the value of MCPTT_SOAK, or 0.
func Seed(t *testing.T) uint64 {
	t.Helper()
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv("MCPTT_SOAK"), "0"), 10, 31)
	rig.Check(t, err)
	return seed
}

// Transports are those of SIP.
var Transports = []mcptt.Transport{mcptt.TransportUDP, mcptt.TransportTCP, mcptt.TransportTLS}

// Options describes the usual network, with an alias for engine1.
func Options() mcptttest.Options {
	o := rig.Options()
	o.Aliases = []mcptttest.Alias{{ID: rig.Commander, Users: []mcptt.UserID{rig.Engine1}}}
	return o
}

// Brisk returns a configuration that retries soon, and checks its link every two seconds.
func Brisk(n *mcptttest.Network, user mcptt.UserID) mcptt.Config {
	cfg := n.Config(user)
	cfg.Retry = mcptt.RetryConfig{MinDelay: 10 * time.Millisecond, MaxDelay: 500 * time.Millisecond}
	cfg.SIP.KeepAlive = 200 * time.Millisecond
	return cfg
}

// Unwatchful returns a configuration that retries soon, but finds no fault by polling.
func Unwatchful(n *mcptttest.Network, user mcptt.UserID) mcptt.Config {
	cfg := Brisk(n, user)
	cfg.SIP.KeepAlive = -1
	return cfg
}

// SIP matches the requests of engine1, which is the one to meet faults.
func SIP(method string, contains ...string) mcptttest.Match {
	return mcptttest.SIP(method, contains...).Of(rig.Engine1)
}
