// Package watch keeps the subscriptions that a client wants, from one link to
// the next. All who watch one topic share one SIP subscription.
package watch

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// Errors with which a decoder says that a NOTIFY has no new state.
var (
	// ErrSkip is for one that is empty or out of date.
	ErrSkip = errors.New("the notification has no state")
	// ErrGap is for one that builds on a notification that was missed. The whole state is asked for.
	ErrGap = errors.New("a notification was missed")
)

// Topic is a state that can be watched.
type Topic[T any] struct {
	Key     string // equal for topics that are the same
	Request func(*link.Link) *sipua.Message
	// Decode is called for one NOTIFY at a time.
	Decode func(*sipua.Message) (T, error)
}

// Map returns a topic with the states of t, converted.
func Map[S, T any](t Topic[S], convert func(S) T) Topic[T] {
	return Topic[T]{Key: t.Key, Request: t.Request, Decode: func(m *sipua.Message) (converted T, err error) {
		state, err := t.Decode(m)
		if err != nil {
			return converted, err
		}
		return convert(state), nil
	}}
}

// Fetch asks for the state once.
func Fetch[T any](ctx context.Context, l *link.Link, topic Topic[T]) (state T, err error) {
	m, err := l.Fetch(ctx, topic.Request(l))
	if err != nil {
		return state, err
	}
	return topic.Decode(m)
}

// Set is the feeds of one client.
type Set struct {
	report func(error)

	mu    sync.Mutex
	link  *link.Link
	feeds map[string]*feed
}

// NewSet returns a set without a link. report is told of notifications that cannot be read.
func NewSet(report func(error)) *Set { return &Set{report: report, feeds: map[string]*feed{}} }

// Attach subscribes to every watched topic on a new link.
func (s *Set) Attach(ctx context.Context, l *link.Link) error {
	s.mu.Lock()
	s.link = l
	feeds := slices.Collect(maps.Values(s.feeds))
	s.mu.Unlock()
	var g errgroup.Group
	for _, f := range feeds {
		g.Go(func() error { return f.restore(ctx, l) })
	}
	return g.Wait()
}

// Close tells every watcher that the client has ended.
func (s *Set) Close(cause error) {
	s.mu.Lock()
	feeds := slices.Collect(maps.Values(s.feeds))
	s.mu.Unlock()
	for _, f := range feeds {
		f.lose(cause)
	}
}

type feed struct {
	set     *Set
	key     string
	request func(*link.Link) *sipua.Message
	turn    chan struct{} // held while subscribing

	mu       sync.Mutex // after set.mu
	link     *link.Link
	sub      *link.Subscription // on link; nil until it is accepted
	watchers []*Watcher
	last     *sipua.Message // the latest NOTIFY with a state, for a watcher who comes later
}

// Watcher is one party's interest in a topic.
type Watcher struct {
	feed   *feed
	take   func(*sipua.Message) error
	onLost func(error)
}

// Watch returns once the topic is subscribed to. onState gets the present
// state and each later one, and onLost the cause when the server has ended the
// subscription for good. Neither may block or call the watcher.
func Watch[T any](ctx context.Context, s *Set, topic Topic[T], onState func(T), onLost func(error)) (*Watcher, error) {
	s.mu.Lock()
	l := s.link
	if l == nil || l.Err() != nil {
		s.mu.Unlock()
		return nil, link.ErrDown
	}
	f, shared := s.feeds[topic.Key]
	if !shared {
		f = &feed{set: s, key: topic.Key, request: topic.Request, turn: make(chan struct{}, 1)}
		s.feeds[topic.Key] = f
	}
	w := &Watcher{feed: f, onLost: onLost, take: func(m *sipua.Message) error {
		state, err := topic.Decode(m)
		if err == nil {
			onState(state)
		}
		return err
	}}
	f.mu.Lock()
	s.mu.Unlock()
	f.watchers = append(f.watchers, w)
	if f.last != nil && f.link == l {
		f.deliver(f.last, w)
	}
	f.mu.Unlock()
	if err := f.subscribe(ctx, l); err != nil {
		w.Release()
		return nil, err
	}
	return w, nil
}

func (f *feed) subscribe(ctx context.Context, l *link.Link) error {
	select {
	case f.turn <- struct{}{}:
		defer func() { <-f.turn }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if err := l.Err(); err != nil {
		return err
	}
	f.mu.Lock()
	if f.link == l && f.sub != nil {
		f.mu.Unlock()
		return nil
	}
	f.link, f.sub, f.last = l, nil, nil
	f.mu.Unlock()
	sub, err := l.Subscribe(ctx, link.Topic{
		Request:  f.request(l),
		OnNotify: func(m *sipua.Message) { f.notify(l, m) },
		OnLost:   f.lose,
	})
	if err != nil {
		return err
	}
	f.mu.Lock()
	f.sub = sub
	unwanted := len(f.watchers) == 0
	f.mu.Unlock()
	if unwanted {
		return sub.Close(ctx)
	}
	return nil
}

// restore gives up a topic that the server now refuses, so that it cannot keep the client from being ready.
func (f *feed) restore(ctx context.Context, l *link.Link) error {
	err := f.subscribe(ctx, l)
	l.ConfirmRefusal(ctx, err)
	if status := sipua.StatusOf(err); l.Err() == nil && slices.Contains([]int{403, 404, 410, 489, 603}, status) {
		f.lose(err)
		return nil
	}
	return err
}

func (f *feed) notify(l *link.Link, m *sipua.Message) {
	f.mu.Lock()
	defer f.mu.Unlock()
	// A link that has failed may still log off, and the empty lists that follow are not the server's decision.
	if f.link == l && l.Err() == nil && f.deliver(m, f.watchers...) {
		f.last = &sipua.Message{Header: m.Header, Body: m.Body}
	}
}

// deliver reports whether a NOTIFY had a state. It needs the lock.
func (f *feed) deliver(m *sipua.Message, watchers ...*Watcher) bool {
	var err error
	for _, w := range watchers {
		err = cmp.Or(w.take(m), err)
	}
	switch l := f.link; {
	case errors.Is(err, ErrGap):
		l.Go(func() { _ = f.refresh(l.Context()) }) // a failure ends the subscription, which is then renewed
	case err != nil && !errors.Is(err, ErrSkip):
		f.set.report(err)
	}
	return err == nil
}

func (f *feed) lose(cause error) {
	f.set.mu.Lock()
	f.mu.Lock()
	f.drop()
	watchers := f.watchers
	f.watchers, f.sub = nil, nil
	f.mu.Unlock()
	f.set.mu.Unlock()
	for _, w := range watchers {
		w.onLost(cause)
	}
}

// drop needs both locks.
func (f *feed) drop() {
	if f.set.feeds[f.key] == f {
		delete(f.set.feeds, f.key)
	}
}

func (f *feed) refresh(ctx context.Context) error {
	f.mu.Lock()
	sub := f.sub
	f.mu.Unlock()
	if sub == nil {
		return link.ErrDown
	}
	return sub.Refresh(ctx)
}

// Refresh has the server send the state again.
func (w *Watcher) Refresh(ctx context.Context) error { return w.feed.refresh(ctx) }

// Close ends the watch. If it was the last, Close returns when the server has agreed.
func (w *Watcher) Close(ctx context.Context) error {
	if l, sub := w.leave(); sub != nil && l.Err() == nil {
		return sub.Close(ctx)
	}
	return nil
}

// Release is Close without the waiting.
func (w *Watcher) Release() {
	if l, sub := w.leave(); sub != nil {
		l.Go(func() { _ = sub.Close(l.Context()) }) // one that cannot be ended expires
	}
}

// leave returns the subscription if nobody needs it any more.
func (w *Watcher) leave() (*link.Link, *link.Subscription) {
	f := w.feed
	f.set.mu.Lock()
	defer f.set.mu.Unlock()
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.watchers = slices.DeleteFunc(f.watchers, func(o *Watcher) bool { return o == w }); len(f.watchers) > 0 {
		return nil, nil
	}
	f.drop()
	sub := f.sub
	f.sub = nil
	return f.link, sub
}
