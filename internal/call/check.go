package call

import (
	"context"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// CheckGroup returns why the client's documents and keys allow no call on a group, or nil.
func (m *Manager) CheckGroup(ctx context.Context, group mcid.Group) error {
	route, err := m.cfg.Directory.Find(ctx, group)
	if err != nil {
		return err
	}
	_, err = m.protect(&route)
	return err
}
