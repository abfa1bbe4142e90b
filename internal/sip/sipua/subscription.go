package sipua

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
)

// BodyFunc makes the body for one request, with the token and key of the moment.
type BodyFunc func(context.Context) (mimebody.Body, error)

// fill gives m its body. A nil f leaves it as it is.
func (f BodyFunc) fill(ctx context.Context, m *Message) (err error) {
	if f != nil {
		if m.Body, err = f(ctx); err != nil {
			return fmt.Errorf("body of %s: %w", m.Method, err)
		}
	}
	return nil
}

// SubscribeOptions are a subscription's handlers.
type SubscribeOptions struct {
	// OnNotify gets each NOTIFY, in order and already answered, the one that
	// terminates too. The first may come before Subscribe returns.
	OnNotify func(*Message)
	// RefreshBody makes the body of each refresh. If nil, the last is repeated.
	RefreshBody BodyFunc
}

// Subscription is the subscriber's side of RFC 6665, for any event package.
//
// It ends with [ErrEnded] after Unsubscribe, with a [TerminatedError] when the
// notifier ends it, and with the cause when a refresh fails or a NOTIFY cannot
// be opened, since state has then been missed.
type Subscription struct {
	life
	opts     SubscribeOptions
	event    string
	last     *Message // guarded by the turn
	notified bool
	implicit bool // made by REFER or to fetch, so not refreshed
	deadline time.Time
}

func (a *Agent) newSubscription(m *Message, opts SubscribeOptions) (*Subscription, error) {
	s := &Subscription{opts: opts, event: m.Event(), last: m}
	if m.Method == REFER {
		s.event = "refer"
	}
	if s.event == "" {
		return nil, errors.New("SUBSCRIBE has no Event")
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	d := a.newDialog(m)
	d.unopened = func(err error) { s.end(fmt.Errorf("body of NOTIFY: %w", err)) }
	if err := s.begin(a, d, s.handle); err != nil {
		return nil, fmt.Errorf("%s: %w", m.Method, err)
	}
	return s, nil
}

// Subscribe sends m, a SUBSCRIBE with Event and Expires, and returns when it is
// accepted. If it fails or ctx ends, any NOTIFY is refused, which ends the
// subscription at the notifier too.
func (a *Agent) Subscribe(ctx context.Context, m *Message, opts SubscribeOptions) (*Subscription, error) {
	return a.subscribe(ctx, m.Clone(), opts, false)
}

func (a *Agent) subscribe(ctx context.Context, m *Message, opts SubscribeOptions, implicit bool) (*Subscription, error) {
	m.Method = SUBSCRIBE
	s, err := a.newSubscription(m, opts)
	if err != nil {
		return nil, err
	}
	s.implicit = implicit
	if err := s.inTurn(ctx, func() error { return s.send(ctx, m) }); err != nil {
		s.finish(err)
		return nil, err
	}
	return s, nil
}

// Fetch asks for the state once, with Expires 0 (RFC 6665 4.4.3), and returns
// the NOTIFY that has it.
func (a *Agent) Fetch(ctx context.Context, m *Message) (*Message, error) {
	m = m.Clone()
	m.Header.Set("Expires", "0")
	state := make(chan *Message, 1)
	s, err := a.subscribe(ctx, m, SubscribeOptions{OnNotify: func(n *Message) {
		if len(n.Body) > 0 && len(state) == 0 {
			state <- n
		}
	}}, true)
	if err != nil {
		return nil, err
	}
	ended := make(chan error, 1)
	s.OnEnd(func(err error) { ended <- err })
	select {
	case n := <-state:
		return n, nil
	case err = <-ended:
	case <-ctx.Done():
		s.Abandon()
		err = ctx.Err()
	}
	if len(state) > 0 {
		return <-state, nil
	}
	return nil, fmt.Errorf("fetch of %s state: %w", s.event, err)
}

func (s *Subscription) send(ctx context.Context, m *Message) error {
	res, err := s.a.do(ctx, s.d, m, s.answered)
	if err == nil {
		s.last = m
		if asked := res.Request.Header.Get("Expires"); asked != "" { // as a 423 may have raised it
			m.Header.Set("Expires", asked)
		}
	} else if endsSubscription(StatusOf(err)) {
		s.finish(err)
	}
	return err
}

// endsSubscription lists the responses of RFC 6665 4.1.2.2 and 4.2.2.
func endsSubscription(status int) bool {
	switch status {
	case 404, 405, 410, 416, 480, 481, 482, 483, 484, 485, 489, 501, 604:
		return true
	default:
		return false
	}
}

func (s *Subscription) answered(res *Message) {
	if res.Status >= 300 {
		return
	}
	if !s.d.established {
		// The first NOTIFY makes the dialog, perhaps from another fork. Until
		// then this one lets us refresh, but rules out no tag.
		s.d.learn(res)
		s.d.anyTag = true
	}
	if len(s.d.routes) == 0 && res.Request.toTag() == "" && res.toTag() == s.d.remoteTag {
		s.d.routes = recordedRoute(res) // a NOTIFY came first, and had none
	}
	s.d.retarget(res)
	if res.Method == REFER { // only a NOTIFY tells that there is a subscription, and for how long
		if !s.notified {
			s.awaitNotify(s.a.timers.timeout())
		}
		return
	}
	expires := granted(res)
	if left := time.Until(s.deadline); !res.Header.Has("Expires") && left > 0 && res.Request.toTag() == "" {
		expires = left // stated by a NOTIFY that came first
	}
	s.expireIn(expires)
}

func (s *Subscription) expireIn(d time.Duration) {
	s.deadline = time.Now().Add(d)
	if s.implicit || d == 0 { // the last NOTIFY is due
		s.awaitNotify(d + s.a.timers.timeout())
	} else {
		s.refreshWithin(d, s.Refresh)
	}
}

// awaitNotify ends the subscription if no NOTIFY moves the timer within d (timer N).
func (s *Subscription) awaitNotify(d time.Duration) {
	if s.Err() == nil {
		s.timer.Set(s.a.whileOpen, d, func() { s.end(fmt.Errorf("subscription %w", ErrExpired)) })
	}
}

// Refresh renews the subscription now, which also has the state sent again.
// A refusal leaves it as it was, unless the response says that it is gone.
func (s *Subscription) Refresh(ctx context.Context) error {
	return s.inTurn(ctx, func() error {
		m := s.last.Clone()
		if err := s.opts.RefreshBody.fill(ctx, m); err != nil {
			return err
		}
		return s.send(ctx, m)
	})
}

// Unsubscribe ends the subscription, and returns when the notifier has
// agreed. The SUBSCRIBE carries the body, if one is given.
func (s *Subscription) Unsubscribe(ctx context.Context, body ...mimebody.Part) error {
	if s.Err() != nil {
		return nil
	}
	defer s.Abandon()
	return s.inTurn(ctx, func() error {
		m := s.last.Clone()
		m.Body = body
		m.Header.Set("Expires", "0")
		s.a.locked(func() {
			s.end(ErrEnded)
			s.awaitLastNotify()
		})
		if _, err := s.a.do(ctx, s.d, m, nil); StatusOf(err) != 481 {
			return err
		}
		return nil
	})
}

// awaitLastNotify keeps the dialog so that the NOTIFY that confirms the end
// gets its 200 (RFC 6665 4.1.2.3).
func (s *Subscription) awaitLastNotify() {
	if s.a.Err() == nil {
		s.a.dialogs[s.d.dialogKey] = s.d
		s.timer.Set(s.a.whileOpen, s.a.timers.timeout(), func() { delete(s.a.dialogs, s.d.dialogKey) })
	}
}

func (s *Subscription) handle(r *Request) {
	deliver := false
	s.a.locked(func() {
		switch {
		case r.Method != NOTIFY:
			r.reply(NewResponse(405).With("Allow", "NOTIFY"))
		case r.Event() != s.event:
			r.reply(NewResponse(489))
		default:
			r.reply(NewResponse(200).With("Contact", s.a.contact(s.d, r.Flow)))
			deliver = s.Err() == nil
			s.follow(r.Message)
		}
	})
	if deliver && s.opts.OnNotify != nil {
		s.opts.OnNotify(r.Message)
	}
}

// follow applies a NOTIFY to the dialog and its timer (RFC 6665 4.1.3).
func (s *Subscription) follow(n *Message) {
	d := s.d
	if !s.notified {
		routes := d.routes
		if d.learn(n); len(d.routes) == 0 { // many proxies record only the SUBSCRIBE
			d.routes = routes
		}
		s.notified, d.anyTag = true, false
	}
	d.retarget(n)
	state, params := ParseValue(n.Header.Get("Subscription-State"))
	if strings.EqualFold(state, "terminated") {
		retry, _ := ParseSeconds(params.Get("retry-after"))
		s.end(&TerminatedError{Reason: strings.ToLower(params.Get("reason")), RetryAfter: retry})
		s.timer.Stop()
		delete(s.a.dialogs, d.dialogKey)
		return
	}
	// Only a shorter time moves the refresh: frequent NOTIFYs that repeat the
	// whole duration would put it off for ever.
	left, ok := ParseSeconds(params.Get("expires"))
	if !ok && s.event == "refer" {
		left, ok = defaultExpires, true
	}
	if ok && (s.deadline.IsZero() || left < time.Until(s.deadline)-2*time.Second) {
		s.expireIn(left)
	}
}
