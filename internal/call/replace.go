package call

import (
	"context"
	"maps"
	"slices"

	"github.com/mcpttgo/mcptt-go/internal/link"
	"github.com/mcpttgo/mcptt-go/internal/sipua"
)

// replaceSession gives the flows of the session that a Replaces header names to
// a new on-demand leg. The session's dialog ends, and it is set up anew (TS 24.379 6.2.3.1.1).
func (m *Manager) replaceSession(ctx context.Context, l *link.Link, replaces string, t terms) (*leg, error) {
	callID, _ := sipua.ParseValue(replaces)
	old := m.sessionLeg(ctx, callID)
	if old == nil {
		return nil, errNoSuchSession
	}
	old.awaitVacant(ctx)
	m.mu.Lock()
	free := old.ride == nil && !old.closed && !old.bequeathed
	if free {
		old.bequeathed = true
	}
	m.mu.Unlock()
	if !free {
		return nil, errBusy
	}
	old.close(errReplaced)
	old.media.Replace()
	g := &leg{m: m, link: l, replaces: old}
	return g, g.adopt(old.media, t)
}

// sessionLeg returns the leg of the session that has a Call-ID, or nil. It waits for
// those that are being set up: the server may use one from its 200 on, while we still check paths.
func (m *Manager) sessionLeg(ctx context.Context, callID string) *leg {
	ctx, cancel := context.WithTimeout(ctx, crossingPatience)
	defer cancel()
	m.mu.Lock()
	legs := slices.Collect(maps.Keys(m.legs))
	m.mu.Unlock()
	for _, g := range legs {
		if g.session != nil {
			select {
			case <-g.settled:
			case <-ctx.Done():
			}
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, s := range m.sessions {
		if s.leg != nil && s.leg.dialog.CallID() == callID {
			return s.leg
		}
	}
	return nil
}
