package documents

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/retry"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/xcap"
)

// askPatience is how long a subscription to one group's keys waits for them: timer N of RFC 6665.
const askPatience = 32 * time.Second

var errOmittedAgain = errors.New("so did that of a subscription to them alone")

// obtain gets keys that a notification left out. It reports its first failure, and tries again after one that may pass.
func (s *source) obtain(l *link.Link, o *xcap.Omission) {
	delays := l.Retry().Backoff()
	for first := true; s.sync.Lacks(o); first = false {
		err := s.ask(l, o)
		if l.Err() != nil || !s.sync.Lacks(o) {
			return
		}
		if first {
			s.onError(fmt.Errorf("a notification left out the keys of %s, so any earlier ones stay in use: %w", o.Selector.Group(), err))
		}
		hopeless := errors.Is(err, errOmittedAgain) || retry.Final(err)
		if hopeless || retry.Sleep(l.Context(), delays.Next(err)) != nil {
			return
		}
	}
}

// ask subscribes to the omitted keys alone, until a notification names them. Its error holds if they are still lacking.
func (s *source) ask(l *link.Link, o *xcap.Omission) error {
	ctx, end := context.WithCancelCause(l.Context())
	defer end(nil)
	topic := s.topic(l, end)
	topic.Documents = func() mimebody.Part { return mimebody.Part{Type: sipbody.TypeResourceLists, Data: o.List()} }
	topic.OnUnopened = nil
	topic.OnNotify = func(m *sipua.Message) {
		var named bool
		_ = s.update(l.Context(), l, func() (changes []xcap.Change, _ error) {
			changes, named = s.sync.Supply(l.Context(), o, m.Body.Data(sipbody.TypeXCAPDiff))
			return changes, nil
		})
		if named {
			end(errOmittedAgain)
		}
	}
	sub, err := l.Subscribe(l.Context(), topic)
	if err != nil {
		return err
	}
	defer func() { _ = sub.Close(l.Context()) }() // what cannot be ended expires
	if err := retry.Sleep(ctx, askPatience); err != nil {
		return err
	}
	return errors.New("a subscription to them alone brought no news")
}
