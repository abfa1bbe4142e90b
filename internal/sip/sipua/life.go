package sipua

import (
	"context"
	"errors"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/syncx/locktimer"
)

// life is what the long-lived things share: an end with a cause, a timer, and
// a turn that their operations take one at a time.
type life struct {
	a       *Agent
	d       *dialog
	ctx     context.Context
	cancel  context.CancelCauseFunc
	turn    chan struct{}
	timer   locktimer.Timer
	renew   func(context.Context) error // the refresh that timer waits for, if any
	cleanup func(cause error)           // runs under the lock
	onEnd   []func(error)
}

// begin starts the life of d's owner. With a handler, d takes requests.
func (l *life) begin(a *Agent, d *dialog, handle func(*Request)) error {
	if err := a.Err(); err != nil {
		return err
	}
	if len(a.lives) >= a.cfg.MaxDialogs {
		return ErrLimit
	}
	l.a, l.d, l.turn = a, d, make(chan struct{}, 1)
	l.ctx, l.cancel = context.WithCancelCause(context.Background())
	a.lives[l] = struct{}{}
	if handle != nil {
		d.handle = handle
		a.dialogs[d.dialogKey] = d
	}
	return nil
}

// Done is closed when it has ended.
func (l *life) Done() <-chan struct{} { return l.ctx.Done() }

// Err returns why it ended, or nil while it lasts.
func (l *life) Err() error { return context.Cause(l.ctx) }

// OnEnd has f called with Err when it ends, or soon if it has, after the
// handlers of the messages that came before.
func (l *life) OnEnd(f func(error)) {
	l.a.locked(func() {
		if err := l.Err(); err != nil {
			l.a.enqueue(l.d.callID, func() { f(err) })
			return
		}
		l.onEnd = append(l.onEnd, f)
	})
}

// Abandon ends it with [ErrEnded] and sends nothing, for when the peer is
// known to have forgotten it.
func (l *life) Abandon() { l.finish(ErrEnded) }

func (l *life) finish(cause error) { l.a.locked(func() { l.end(cause) }) }

func (l *life) end(cause error) {
	if l.Err() != nil {
		return
	}
	l.cancel(cause)
	l.timer.Stop()
	delete(l.a.lives, l)
	delete(l.a.dialogs, l.d.dialogKey)
	if l.cleanup != nil {
		l.cleanup(cause)
	}
	for _, f := range l.onEnd {
		l.a.enqueue(l.d.callID, func() { f(cause) })
	}
	l.onEnd = nil
}

// inTurn runs op once no other operation runs, unless life has ended by then.
func (l *life) inTurn(ctx context.Context, op func() error) error {
	select {
	case l.turn <- struct{}{}:
	case <-l.Done():
		return l.Err()
	case <-ctx.Done():
		return ctx.Err()
	}
	defer func() { <-l.turn }()
	if err := l.Err(); err != nil {
		return err
	}
	return op()
}

// refreshWithin has refresh run before granted is over, at the time that
// TS 24.229 5.1.1.4.1 gives. If it fails, life ends with its error,
// unless the peer only asks for a short wait and there is time for that.
func (l *life) refreshWithin(granted time.Duration, refresh func(context.Context) error) {
	wait := max(granted/2, min(l.a.timers.t1, defaultT1))
	if granted > 1200*time.Second {
		wait = granted - 600*time.Second
	}
	l.renew = refresh
	l.refreshAfter(wait, time.Now().Add(granted), refresh)
}

func (l *life) refreshAfter(wait time.Duration, expiry time.Time, refresh func(context.Context) error) {
	if l.Err() != nil {
		return
	}
	l.timer.Set(l.a.whileOpen, wait, func() {
		go func() {
			err := refresh(l.ctx)
			if e, ok := errors.AsType[*StatusError](err); ok && e.Status == 503 && !e.Unavailable() && e.RetryAfter < time.Until(expiry) {
				l.a.locked(func() { l.refreshAfter(e.RetryAfter, expiry, refresh) })
			} else if err != nil {
				l.finish(err)
			}
		}()
	})
}

// defaultExpires is assumed where a response states no expiry and more was
// asked for: servers cut long requests to an hour, and early is harmless.
const defaultExpires = time.Hour

// granted returns the expiry of a 2xx response.
func granted(res *Message) time.Duration {
	if d, ok := ParseSeconds(res.Header.Get("Expires")); ok {
		return d
	}
	if asked, ok := ParseSeconds(res.Request.Header.Get("Expires")); ok {
		return min(asked, defaultExpires)
	}
	return defaultExpires
}
