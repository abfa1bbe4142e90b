package mcptt

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/internal/client/affiliations"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/client/watch"
)

// AffiliationChange is groups to start and to stop listening to.
type AffiliationChange struct {
	Affiliate, Deaffiliate []GroupID
}

func (a AffiliationChange) change() affiliation.Change[GroupID] {
	return affiliation.Change[GroupID]{Add: a.Affiliate, Remove: a.Deaffiliate}
}

// Affiliate returns when the server says that the client is affiliated to the
// groups, and so is invited to the calls of the pre-arranged ones. To hear a chat
// group, join its call with [Client.CallGroup]. A refusal wraps [affiliation.ErrRefused],
// or [ErrLimit] if the user's profile allows no more groups.
//
// A group is published even if the server lists it already, unless this client has
// published it: some servers list every membership, and yet wait for the request.
// The other groups that the server lists stay, so there the user is affiliated to them too.
func (c *Client) Affiliate(ctx context.Context, groups ...GroupID) error {
	return c.ChangeAffiliation(ctx, AffiliationChange{Affiliate: groups})
}

// Deaffiliate returns when the server says that the client is no longer affiliated to the groups.
func (c *Client) Deaffiliate(ctx context.Context, groups ...GroupID) error {
	return c.ChangeAffiliation(ctx, AffiliationChange{Deaffiliate: groups})
}

// ChangeAffiliation affiliates and de-affiliates in one request. If the server
// refuses some groups, the error names them and the others stand.
func (c *Client) ChangeAffiliation(ctx context.Context, change AffiliationChange) error {
	return c.do(StepAffiliation, func(p *parts, _ *link.Link) error {
		err := p.affiliations.Change(ctx, change.change())
		if errors.Is(err, affiliation.ErrLimit) {
			return fmt.Errorf("%w: %w", ErrLimit, err)
		}
		return err
	})
}

// Affiliations returns the groups that this client is affiliated to, in order.
func (c *Client) Affiliations() []GroupID {
	return get(c, func(p *parts) []GroupID { return p.affiliations.Active() })
}

// memberships returns the groups that the user profile lists.
func (p *parts) memberships() (ids []GroupID) {
	if profile := p.directory.Profile(); profile != nil {
		for _, g := range profile.Groups {
			ids = append(ids, g.ID)
		}
	}
	return ids
}

// ImposeOptions are the choices in changing another user's affiliations.
type ImposeOptions struct {
	// Client is the user's client at which to make the change. If empty, it is made at all that the server lists.
	Client ClientID
}

// ImposeAffiliation changes another user's groups without asking: mandatory
// mode (TS 24.379 9.2.1.2). It returns when the server has confirmed the change.
func (c *Client) ImposeAffiliation(ctx context.Context, user UserID, change AffiliationChange, options ImposeOptions) error {
	if user == c.User() && cmp.Or(options.Client, c.ID()) == c.ID() {
		return c.ChangeAffiliation(ctx, change)
	}
	return c.do(StepAffiliation, func(p *parts, l *link.Link) error {
		if err := p.permitAbout(user, cm.AllowAffiliateOthers); err != nil {
			return err
		}
		return p.others.Impose(ctx, l, user, options.Client, change.change())
	})
}

// ProposeAffiliation asks another user to change groups: negotiated mode
// (TS 24.379 9.2.1.4). It returns when that user's client has the request;
// watch [Client.AffiliationsOf] for what the user does.
func (c *Client) ProposeAffiliation(ctx context.Context, user UserID, change AffiliationChange) error {
	return c.do(StepAffiliation, func(p *parts, l *link.Link) error {
		if err := p.permitAbout(user, cm.AllowRecommendAffiliation); err != nil {
			return err
		}
		return affiliations.Propose(ctx, l, user, affiliation.Command(change))
	})
}

// permitAbout checks a user ID and, if it is another user's, the rule for dealing with others.
func (p *parts) permitAbout(user UserID, rule cm.Permission) error {
	if err := user.Validate(); err != nil || user == p.user {
		return err
	}
	return p.directory.Permit(rule)
}

func entries[T affiliation.ID](r affiliation.Report[T]) []affiliation.Entry[T] { return r.Entries }

// AffiliationsOf is the topic of a user's affiliations at all their clients (TS 24.379 9.2.1.3).
func (c *Client) AffiliationsOf(user UserID) Topic[[]affiliation.Entry[GroupID]] {
	return topic(c, func(p *parts) (watch.Topic[affiliation.Report[GroupID]], error) {
		return watch.Affiliations(user), p.permitAbout(user, cm.AllowQueryAffiliations)
	}, entries)
}

// ActivityOf is the topic of who is affiliated to a group, and whether it has a call going on (TS 24.379 9.2.1.6).
func (c *Client) ActivityOf(group GroupID) Topic[affiliation.GroupData] {
	return topic(c, func(*parts) (watch.Topic[affiliation.GroupData], error) {
		return watch.GroupData(group), group.Validate()
	}, func(d affiliation.GroupData) affiliation.GroupData { return d })
}
