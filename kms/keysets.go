package kms

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mcpttgo/mcptt-go/mikey"
)

// maxKeySets bounds the work of validating one response.
const maxKeySets = 64

// KeySets fetches the key sets that the KMS chooses to issue (D.2.4): as a rule
// those of the current period, for each of the user's identities. All are
// validated, and at least one is for Config.User. Revoked ones are left out.
func (c *Client) KeySets(ctx context.Context) ([]*mikey.KeySet, error) {
	return inTurn(ctx, c, "keyprov", func() ([]*mikey.KeySet, error) {
		return c.provision(ctx, func(KeySetInfo) bool { return true }, "keyprov")
	})
}

// KeySet fetches and validates the user's key set for one key period (D.2.4).
// Fetch the next period's before it begins, so that no call waits for it.
func (c *Client) KeySet(ctx context.Context, period mikey.Period) (*mikey.KeySet, error) {
	return inTurn(ctx, c, fmt.Sprintf("keyprov for period %d", period), func() (*mikey.KeySet, error) {
		at := time.Now()
		if c.domain.Period(at) != period {
			at = c.domain.PeriodStart(period)
		}
		wanted := func(set KeySetInfo) bool { return set.Period == period && set.User == string(c.user) }
		sets, err := c.provision(ctx, wanted, "keyprov", string(c.user), ntpTimestamp(at))
		if err != nil {
			return nil, err
		}
		return sets[0], nil
	})
}

func (c *Client) provision(ctx context.Context, wanted func(KeySetInfo) bool, path ...string) ([]*mikey.KeySet, error) {
	trk := c.keys.TrK // The keys are under this one even if a new one comes with them.
	doc, err := c.exchange(ctx, KindKeyProv, path...)
	if err != nil {
		return nil, err
	}
	if len(doc.KeySets) > maxKeySets {
		return nil, fmt.Errorf("%w: more than %d key sets", ErrMalformed, maxKeySets)
	}
	var sets []*mikey.KeySet
	found, whyNot := false, ErrMissing
	for i, info := range doc.KeySets {
		own := info.User == string(c.user)
		if !wanted(info) {
			continue
		}
		if info.Revoked {
			if own {
				whyNot = ErrRevoked
			}
			continue
		}
		var set *mikey.KeySet
		material, err := doc.material(i, trk)
		if err == nil {
			set, err = mikey.NewKeySet(c.domain, material)
		}
		if errors.Is(err, mikey.ErrInvalidKey) {
			c.domain = nil // The KMS may have a new root certificate: begin again with init.
		}
		if err != nil {
			return nil, fmt.Errorf("key set of %.200q: %w", info.User, err)
		}
		sets, found = append(sets, set), found || own
	}
	if !found {
		return nil, fmt.Errorf("key set of %q: %w", c.user, whyNot)
	}
	return sets, nil
}
