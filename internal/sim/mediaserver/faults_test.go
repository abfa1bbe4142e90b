package mediaserver

import (
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/sim/impair"
)

func TestFaultsReachBothDirections(t *testing.T) {
	s := newServer(t, Config{})
	call := s.NewCall(CallConfig{NoFloorControl: true})
	a, b := member(t, call, engine), member(t, call, medic)
	twice := impair.Impairment{Duplication: 1, Delay: time.Millisecond}
	s.SetFaults(impair.Faults{Uplink: twice, Downlink: twice})
	a.say(1, "echo")
	for range 4 {
		equal(t, next(t, b.heard), rtp(1, "echo"))
	}
	s.SetFaults(impair.Faults{Downlink: impair.Impairment{Loss: 1}})
	check(t, b.leg.Send(&floor.Deny{}))
	s.SetFaults(impair.Faults{})
	check(t, b.leg.Send(&floor.Idle{}))
	equal(t, next(t, b.messages).Message.Type(), floor.TypeIdle)
}
