package documents

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/client/identitykeys"
	"github.com/mcpttgo/mcptt-go/mikey"
)

func TestReopener(t *testing.T) {
	const group = "sip:fire@example.org"
	for name, c := range map[string]struct {
		faults []error
		then   func(*reopener)
		calls  int32
	}{
		"until it opens":    {faults: []error{errNoCertificate, identitykeys.ErrOutOfReach}, calls: 3},
		"not a refused key": {faults: []error{mikey.ErrNoKeySet}, calls: 1},
		"not a forgery":     {faults: []error{mikey.ErrSignature}, calls: 1},
		"not a foreign KMS": {faults: []error{mikey.ErrUnknownDomain}, calls: 1},
		"not a lost group":  {faults: []error{errNoCertificate}, then: func(r *reopener) { r.stop(group) }, calls: 1},
		"not once closed":   {faults: []error{errNoCertificate}, then: (*reopener).close, calls: 1},
		"not an older document": {faults: []error{errNoCertificate}, calls: 1, then: func(r *reopener) {
			_ = r.run(context.Background(), group, func(context.Context) error { return nil })
		}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var r reopener
				defer r.close()
				var calls atomic.Int32
				link, lose := context.WithCancel(t.Context())
				err := r.run(link, group, func(context.Context) error {
					if n := int(calls.Add(1)); n <= len(c.faults) {
						return c.faults[n-1]
					}
					return nil
				})
				if lose(); c.then != nil {
					c.then(&r)
				}
				time.Sleep(time.Hour)
				if !errors.Is(err, c.faults[0]) || calls.Load() != c.calls {
					t.Errorf("got %v and %d calls, want %v and %d", err, calls.Load(), c.faults[0], c.calls)
				}
			})
		})
	}
}
