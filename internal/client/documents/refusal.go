package documents

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/retry"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/xcap"
)

// credentialWarnings blame the token or the CSK, which a new link replaces (TS 24.379 4.4.2).
var credentialWarnings = []int{101, 136, 139, 140}

// refusal is a spell during which a server forbids the subscription.
type refusal struct {
	link    *link.Link
	delays  retry.Backoff
	waiting bool // for the next attempt
}

// forbidden reports whether err may say that the user can see none of the
// documents (TS 24.481 6.3.13.3.2.2 d), and the client can do without them.
func (s *source) forbidden(err error) bool {
	e, refused := errors.AsType[*sipua.StatusError](err)
	return s.optional && refused && e.Status == 403 && !slices.Contains(credentialWarnings, e.WarningCode)
}

// sound reports whether a link is not to blame for a refusal. The check outlasts ctx, as one that is cut short fails the link.
func sound(ctx context.Context, l *link.Link, err error) bool {
	checking, done := context.WithCancel(l.Context())
	defer done()
	l.Go(func() { l.ConfirmRefusal(l.Context(), err); done() })
	select {
	case <-checking.Done():
		return l.Err() == nil
	case <-ctx.Done():
		return false
	}
}

// lose follows the end of a subscription that the link, being sound, could not make again.
func (s *source) lose(l *link.Link, sub **link.Subscription, err error) {
	if !s.forbidden(err) {
		s.fail(l, err)
		return
	}
	s.subscribing.Lock() // after which *sub is set
	defer s.subscribing.Unlock()
	s.mu.Lock()
	current := s.sub == *sub
	if current {
		s.sub = nil
	}
	s.mu.Unlock()
	if current {
		_ = s.doWithout(l.Context(), l, false, err)
	}
}

// dropForbidden drops the groups that HTTP refuses too. The others stay, and their calls with them: the refusal may pass.
func (s *source) dropForbidden(ctx context.Context, selectors []xcap.Selector) []xcap.Change {
	groups := slices.DeleteFunc(slices.Clone(selectors), func(sel xcap.Selector) bool { return sel.Kind() != xcap.KindGroup })
	changes, _ := s.sync.Fetch(ctx, groups...) // one that cannot be fetched stays as it is
	_, keys := s.sync.Watch(ctx, slices.DeleteFunc(slices.Clone(selectors), func(sel xcap.Selector) bool {
		return slices.ContainsFunc(changes, func(c xcap.Change) bool { return c.Body == nil && c.Selector.Group() == sel.Group() })
	})...)
	return append(changes, keys...)
}

// doWithout goes on without a forbidden subscription, and subscribes again later. If only a refresh was
// forbidden, the subscription lives on with its earlier list. It needs s.subscribing.
func (s *source) doWithout(ctx context.Context, l *link.Link, alive bool, cause error) error {
	selectors := s.selectors()
	err := s.update(ctx, l, func() (dropped []xcap.Change, _ error) {
		if !alive {
			dropped = s.dropForbidden(ctx, selectors)
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		s.notified, s.unopened = true, false // nothing is to be waited for
		return dropped, nil
	})
	if err != nil {
		return err
	}
	if s.refusal == nil || s.refusal.link != l {
		// Each attempt costs a new token and a PUBLISH besides.
		s.refusal = &refusal{link: l, delays: l.Retry().Patient()}
		s.onError(fmt.Errorf("subscription to %s: %w", s.proxy, cause))
	}
	if r := s.refusal; !r.waiting {
		r.waiting = true
		delay := r.delays.Next(cause)
		l.Go(func() {
			if retry.Sleep(l.Context(), delay) == nil {
				s.subscribing.Lock()
				r.waiting = false
				s.subscribing.Unlock()
				s.rewatchSoon()
			}
		})
	}
	return nil
}
