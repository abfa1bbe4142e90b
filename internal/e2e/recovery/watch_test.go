package recovery

import (
	"bytes"
	"context"
	"fmt"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/internal/e2e/unit"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// The SIP core's 403 to a device that it has forgotten is not the server's refusal of a topic.
func TestAWatchOutlivesARegistrationLostWhileItIsRestored(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		network := rig.NewNetwork(t, rig.Options())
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
	})
}

// A request of a connection that was given up can arrive late, and put that connection's CSK back in force.
func TestAWatchOutlivesAKeyThatCameLate(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		network := rig.NewNetwork(t, unit.Options())
		peer := network.Peer(t)
		u := &unit.Unit{Radio: rig.Start(t, unit.Unwatchful(network, rig.Engine1)), T: t, Net: network}
		upload := peer.Expect(unit.SIP("PUBLISH", "Event: poc-settings", "mcptt-access-token"))
		u.Equip(rig.Commander, rig.Medic2)
		watched := rig.Start(t, unit.Unwatchful(network, rig.Medic2))
		u.NetworkChanged()
		u.AwaitState(mcptt.StateRecovering)
		u.Mended()

		conn, err := rig.SocketsOf(t).Dial(rig.Context(t), "tcp", network.Proxy(mcptt.TransportTCP).Address)
		rig.Check(t, err)
		defer conn.Close()
		_, err = conn.Write(bytes.Replace(upload.Wire, []byte("branch=z9hG4bK"), []byte("branch=z9hG4bKlate"), 1))
		rig.Check(t, err)
		peer.Expect(unit.SIP("PUBLISH", "branch=z9hG4bKlate")).Response()

		rig.Check(t, watched.Affiliate(rig.Context(t), rig.Fire))
		unit.Eventually(t, func(context.Context) error {
			rig.Check(t, u.Watch.Err())
			if entries, _ := u.Watch.Latest(); len(entries) != 1 {
				return fmt.Errorf("the watch shows %v", entries)
			}
			return nil
		})
		u.Mended()
	})
}
