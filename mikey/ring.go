package mikey

import (
	"fmt"
	"slices"
	"sync/atomic"
	"time"
)

// Ring holds the key sets of one user or server. Around the change of a key
// period messages arrive for both, so keep the neighbouring sets in it.
//
// The zero Ring is empty and ready to use.
type Ring struct {
	sets atomic.Pointer[[]*KeySet]
}

// NewRing returns a ring of the given sets.
func NewRing(sets ...*KeySet) *Ring {
	r := new(Ring)
	r.Replace(sets...)
	return r
}

// Replace exchanges all the ring's sets at once. A call that is under way
// finishes with the old ones.
func (r *Ring) Replace(sets ...*KeySet) {
	sets = slices.DeleteFunc(slices.Clone(sets), func(s *KeySet) bool { return s == nil || s.domain == nil })
	r.sets.Store(&sets)
}

// Sets returns the ring's sets.
func (r *Ring) Sets() []*KeySet {
	if sets := r.sets.Load(); sets != nil {
		return slices.Clone(*sets)
	}
	return nil
}

// At returns the first set whose key period t falls in, or [ErrNoKeySet].
func (r *Ring) At(t time.Time) (*KeySet, error) {
	sets := r.Sets()
	for _, s := range sets {
		if s.period == s.domain.Period(t) {
			return s, nil
		}
	}
	return nil, fmt.Errorf("%w for %s: the ring has %v", ErrNoKeySet, t.UTC().Format(time.RFC3339), sets)
}
