package link

import (
	"context"
	"fmt"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

const (
	// notifyPatience is the least time for which the NOTIFY of a fetch is waited for after its 200.
	notifyPatience = 2 * time.Second
	// briefExpires is the Expires of a subscription that stands in for a fetch.
	briefExpires = "60"
)

// Fetch asks for a topic's state once, and returns the NOTIFY.
func (l *Link) Fetch(ctx context.Context, request *sipua.Message) (*sipua.Message, error) {
	m, err := l.fetch(ctx, request)
	return m, l.Check(err)
}

// fetch subscribes with Expires 0 (RFC 6665 4.4.3). If that is accepted and no NOTIFY follows, it subscribes
// in the ordinary way as well, and takes the state that comes first: the server may only be slow.
func (l *Link) fetch(ctx context.Context, request *sipua.Message) (*sipua.Message, error) {
	var instant inquiry
	if !l.cfg.Habits.Knows(habit.SilentFetch) {
		var err error
		instant, err = l.inquire(ctx, request, "0")
		if err != nil {
			return nil, err
		}
		defer instant.dialog.Abandon()
		select {
		case a := <-instant.answer:
			return a.notify, a.err
		case <-time.After(max(notifyPatience, 4*l.cfg.SIP.T1)):
		case <-ctx.Done():
			return nil, fetchError(request, ctx.Err())
		}
	}
	brief, err := l.inquire(ctx, request, briefExpires)
	if err != nil {
		return nil, err
	}
	defer l.Go(func() { _ = brief.dialog.Unsubscribe(l.ctx, request.Body...) }) // one that cannot be ended expires
	select {
	case a := <-instant.answer:
		return a.notify, a.err
	case a := <-brief.answer:
		if a.err == nil && len(instant.answer) == 0 {
			l.cfg.Habits.Met(habit.SilentFetch, "the server sends no NOTIFY for a SUBSCRIBE with Expires 0, so state is fetched by a short subscription")
		}
		return a.notify, a.err
	case <-ctx.Done():
		return nil, fetchError(request, ctx.Err())
	}
}

// inquiry is a subscription that is made for its first state.
type inquiry struct {
	dialog *sipua.Subscription
	answer chan answer
}

// answer is the first NOTIFY with a body, or why there will be none.
type answer struct {
	notify *sipua.Message
	err    error
}

func (l *Link) inquire(ctx context.Context, request *sipua.Message, expires string) (inquiry, error) {
	answers := make(chan answer, 1)
	offer := func(a answer) {
		select {
		case answers <- a:
		default:
		}
	}
	m := request.Clone()
	m.Header.Set("Expires", expires)
	dialog, err := l.Agent.Subscribe(ctx, m, sipua.SubscribeOptions{OnNotify: func(n *sipua.Message) {
		if len(n.Body) > 0 {
			offer(answer{notify: n})
		}
	}})
	if err != nil {
		return inquiry{}, err
	}
	dialog.OnEnd(func(err error) { offer(answer{err: fetchError(request, err)}) })
	return inquiry{dialog, answers}, nil
}

func fetchError(request *sipua.Message, cause error) error {
	return fmt.Errorf("fetch of %s state: %w", request.Event(), cause)
}
