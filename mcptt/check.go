package mcptt

import (
	"context"

	"github.com/mcpttgo/mcptt-go/internal/client/link"
)

// CheckGroup returns why the client could neither call a group nor hear it, without making a call. The error wraps
// [ErrUnknownGroup], [ErrUnprotected] or, for a group whose key is missing, gm.ErrNoKey. The server may still refuse a call.
func (c *Client) CheckGroup(ctx context.Context, group GroupID) error {
	return c.do(StepGroups, func(p *parts, _ *link.Link) error {
		if err := group.Validate(); err != nil {
			return err
		}
		return p.calls.CheckGroup(ctx, group)
	})
}
