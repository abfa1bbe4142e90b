package mediaserver

import "github.com/mcpttgo/mcptt-go/internal/sim/impair"

// SetFaults replaces the faults of speech and floor packets; ICE checks are spared.
// The zero value ends them. Each flow of each leg has lanes of its own.
func (s *Server) SetFaults(f impair.Faults) { s.faults.Store(f.OrNil()) }

// lane is one direction of one flow.
type lane struct {
	impair.Lane
	leg     *Leg
	deliver func(packet []byte)
}

// carry takes a packet across, and does not keep it.
func (l *lane) carry(packet []byte) {
	l.Carry(l.leg.server.faults.Load().Against(l.leg.User()), packet, l.deliver)
}
