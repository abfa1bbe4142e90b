package alert

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
)

// ErrUnconfirmed is wrapped by the report of a request that got its 200, and no receipt (TS 24.379 6.3.3.1.20).
var ErrUnconfirmed = errors.New("unconfirmed")

const (
	// receiptPatience is how long after the 200 a receipt is waited for.
	receiptPatience = 5 * time.Second
	// receiptLife is how much later one is still recognised: the longest that SIP repeats a request.
	receiptLife = 32 * time.Second
)

// receipts matches the server's receipts to the user's alerts and cancellations. A receipt need
// not name its group, and that of an alert reads just like that of a refused cancellation.
type receipts struct {
	mu           sync.Mutex
	raised       []*raised     // without a receipt so far, oldest first
	cancellation *cancellation // the one under way, or nil
	closed       bool
}

type raised struct {
	group   mcid.Group
	timer   *time.Timer // nil until the 200
	overdue bool        // it has been reported
}

type cancellation struct {
	group   mcid.Group
	receipt chan sipbody.Info
	// doubtful is the last receipt that was put down to an alert, and may have been this cancellation's.
	doubtful sipbody.Info
}

// expectAlert comes before an alert is sent, since its receipt can overtake the 200.
func (r *receipts) expectAlert(group mcid.Group) *raised {
	r.mu.Lock()
	defer r.mu.Unlock()
	a := &raised{group: group}
	r.raised = append(r.raised, a)
	return a
}

// await calls missing, with the lock held, unless an accepted alert has its receipt in time.
func (r *receipts) await(a *raised, missing func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed || !slices.Contains(r.raised, a) {
		return
	}
	a.timer = time.AfterFunc(receiptPatience, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if slices.Contains(r.raised, a) {
			a.overdue, a.timer = true, time.AfterFunc(receiptLife, func() { r.forget(a) })
			missing()
		}
	})
}

func (r *receipts) forget(a *raised) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.remove(a)
}

// remove needs the lock.
func (r *receipts) remove(a *raised) {
	if a.timer != nil {
		a.timer.Stop()
	}
	r.raised = slices.DeleteFunc(r.raised, func(other *raised) bool { return other == a })
}

// expectCancellation comes before one is sent. It returns the channel for its receipt.
func (r *receipts) expectCancellation(group mcid.Group) <-chan sipbody.Info {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.cancellation = &cancellation{group: group, receipt: make(chan sipbody.Info, 1)}
	return r.cancellation.receipt
}

// doubtful returns the receipt that may have been the present cancellation's, or the zero Info.
func (r *receipts) doubtful() sipbody.Info {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.cancellation.doubtful
}

func (r *receipts) endCancellation() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.cancellation = nil
}

// take files a receipt, which can be about any group that fits.
func (r *receipts) take(receipt sipbody.Info, fits func(mcid.Group) bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	a := r.alertOf(receipt, fits)
	if a != nil {
		r.remove(a)
	}
	switch c := r.cancellation; {
	case c == nil || !fits(c.group):
	case a != nil:
		c.doubtful = receipt
	case len(c.receipt) == 0:
		c.receipt <- receipt
	}
}

// alertOf returns the alert that a receipt confirms, or nil. One that has been given up comes last,
// so that a receipt that was lost does not make each later alert seem unconfirmed. It needs the lock.
func (r *receipts) alertOf(receipt sipbody.Info, fits func(mcid.Group) bool) *raised {
	if receipt.AlertReceived != sipbody.True || receipt.Alert == sipbody.False {
		return nil
	}
	// Only a cancellation's receipt speaks of the emergency (12.1.3.1, 12.1.3.2), unless the server writes every indication.
	cancelling := r.cancellation != nil && fits(r.cancellation.group)
	if receipt.Emergency != sipbody.Absent && (cancelling || receipt.Alert != sipbody.True) {
		return nil
	}
	for _, overdue := range []bool{false, true} {
		for _, a := range r.raised {
			if a.overdue == overdue && fits(a.group) {
				return a
			}
		}
	}
	return nil
}

func (r *receipts) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	for len(r.raised) > 0 {
		r.remove(r.raised[0])
	}
}
