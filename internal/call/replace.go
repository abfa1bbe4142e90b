package call

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// maxEndedDialogs bounds the dialogs that are remembered for a Replaces that comes too late.
const maxEndedDialogs = 32

// Why an INVITE cannot replace the dialog that it names (RFC 3891 3).
var (
	errNoSuchSession = errors.New("the call replaces a session that does not exist")
	errDialogEnded   = errors.New("the call replaces a session or call that has ended")
	errNotEarly      = errors.New("the call replaces a session or call only until that is answered, and it has been")
	errNotASession   = errors.New("the call replaces another call, and only a pre-established session can be replaced")
)

// replacedBy returns the leg of the session that an INVITE replaces, or nil if it has no Replaces.
//
// The sender's authority is that of any invitation: it came from our proxy, and
// its body has been verified with the key that protects the session's own signalling.
func (m *Manager) replacedBy(ctx context.Context, invite *sipua.Request) (*leg, error) {
	replaces, err := invite.Replaces()
	if replaces == nil {
		return nil, err
	}
	m.awaitSessions(ctx)
	for _, g := range m.allLegs() {
		dialog, _ := g.current()
		switch {
		case dialog == nil || !replaces.Names(dialog.ID()):
		case dialog.Err() != nil:
			return nil, errDialogEnded
		case !dialog.Confirmed(): // a call that rings here
			return nil, errNoSuchSession
		case replaces.EarlyOnly:
			return nil, errNotEarly
		case g.session == nil:
			return nil, errNotASession
		default:
			return g, nil
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if slices.ContainsFunc(m.ended, replaces.Names) {
		return nil, errDialogEnded
	}
	return nil, errNoSuchSession
}

func (m *Manager) allLegs() []*leg {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Collect(maps.Keys(m.legs))
}

// awaitSessions waits a while for the sessions that are being set up: the server may use one from its 200 on, while we still check paths.
func (m *Manager) awaitSessions(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, crossingPatience)
	defer cancel()
	for _, g := range m.allLegs() {
		if g.session != nil {
			select {
			case <-g.settled:
			case <-ctx.Done():
			}
		}
	}
}

// forgetLeg drops a leg that has closed, and keeps the name of its dialog.
func (m *Manager) forgetLeg(g *leg) {
	var id sipua.DialogID
	if dialog, _ := g.current(); dialog != nil {
		id = dialog.ID()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.legs, g)
	if id.CallID != "" && !slices.Contains(m.ended, id) {
		m.ended = append(m.ended[max(0, len(m.ended)+1-maxEndedDialogs):], id)
	}
}

// replaceSession gives the flows of a session to a new on-demand leg (TS 24.379 6.2.3.1.1).
// The session lasts until the call is accepted, and gets them back if it is not.
func (m *Manager) replaceSession(ctx context.Context, l *link.Link, old *leg, t terms) (*leg, error) {
	old.awaitVacant(ctx)
	m.mu.Lock()
	closed, free := old.closed, old.free()
	if free {
		old.bequeathed = true
	}
	m.mu.Unlock()
	switch {
	case closed:
		return nil, errDialogEnded
	case !free:
		return nil, errBusy
	}
	old.media.Replace()
	g := &leg{m: m, link: l, replaces: old}
	return g, g.adopt(old.media, t)
}

// takeOver closes the session that the leg replaces, which is then set up anew. It returns that session's leg, or nil.
func (g *leg) takeOver() *leg {
	g.m.mu.Lock()
	old := g.replaces
	g.replaces = nil
	g.m.mu.Unlock()
	if old != nil {
		old.close(errReplaced)
	}
	return old
}

// giveBack returns the flows to the session that the leg was to replace, if that is still there (RFC 3891 3).
func (g *leg) giveBack() {
	g.m.mu.Lock()
	old := g.replaces
	g.replaces = nil
	g.bequeathed = g.bequeathed || old != nil
	g.m.mu.Unlock()
	if old == nil {
		return
	}
	if intact := old.media.Reinstate(); !intact {
		old.close(errPathLost)
		g.link.Go(func() { old.abort(errPathLost) })
	}
	g.m.mu.Lock()
	closed := old.closed
	old.bequeathed = false
	old.announceVacancy()
	g.m.mu.Unlock()
	if closed {
		_ = old.media.Close()
	}
}
