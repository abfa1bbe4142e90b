package documents

import (
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/xcap"
)

// shardSize is how many groups share a subscription. Its first NOTIFY has all
// their keys (RFC 5875 4.7), at about 1 KB a group and 2 KB a key, and must fit in a SIP message.
const shardSize = 50

// shards spreads the groups over subscriptions to the GMS, which run side by side. Most users need one.
type shards struct {
	wanted    func() []mcid.Group // sorted
	newSource func(selectors func() []xcap.Selector) *source

	mu      sync.Mutex
	link    *link.Link
	sources []*source
	// A group never moves, even if it is lost and regained: the news of two subscriptions could cross.
	home map[mcid.Group]*source
}

func newShards(wanted func() []mcid.Group, newSource func(func() []xcap.Selector) *source) *shards {
	s := &shards{wanted: wanted, newSource: newSource, home: map[mcid.Group]*source{}}
	s.grow()
	return s
}

// all finds each wanted group a subscription, and returns them all.
func (s *shards) all() []*source {
	s.mu.Lock()
	defer s.mu.Unlock()
	groups := map[*source][]mcid.Group{}
	for _, id := range s.wanted() {
		groups[s.home[id]] = append(groups[s.home[id]], id)
	}
	for _, id := range groups[nil] {
		i := slices.IndexFunc(s.sources, func(src *source) bool { return len(groups[src]) < shardSize })
		if i < 0 {
			i = len(s.sources)
			s.grow()
		}
		s.home[id], groups[s.sources[i]] = s.sources[i], append(groups[s.sources[i]], id)
	}
	return s.sources
}

func (s *shards) grow() {
	var src *source
	src = s.newSource(func() []xcap.Selector {
		s.mu.Lock()
		defer s.mu.Unlock()
		return xcap.Groups(slices.DeleteFunc(s.wanted(), func(id mcid.Group) bool { return s.home[id] != src })...)
	})
	src.link, s.sources = s.link, append(s.sources, src)
}

// of returns the subscription that has news of a group.
func (s *shards) of(id mcid.Group) *source {
	s.mu.Lock()
	defer s.mu.Unlock()
	if src := s.home[id]; src != nil {
		return src
	}
	return s.sources[0]
}

func (s *shards) each(do func(*source) error) error {
	var g errgroup.Group
	for _, src := range s.all() {
		g.Go(func() error { return do(src) })
	}
	return g.Wait()
}

func (s *shards) attach(ctx context.Context, l *link.Link) error {
	s.mu.Lock()
	s.link = l
	s.mu.Unlock()
	return s.each(func(src *source) error {
		if err := src.attach(ctx, l, func() bool { return true }, src.selectors()); err != nil {
			return err
		}
		return src.awaitOpened(ctx)
	})
}

func (s *shards) rewatch(ctx context.Context) error {
	return s.each(func(src *source) error { return src.rewatch(ctx) })
}

func (s *shards) rewatchSoon() {
	for _, src := range s.all() {
		src.rewatchSoon()
	}
}
