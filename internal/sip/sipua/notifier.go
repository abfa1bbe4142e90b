package sipua

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
)

// maxQueuedNotifies bounds what waits for a subscriber that does not answer.
const maxQueuedNotifies = 1024

// NotifierOptions are a notifier's handler and limit.
type NotifierOptions struct {
	// OnSubscribe gets each later SUBSCRIBE, to answer and, if it accepts, to
	// follow with Notify. If nil, they are accepted and the last body is sent
	// again. Unsubscribing is dealt with before it.
	OnSubscribe func(*Notifier, *Request)
	// MaxExpires is the most that is granted, unless the 2xx has an Expires
	// of its own. If 0, what was asked for is granted.
	MaxExpires time.Duration
}

// Notifier is the notifier's side of RFC 6665.
//
// It ends with [ErrEnded] after Terminate, with [ErrExpired] when its time is
// over or the subscriber asks for none, and with the cause when a NOTIFY fails.
type Notifier struct {
	life
	opts     NotifierOptions
	event    string
	accepted bool
	deadline time.Time
	last     mimebody.Body
	queue    []*Message
	sending  bool
}

// OpenNotifier makes the subscription of a SUBSCRIBE or REFER. The caller then
// accepts it with [Request.Respond], and sends the state with Notify; to a
// fetch, that NOTIFY is the last. On an error the request has been refused.
func (r *Request) OpenNotifier(opts NotifierOptions) (*Notifier, error) {
	a := r.a
	a.mu.Lock()
	defer a.mu.Unlock()
	if r.ctx.Err() != nil {
		return nil, context.Cause(r.ctx)
	}
	if r.Method != SUBSCRIBE && r.Method != REFER || r.InDialog() || r.respond != nil {
		return nil, errors.New("only a new SUBSCRIBE or REFER opens a subscription")
	}
	event, params := ParseValue(cmp.Or(r.Header.Get("Event"), "refer"))
	if id := params.Get("id"); id != "" {
		event += ";id=" + id
	}
	n := &Notifier{opts: opts, event: event}
	if err := n.begin(a, a.acceptDialog(r), n.handle); err != nil {
		r.reply(NewResponse(503))
		return nil, err
	}
	n.expect(r)
	r.concluded = func(cause error) {
		if cause != nil {
			n.end(cause)
		}
	}
	return n, nil
}

func (n *Notifier) expect(r *Request) {
	r.respond = func(res *Message) error {
		if res.Status < 200 {
			_, err := r.send(res)
			return err
		}
		if n.d.keepContact(res); r.Method == SUBSCRIBE {
			asked, ok := ParseSeconds(r.Header.Get("Expires"))
			if !ok {
				asked = defaultExpires
			}
			res.Header.setDefault("Expires", Seconds(min(asked, cmp.Or(n.opts.MaxExpires, MaxExpires))))
		}
		res.Header.setDefault("Contact", n.a.contact(n.d, r.Flow))
		if _, err := r.send(res); err != nil || n.Err() != nil {
			return err
		}
		expires := granted(res)
		n.d.retarget(r.Message)
		n.accepted, n.deadline = true, time.Now().Add(expires)
		// A fetch leaves its owner time to supply the state.
		n.timer.Set(n.a.whileOpen, cmp.Or(expires, n.a.timers.timeout()), func() { n.terminate(ErrExpired, "timeout", nil) })
		n.pump()
		return nil
	}
}

// Notify queues a NOTIFY with the body and returns. NOTIFYs are sent one at a
// time, in order, once the subscription is accepted.
func (n *Notifier) Notify(body ...mimebody.Part) {
	n.Send(NewRequest(NOTIFY, "", body...))
}

// Send is Notify for a NOTIFY with header fields of its own.
func (n *Notifier) Send(m *Message) {
	n.a.locked(func() {
		switch {
		case n.Err() != nil:
		case len(n.queue) == maxQueuedNotifies:
			n.queue = nil
			n.terminate(errors.New("subscriber is too slow"), "deactivated", nil)
		default:
			n.last, n.queue = m.Body, append(n.queue, m.Clone())
			n.pump()
		}
	})
}

// Terminate ends the subscription with a last NOTIFY. The reason is one of
// RFC 6665 4.1.3, such as "noresource", and may have parameters after it.
func (n *Notifier) Terminate(reason string, body ...mimebody.Part) {
	n.a.locked(func() { n.terminate(ErrEnded, reason, body) })
}

func (n *Notifier) terminate(cause error, reason string, body mimebody.Body) {
	if n.Err() == nil {
		n.queue = append(n.queue, NewRequest(NOTIFY, "", body...).With("Subscription-State", "terminated;reason="+reason))
		n.end(cause)
		n.pump()
	}
}

func (n *Notifier) pump() {
	if n.sending || !n.accepted || len(n.queue) == 0 {
		return
	}
	m := n.queue[0]
	n.queue, n.sending = n.queue[1:], true
	m.Method = NOTIFY
	m.Header.setDefault("Event", n.event)
	if left := time.Until(n.deadline); left > 0 {
		m.Header.setDefault("Subscription-State", "active;expires="+Seconds(left))
	} else {
		m.Header.setDefault("Subscription-State", "terminated;reason=timeout")
		n.queue = nil
		n.end(ErrExpired)
	}
	go func() {
		_, err := n.a.do(context.Background(), n.d, m, nil)
		n.a.locked(func() {
			if status := StatusOf(err); err != nil && (status == 0 || endsSubscription(status)) {
				n.queue = nil
				n.end(fmt.Errorf("notify: %w", err))
			}
			n.sending = false
			n.pump()
		})
	}()
}

func (n *Notifier) handle(r *Request) {
	if r.Method != SUBSCRIBE {
		_ = r.Respond(NewResponse(405).With("Allow", "SUBSCRIBE"))
		return
	}
	asked, stated := ParseSeconds(r.Header.Get("Expires"))
	own := n.opts.OnSubscribe == nil || stated && asked == 0
	n.a.locked(func() {
		if n.expect(r); own {
			r.reply(NewResponse(200))
			n.queue = append(n.queue, NewRequest(NOTIFY, "", n.last...))
			n.pump()
		}
	})
	if !own {
		n.opts.OnSubscribe(n, r)
	}
}
