package documents

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/retry"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/syncx"
	"github.com/mcpttgo/mcptt-go/internal/xcap"
)

// notifyPatience is how long a NOTIFY is waited for before the documents are fetched unasked.
const notifyPatience = 3 * time.Second

// source is the xcap-diff subscription to one server, and the synchroniser that it drives.
type source struct {
	proxy     string
	sync      *xcap.Sync
	selectors func() []xcap.Selector
	apply     func(context.Context, []xcap.Change)
	onKey     func(context.Context, []byte)
	onError   func(error)
	optional  bool // the client is of use without these documents

	subscribing syncx.Turn // held while the subscription is made or changed
	refusal     *refusal   // guarded by subscribing; nil unless the last SUBSCRIBE was forbidden
	turn        syncx.Turn // held from fetching changes until they are applied, to keep their order

	mu       sync.Mutex
	link     *link.Link
	sub      *link.Subscription // on link
	watched  []xcap.Selector
	list     []byte        // the resource list of watched
	notified bool          // a NOTIFY with a body has been applied since the last SUBSCRIBE
	unopened bool          // the last NOTIFY was refused for its protection
	fault    error         // why the documents that the last NOTIFY named could not be fetched
	retrying *link.Link    // the link on which it is being tried again
	changed  chan struct{} // closed and replaced after each attempt
}

func newSource(cfg Config, server Server, apply func(context.Context, []xcap.Change), selectors func() []xcap.Selector) *source {
	return &source{
		proxy: server.Proxy, sync: xcap.NewSync(server.XCAP, cfg.User, cfg.Records),
		selectors: selectors, apply: apply, onError: cfg.OnError, changed: make(chan struct{}),
	}
}

// attach subscribes on a new link, and returns when the first notification is applied and complete holds.
func (s *source) attach(ctx context.Context, l *link.Link, complete func() bool, fallback []xcap.Selector) error {
	s.mu.Lock()
	s.link, s.sub, s.fault, s.unopened = l, nil, nil, false
	s.mu.Unlock()
	if err := s.subscribe(ctx); err != nil {
		return err
	}
	return s.await(ctx, complete, fallback)
}

// awaitOpened returns once NOTIFYs are no longer being refused. If the server
// writes them all that way, the link fails meanwhile, before the client is said to be ready.
func (s *source) awaitOpened(ctx context.Context) error {
	patience := time.After(askPatience)
	for {
		s.mu.Lock()
		unopened, changed := s.unopened, s.changed
		s.mu.Unlock()
		if !unopened {
			return nil
		}
		select {
		case <-changed:
		case <-patience:
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (s *source) setUnopened(l *link.Link, unopened bool) {
	s.mu.Lock()
	if s.link == l {
		s.unopened = unopened
	}
	s.mu.Unlock()
	s.wake()
}

// rewatch brings the subscription in line with the selectors, and waits for the news that follows.
func (s *source) rewatch(ctx context.Context) error {
	if err := s.subscribe(ctx); err != nil {
		return err
	}
	return s.await(ctx, func() bool { return true }, s.selectors())
}

func (s *source) current() *link.Link {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.link
}

// rewatchSoon is rewatch in the background. Without it the view would be wrong for good, so a failure ends the link.
func (s *source) rewatchSoon() {
	if l := s.current(); l != nil {
		l.Go(func() {
			if err := s.subscribe(l.Context()); err != nil {
				s.fail(l, err)
			}
		})
	}
}

func (s *source) fail(l *link.Link, err error) {
	l.Fail(fmt.Errorf("subscription to %s: %w", s.proxy, err))
}

func (s *source) subscribe(ctx context.Context) error {
	s.subscribing.Lock()
	defer s.subscribing.Unlock()
	selectors := s.selectors()
	s.mu.Lock()
	l, sub, same := s.link, s.sub, slices.Equal(selectors, s.watched)
	s.mu.Unlock()
	if l == nil || l.Err() != nil {
		return link.ErrDown
	}
	if same && sub != nil && len(selectors) > 0 {
		return nil
	}
	_ = s.update(ctx, l, func() ([]xcap.Change, error) {
		list, dropped := s.sync.Watch(ctx, selectors...)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.watched, s.list, s.notified = selectors, list, len(selectors) == 0
		return dropped, nil
	})
	var err error
	switch {
	case len(selectors) == 0 && sub != nil: // a list may not be empty
		err, sub = sub.Close(ctx), nil
	case len(selectors) == 0:
	case sub != nil:
		err = sub.Refresh(ctx)
	default:
		sub, err = l.Subscribe(ctx, s.topic(l, func(err error) { s.lose(l, &sub, err) }))
	}
	s.mu.Lock()
	if s.link == l {
		s.sub = sub
	}
	if err != nil {
		s.watched = nil // so that the next call tries again
	}
	s.mu.Unlock()
	if s.forbidden(err) && sound(ctx, l, err) {
		return s.doWithout(ctx, l, sub != nil, err)
	}
	s.refusal = nil
	return err
}

func (s *source) topic(l *link.Link, onLost func(error)) link.Topic {
	m := l.Request(sipua.SUBSCRIBE).With("Event", xcap.Event).With("Accept", sipbody.TypeXCAPDiff)
	m.URI = s.proxy
	return link.Topic{
		Request: m,
		Documents: func() mimebody.Part {
			s.mu.Lock()
			defer s.mu.Unlock()
			return mimebody.Part{Type: sipbody.TypeResourceLists, Data: s.list}
		},
		OnNotify:   func(m *sipua.Message) { s.notify(l, m) },
		OnUnopened: func() { s.setUnopened(l, true) },
		OnLost:     onLost,
	}
}

func (s *source) notify(l *link.Link, m *sipua.Message) {
	ctx := l.Context()
	if diff := m.Body.Data(sipbody.TypeXCAPDiff); diff != nil {
		cseq, _ := m.CSeq()
		s.setUnopened(l, false)
		err := s.catchUp(ctx, l, func() ([]xcap.Change, error) {
			return s.sync.Notify(ctx, xcap.Notification{Dialog: m.CallID(), CSeq: cseq, Body: diff})
		}, s.settle)
		if err != nil && l.Err() == nil {
			s.onError(err)
			s.retry(l, err)
		}
	}
	for _, part := range m.Body {
		if part.Type == sipbody.TypeMIKEY && s.onKey != nil {
			_ = s.update(ctx, l, func() ([]xcap.Change, error) { s.onKey(ctx, part.Data); return nil, nil })
		}
	}
}

// retry fetches what could not be fetched, until it can. A fault of HTTP is no reason to drop the calls on a link.
func (s *source) retry(l *link.Link, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.retrying == l {
		return
	}
	s.retrying = l
	l.Go(func() {
		delays := l.Retry().Backoff()
		for err != nil && retry.Sleep(l.Context(), delays.Next(err)) == nil {
			_ = s.fetch(l.Context(), l)
			s.mu.Lock()
			if err = s.fault; err == nil {
				s.retrying = nil
			}
			s.mu.Unlock()
		}
	})
}

// fetch gets documents without a notification. Its failure, which may be only the end of ctx, is the caller's alone.
func (s *source) fetch(ctx context.Context, l *link.Link, selectors ...xcap.Selector) error {
	step := func() ([]xcap.Change, error) { return s.sync.Fetch(ctx, selectors...) }
	return s.catchUp(ctx, l, step, func(err error) {
		if err == nil {
			s.settle(nil)
		}
	})
}

// settle gives those in await the outcome of bringing the documents up to date.
func (s *source) settle(fault error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.notified, s.fault = true, fault
}

// update applies the changes that step finds.
func (s *source) update(ctx context.Context, l *link.Link, step func() ([]xcap.Change, error)) error {
	return s.catchUp(ctx, l, step, func(error) {})
}

// catchUp is update for a step that goes to the server. done gets its error once the changes are applied.
func (s *source) catchUp(ctx context.Context, l *link.Link, step func() ([]xcap.Change, error), done func(error)) error {
	s.turn.Lock()
	defer s.turn.Unlock()
	if err := l.Err(); err != nil {
		return err // a late NOTIFY of an old link must not overwrite the news of the next
	}
	changes, err := step()
	s.apply(ctx, changes)
	for _, o := range s.sync.Omissions() {
		l.Go(func() { s.obtain(l, o) })
	}
	done(err)
	s.wake()
	return err
}

// wake has those in await look again.
func (s *source) wake() {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.changed)
	s.changed = make(chan struct{})
}

// await returns when a notification has been applied and complete holds. If
// that takes too long, or the notification cannot be opened, it fetches the fallback.
func (s *source) await(ctx context.Context, complete func() bool, fallback []xcap.Selector) error {
	patience := time.NewTimer(notifyPatience)
	defer patience.Stop()
	for {
		s.mu.Lock()
		l, notified, unopened, fault, changed := s.link, s.notified, s.unopened, s.fault, s.changed
		s.mu.Unlock()
		switch {
		case notified && (fault != nil || complete()):
			return fault
		case !notified && unopened:
			return s.fetch(ctx, l, fallback...)
		}
		select {
		case <-changed:
		case <-patience.C:
			s.turn.Lock() // a notification may be being applied
			s.mu.Lock()
			notified = s.notified && s.fault == nil
			s.mu.Unlock()
			s.turn.Unlock()
			if notified && complete() {
				return nil
			}
			return s.fetch(ctx, l, fallback...)
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
