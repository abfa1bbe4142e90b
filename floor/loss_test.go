package floor_test

import (
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// A server whose T1 expires sends no Floor Revoke (TS 24.380 6.3.4.4.3).
func TestFloorLostWithoutARevoke(t *testing.T) {
	const t1 = 4 * time.Second
	talking := func(i floor.Indicator) *rig {
		r := inState("pending request")
		r.receive(&floor.Granted{Indicator: i})
		r.forget()
		return r
	}
	for name, c := range map[string]struct {
		grant   floor.Indicator
		message floor.Message
		output  string
		next    floor.State
	}{
		"Idle":                  {0, &floor.Idle{}, "Release, revoked, idle", floor.PendingRelease},
		"Taken":                 {0, &floor.Taken{User: chief}, "Release, revoked, taken", floor.PendingRelease},
		"multi Idle":            {floor.MultiTalker, &floor.Idle{Indicator: floor.MultiTalker}, "Release, revoked, idle", floor.PendingRelease},
		"Taken when overriding": {floor.DualFloor, &floor.Taken{User: chief}, "Release, revoked, taken", floor.PendingRelease},
		"Idle when overriding":  {floor.DualFloor, &floor.Idle{}, "", floor.HasPermission},
		"dual Idle":             {0, &floor.Idle{Indicator: floor.DualFloor}, "", floor.HasPermission},
		"dual Taken":            {0, &floor.Taken{User: chief, Indicator: floor.DualFloor}, "taken", floor.HasPermission},
		"multi Taken":           {floor.MultiTalker, &floor.Taken{Users: []mcid.User{self, chief}}, "taken", floor.HasPermission},
		"own Taken":             {0, &floor.Taken{User: self}, "", floor.HasPermission},
		"nameless Taken":        {0, &floor.Taken{}, "", floor.HasPermission},
	} {
		t.Run(name, func(t *testing.T) {
			r := talking(c.grant)
			r.wait(t1)
			r.receive(c.message)
			r.expect(t, c.output, c.next)
		})
	}
	t.Run("what the grant overtook is ignored in each burst", func(t *testing.T) {
		r := talking(0)
		for range 2 {
			r.wait(time.Second)
			r.receive(&floor.Idle{}, &floor.Taken{User: chief})
			r.expect(t, "", floor.HasPermission)
			r.wait(t1)
			r.receive(&floor.Idle{}, &floor.Idle{})
			equal(t, r.events[0].RevokeCause, floor.RevokeNoPermission)
			r.press(floor.Press{})
			r.receive(&floor.Granted{})
			r.expect(t, "Release, Request, revoked, idle, granted", floor.HasPermission)
		}
	})
	t.Run("an overriding talker is left alone, and then falls silent", func(t *testing.T) {
		r := talking(floor.DualFloor)
		r.receive(&floor.Idle{}) // from before the grant
		r.wait(t1)
		r.receive(&floor.Idle{})
		r.wait(time.Second)
		r.receive(&floor.Idle{}) // a copy
		r.expect(t, "", floor.HasPermission)
		r.wait(t1)
		r.receive(&floor.Idle{})
		r.expect(t, "Release, revoked, idle", floor.PendingRelease)
	})
}
