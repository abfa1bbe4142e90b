package emergencies

import (
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestLocation(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a := s.Radio(rig.Engine1)
		reported := func(n int, p mcptt.Point) {
			t.Helper()
			s.Near(s.AwaitUser(rig.Engine1, func(u mcptttest.UserState) bool { return u.LocationReports >= n }).Location, p)
		}
		s.Contains(a.SetLocation(mcptt.Location{Point: &mcptt.Point{Latitude: 91}}).Error(), "latitude is not between")
		s.Check(a.SetLocation(mcptt.Location{Point: &rig.Station}))
		s.Check(s.RequestLocation(s.Ctx, rig.Engine1))
		reported(1, rig.Station)
		s.Check(s.ConfigureLocation(s.Ctx, rig.Engine1, mcptttest.LocationReporting{Metres: 500}))
		away := mcptt.Point{Latitude: 45.01, Longitude: 22.5}
		s.Check(a.SetLocation(mcptt.Location{Point: &away}))
		reported(2, away)
		s.Check(s.ConfigureLocation(s.Ctx, rig.Engine1, mcptttest.LocationReporting{Every: time.Second}))
		reported(3, away)
	})
}
