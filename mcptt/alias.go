package mcptt

import (
	"context"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/client/watch"
)

// ActivateAlias returns when the server says that the user holds the functional
// aliases (TS 24.379 9A.2.1.2). If another user holds one that can be taken
// over, the error wraps [affiliation.ErrInUse].
func (c *Client) ActivateAlias(ctx context.Context, aliases ...AliasID) error {
	return c.changeAliases(ctx, affiliation.Change[AliasID]{Add: aliases})
}

// TakeOverAlias activates aliases, taking them from whoever holds them.
func (c *Client) TakeOverAlias(ctx context.Context, aliases ...AliasID) error {
	return c.changeAliases(ctx, affiliation.Change[AliasID]{Add: aliases, TakeOver: true})
}

// DeactivateAlias returns when the server says that the user no longer holds the aliases.
func (c *Client) DeactivateAlias(ctx context.Context, aliases ...AliasID) error {
	return c.changeAliases(ctx, affiliation.Change[AliasID]{Remove: aliases})
}

func (c *Client) changeAliases(ctx context.Context, change affiliation.Change[AliasID]) error {
	return c.do(StepAlias, func(p *parts, _ *link.Link) error {
		if err := p.directory.Permit(cm.AllowTakeOverAlias); change.TakeOver && err != nil {
			return err
		}
		return p.aliases.Change(ctx, change)
	})
}

// Aliases returns the functional aliases that the user holds, in order. The
// client follows them from its first change for as long as there are any.
func (c *Client) Aliases() []AliasID {
	return get(c, func(p *parts) []AliasID { return p.aliases.Active() })
}

// AliasesOf is the topic of a user's functional aliases (TS 24.379 9A.2.1.3).
func (c *Client) AliasesOf(user UserID) Topic[[]affiliation.Entry[AliasID]] {
	return topic(c, func(p *parts) (watch.Topic[affiliation.Report[AliasID]], error) {
		return watch.Aliases(user), p.permitAbout(user, cm.AllowQueryAliases)
	}, entries)
}
