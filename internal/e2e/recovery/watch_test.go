package recovery

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/internal/e2e/unit"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// The SIP core's 403 to a device that it has forgotten is not the server's refusal of a topic.
func TestAWatchOutlivesARegistrationLostWhileItIsRestored(t *testing.T) {
	t.Parallel()
	network := mcptttest.New(t, rig.Options())
	r := rig.Start(t, unit.Brisk(network, rig.Engine1))
	watch, err := r.Settings().Watch(rig.Context(t), nil)
	rig.Check(t, err)

	peer := network.Peer(t)
	subscribe := peer.Hold(mcptttest.SIP("SUBSCRIBE", "Event: poc-settings"))
	r.NetworkChanged()
	restoring := subscribe.Next()
	subscribe.Release()
	// The core forgets the device only once the rest is done, so that nothing else finds out first.
	peer.Expect(mcptttest.SIP("NOTIFY", "GKTP").ToClient()).Response()
	network.Deregister(rig.Engine1, true)
	restoring.Answer(mcptttest.Message{Status: 403})

	rig.Check(t, r.WaitReady(rig.Context(t)))
	rig.Check(t, watch.Err())
}
