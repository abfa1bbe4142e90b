package mcptt

import (
	"context"
	"errors"
	"sync"

	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/client/watch"
)

// Topic is something that the server knows and a client can ask about, once or
// continuously. [Client.AffiliationsOf], [Client.AliasesOf], [Client.ActivityOf],
// [Client.Settings] and [Call.Participants] return one, and send nothing yet.
type Topic[T any] struct {
	client *Client
	open   func(*parts) (watch.Topic[T], error)
}

// topic makes a public topic of an internal one.
func topic[S, T any](c *Client, open func(*parts) (watch.Topic[S], error), convert func(S) T) Topic[T] {
	return Topic[T]{c, func(p *parts) (watch.Topic[T], error) {
		t, err := open(p)
		return watch.Map(t, convert), err
	}}
}

// Get asks the server for the present state.
func (t Topic[T]) Get(ctx context.Context) (T, error) {
	return ask(t.client, StepWatch, func(p *parts, l *link.Link) (state T, err error) {
		topic, err := t.open(p)
		if err != nil {
			return state, err
		}
		return watch.Fetch(ctx, l, topic)
	})
}

// Watch subscribes, and returns when the server has agreed; ctx limits only
// that. onChange, which may be nil, gets the present state and each later one.
// It runs as the [Handlers] do. The watch is restored after a fault.
func (t Topic[T]) Watch(ctx context.Context, onChange func(T)) (*Watch[T], error) {
	return ask(t.client, StepWatch, func(p *parts, _ *link.Link) (*Watch[T], error) {
		topic, err := t.open(p)
		if err != nil {
			return nil, err
		}
		w := &Watch[T]{}
		w.ctx, w.end = context.WithCancelCause(context.Background())
		w.watcher, err = watch.Watch(ctx, p.feeds, topic, func(state T) {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.latest = &state
			post(t.client, onChange, state)
		}, w.end)
		return w, err
	})
}

// Watch is a subscription to a [Topic].
type Watch[T any] struct {
	watcher *watch.Watcher
	ctx     context.Context
	end     context.CancelCauseFunc

	mu     sync.Mutex
	latest *T
}

// Latest returns the last state that the server sent, and false if it has sent none yet.
func (w *Watch[T]) Latest() (state T, ok bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.latest == nil {
		return state, false
	}
	return *w.latest, true
}

// Refresh subscribes again, which has the server send the state anew.
func (w *Watch[T]) Refresh(ctx context.Context) error {
	if w.ctx.Err() != nil {
		return failed(StepWatch, errors.New("the watch has ended"))
	}
	return failed(StepWatch, w.watcher.Refresh(ctx))
}

// Stop ends the watch at once. The error is the server's answer to unsubscribing.
func (w *Watch[T]) Stop(ctx context.Context) error {
	w.end(nil)
	return failed(StepWatch, w.watcher.Close(ctx))
}

// Done is closed when the watch has ended.
func (w *Watch[T]) Done() <-chan struct{} { return w.ctx.Done() }

// Err returns why the server or the client's closing ended the watch, or nil.
func (w *Watch[T]) Err() error {
	if cause := context.Cause(w.ctx); !errors.Is(cause, context.Canceled) {
		return failed(StepWatch, cause)
	}
	return nil
}
