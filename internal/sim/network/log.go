package network

import (
	"context"
	"log/slog"
	"sync"
)

// mutable is a log handler that falls silent for good. A request that is still
// being refused when the network closes must not write to a test that has ended.
type mutable struct {
	slog.Handler
	mu    sync.RWMutex
	muted bool
}

func (h *mutable) Handle(ctx context.Context, r slog.Record) error {
	h.mu.RLock()
	defer h.mu.RUnlock()
	if h.muted {
		return nil
	}
	return h.Handler.Handle(ctx, r)
}

func (h *mutable) mute() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.muted = true
}
