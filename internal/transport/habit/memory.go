package habit

import (
	"log/slog"
	"slices"
	"sync"
)

// Memory is what one client knows of its network's habits. It lasts from one connection
// to the next, and is never stored. A nil Memory knows nothing and learns nothing.
type Memory struct {
	log *slog.Logger

	mu    sync.Mutex
	known Set
}

// NewMemory returns a memory that knows, from the start, the habits that options have pinned.
func NewMemory(log *slog.Logger, pinned Set) *Memory {
	return &Memory{log: log, known: slices.Clone(pinned)}
}

// Knows reports whether h was pinned or has been met.
func (m *Memory) Knows(h Habit) bool {
	if m == nil {
		return false
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.known.Has(h)
}

// Met remembers h. The first time, it logs the sentence that says what was seen and what the client does about it.
// Call it for a form that was fallen back on only once that form has worked.
func (m *Memory) Met(h Habit, sentence string) {
	if m != nil && m.add(h) {
		m.log.Info(sentence, "habit", string(h))
	}
}

// add reports whether h is new.
func (m *Memory) add(h Habit) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.known.Has(h) {
		return false
	}
	m.known = append(m.known, h)
	return true
}
