package link

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/retry"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// Topic says what to subscribe to.
type Topic struct {
	// Request is the SUBSCRIBE, without Expires. Its body is repeated in each refresh and in the
	// end: TS 24.379 does not ask for that, but TS 36.579-2 (tables 5.5.3.3-1A and -7) does.
	Request *sipua.Message
	// Documents, if set, makes this a subscription to the CMS or GMS. It returns the resource list of each SUBSCRIBE.
	Documents func() mimebody.Part
	// OnNotify gets the NOTIFYs of one dialog in order. A new dialog has a new Call-ID.
	OnNotify func(*sipua.Message)
	// OnUnopened, if set, is told when a NOTIFY has been refused for its protection.
	OnUnopened func()
	// OnLost is told when the subscription has ended and cannot be made again on this link.
	OnLost func(error)
}

// Subscription is a subscription that is made again when the notifier ends it (RFC 6665 4.1.3).
type Subscription struct {
	l     *Link
	topic Topic

	mu     sync.Mutex
	dialog *sipua.Subscription
	since  time.Time
	retry  retry.Backoff
	closed bool
	spoilt bool // the last NOTIFY did not open
}

// Subscribe returns when the notifier has accepted the subscription.
func (l *Link) Subscribe(ctx context.Context, topic Topic) (*Subscription, error) {
	s := &Subscription{l: l, topic: topic, retry: l.Retry().Backoff()}
	if err := s.open(ctx); err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.subscriptions[s] = struct{}{}
	return s, nil
}

// documents returns the body of a SUBSCRIBE to the CMS or GMS, with the CSK if there is a peer.
func (s *Subscription) documents(ctx context.Context, p *peer) (mimebody.Body, error) {
	body, err := s.l.credentials(ctx, p, sipbody.Info{})
	return append(body, s.topic.Documents()), err
}

// subscribe makes a new dialog. Only such an initial SUBSCRIBE hands
// the CMS or GMS its CSK (TS 24.484 6.3.13.2.2, TS 24.481 6.3.13.2.1).
func (s *Subscription) subscribe(ctx context.Context) (dialog *sipua.Subscription, err error) {
	m := s.topic.Request.Clone().With("Expires", Forever)
	options := sipua.SubscribeOptions{OnNotify: s.notify}
	if s.topic.Documents == nil {
		return s.l.Agent.Subscribe(ctx, m, options)
	}
	options.RefreshBody = func(ctx context.Context) (mimebody.Body, error) { return s.documents(ctx, nil) }
	p, err := s.l.peer(m.URI)
	if err != nil {
		return nil, err
	}
	u := s.l.newUpload(p, func() (err error) {
		m.Body, err = s.documents(ctx, p)
		if err != nil {
			return err
		}
		dialog, err = s.l.Agent.Subscribe(ctx, m, options)
		return err
	})
	if !s.l.cfg.Protection.NoConfidentiality {
		u.aspects |= exampleURIs // those of the resource list
	}
	err = s.l.handOver(ctx, u)
	return dialog, err
}

func (s *Subscription) open(ctx context.Context) error {
	dialog, err := s.subscribe(ctx)
	if err != nil {
		return s.l.Check(err)
	}
	s.mu.Lock()
	s.dialog, s.since = dialog, time.Now()
	closed := s.closed
	s.mu.Unlock()
	if closed {
		return dialog.Unsubscribe(ctx, s.topic.Request.Body...)
	}
	dialog.OnEnd(func(err error) { s.l.Go(func() { s.renew(err) }) })
	return nil
}

func (s *Subscription) notify(m *sipua.Message) {
	s.mu.Lock()
	s.spoilt = s.spoilt && len(m.Body) == 0
	s.mu.Unlock()
	s.topic.OnNotify(m)
}

func (s *Subscription) renew(cause error) {
	s.mu.Lock()
	if time.Since(s.since) > time.Minute {
		s.retry.Reset()
	}
	delay := s.retry.Next(cause)
	// One NOTIFY that does not open may be a forgery. A second, in a new subscription, is how the server writes them.
	unopened := errors.Is(cause, errUnopened)
	hopeless := unopened && s.spoilt && s.l.protectionConfirmed.Load()
	s.spoilt = unopened
	s.mu.Unlock()
	if unopened && s.topic.OnUnopened != nil {
		s.topic.OnUnopened()
	}
	if worthRenewing(s.l.Check(cause)) && !hopeless {
		if s.isClosed() || retry.Sleep(s.l.ctx, delay) != nil || s.isClosed() {
			return
		}
		if cause = s.open(s.l.ctx); cause == nil {
			return
		}
	}
	if s.l.ConfirmRefusal(s.l.ctx, cause); !s.isClosed() && s.l.Err() == nil {
		s.forget()
		s.topic.OnLost(cause)
	}
}

func worthRenewing(cause error) bool {
	ended, terminated := errors.AsType[*sipua.TerminatedError](cause)
	return !terminated || !slices.Contains([]string{"rejected", "noresource", "invariant"}, ended.Reason)
}

func (s *Subscription) isClosed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.closed
}

func (s *Subscription) forget() *sipua.Subscription {
	s.l.mu.Lock()
	delete(s.l.subscriptions, s)
	s.l.mu.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	return s.dialog
}

// Refresh subscribes again within the dialog, which has the whole state sent anew.
func (s *Subscription) Refresh(ctx context.Context) error {
	s.mu.Lock()
	dialog := s.dialog
	s.mu.Unlock()
	if s.topic.Documents == nil { // only those have a token
		return s.l.Check(dialog.Refresh(ctx))
	}
	return s.l.Check(s.l.withToken(func() error { return dialog.Refresh(ctx) }))
}

// Close unsubscribes.
func (s *Subscription) Close(ctx context.Context) error {
	return s.forget().Unsubscribe(ctx, s.topic.Request.Body...)
}
