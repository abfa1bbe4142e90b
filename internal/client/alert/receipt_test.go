package alert

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
)

// ledger is receipts, with the groups that they have reported.
type ledger struct {
	receipts
	missing []mcid.Group
}

func (l *ledger) raise(groups ...mcid.Group) {
	for _, group := range groups {
		l.await(l.expectAlert(group), func() { l.missing = append(l.missing, group) })
	}
}

func (l *ledger) receive(group mcid.Group, alert sipbody.Flag) {
	l.take(sipbody.Info{Alert: alert, AlertReceived: sipbody.True}, func(g mcid.Group) bool { return group == "" || g == group })
}

// expect lets the patience run out, and checks what has been reported since the last time.
func (l *ledger) expect(t *testing.T, want ...mcid.Group) {
	t.Helper()
	time.Sleep(receiptPatience)
	synctest.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	slices.Sort(l.missing)
	if !slices.Equal(l.missing, want) {
		t.Errorf("unconfirmed: %q, want %q", l.missing, want)
	}
	l.missing = nil
}

func TestEachAlertNeedsItsOwnReceipt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l ledger
		l.raise("a", "a", "b", "c", "c")
		l.receive("b", sipbody.True)
		l.receive("", sipbody.True)
		l.receive("d", sipbody.True)
		l.receive("c", sipbody.False) // a cancellation's
		l.expect(t, "a", "c", "c")

		l.raise("a") // an earlier loss is not held against it
		l.receive("a", sipbody.True)
		l.expect(t)

		early := l.expectAlert("e")
		l.receive("e", sipbody.True)
		l.await(early, func() { t.Error("a receipt that overtook the 200 did not count") })
		time.Sleep(receiptLife)
		l.expect(t)
		if len(l.raised) > 0 {
			t.Errorf("%d alerts are still kept", len(l.raised))
		}
	})
}

func TestALateReceiptIsNotACancellations(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l ledger
		l.raise("a", "a")
		l.expect(t, "a", "a")
		receipt := l.expectCancellation("a")
		l.receive("a", sipbody.True)
		l.receive("b", sipbody.False)
		if len(receipt) > 0 {
			t.Fatalf("the cancellation got %+v", <-receipt)
		}
		l.receive("a", sipbody.False)
		if len(receipt) == 0 {
			t.Error("the cancellation's receipt was swallowed")
		}
		l.close()
	})
}

func TestAReceiptThatSpellsOutEveryIndicationConfirmsAnAlert(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l ledger
		l.raise("a")
		l.take(sipbody.Info{Alert: sipbody.True, AlertReceived: sipbody.True, Emergency: sipbody.False}, func(mcid.Group) bool { return true })
		l.expect(t)
	})
}

func TestNothingIsReportedAfterClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l ledger
		l.raise("a")
		l.close()
		l.raise("b")
		l.expect(t)
	})
}
