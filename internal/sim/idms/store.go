package idms

import (
	"maps"
	"time"
)

// grant is what a login page, a code or a token stands for.
type grant struct {
	user                    User
	scopes                  []string
	state, nonce, challenge string
	expires                 time.Time
}

// store holds grants until they expire. The zero value is empty.
type store struct {
	grants  map[string]grant
	sweepAt int
}

func (s *store) put(key string, g grant, lifetime time.Duration) {
	if s.grants == nil {
		s.grants = map[string]grant{}
	}
	now := time.Now()
	// Sweeping each time the map doubles costs a constant for each entry.
	if len(s.grants) >= s.sweepAt {
		s.drop(func(g grant) bool { return !now.Before(g.expires) })
		s.sweepAt = 2*len(s.grants) + 16
	}
	g.expires = now.Add(lifetime)
	s.grants[key] = g
}

func (s *store) get(key string) (grant, bool) {
	g, ok := s.grants[key]
	return g, ok && time.Now().Before(g.expires)
}

// take is get for what may be used only once.
func (s *store) take(key string) (grant, bool) {
	defer delete(s.grants, key)
	return s.get(key)
}

func (s *store) drop(match func(grant) bool) {
	maps.DeleteFunc(s.grants, func(_ string, g grant) bool { return match(g) })
}
