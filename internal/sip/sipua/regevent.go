package sipua

import (
	"context"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

const reginfoType = "application/reginfo+xml"

// watch subscribes to the registration's own state, unless it has
// (TS 24.229 5.1.1.3). A registrar that refuses, or is slow to answer, costs
// only the early warning: the next refresh asks again.
func (r *Registration) watch(ctx context.Context) {
	var start bool
	r.a.locked(func() {
		start = r.opts.WatchState && !r.watching && r.Err() == nil
		r.watching = r.watching || start
	})
	if !start {
		return
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		r.subscribe()
	}()
	select {
	case <-done:
	case <-ctx.Done():
	case <-time.After(r.a.timers.t2):
	}
}

func (r *Registration) subscribe() {
	m := NewRequest(SUBSCRIBE, r.a.Identity()).With("Event", "reg").
		With("Expires", Seconds(defaultRegistration)).With("Accept", reginfoType)
	sub, err := r.a.Subscribe(r.ctx, m, SubscribeOptions{OnNotify: r.notified})
	r.a.locked(func() {
		if r.watching, r.state = err == nil, sub; r.Err() != nil {
			r.unwatch()
		}
	})
	if err != nil {
		return
	}
	since := time.Now()
	sub.OnEnd(func(error) {
		r.a.locked(func() { r.watching, r.state = false, nil })
		if time.Since(since) > r.a.timers.timeout() { // else a notifier that ends each one would make a loop
			r.watch(r.ctx)
		}
	})
}

// unwatch sends nothing: the registrar ends the subscription with the registration.
func (r *Registration) unwatch() {
	if s := r.state; s != nil && s.Err() == nil {
		s.end(ErrEnded)
		s.awaitLastNotify()
	}
	r.watching = true // for good
}

// notified follows what the network says of our contact (TS 24.229 5.1.1.5A, 5.1.1.7).
func (r *Registration) notified(n *Message) {
	root, err := xmldoc.Root(n.Body.Data(reginfoType), "reginfo")
	if err != nil {
		return
	}
	r.a.mu.Lock()
	defer r.a.mu.Unlock()
	var ended *TerminatedError
	active := false
	for _, registration := range xmldoc.Children(root, "registration") {
		if aor := xmldoc.Attr(registration, "aor"); !SameURI(aor, r.c.identity) && !SameURI(aor, r.a.cfg.Identity) {
			continue
		}
		for _, contact := range xmldoc.Children(registration, "contact") {
			if !r.isOurs(xmldoc.Text(contact, "uri")) {
				continue
			}
			event := xmldoc.Attr(contact, "event")
			if xmldoc.Attr(contact, "state") == "terminated" {
				retry, _ := ParseSeconds(xmldoc.Attr(contact, "retry-after"))
				ended = &TerminatedError{Reason: event, RetryAfter: retry}
				continue
			}
			active = true
			if left, ok := ParseSeconds(xmldoc.Attr(contact, "expires")); ok && event == "shortened" {
				r.refreshWithin(left, r.Refresh)
			}
		}
	}
	if ended != nil && !active {
		r.end(ended)
	}
}
