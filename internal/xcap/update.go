package xcap

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmlvalue"
)

// maxFetches is how many requests are under way at once.
const maxFetches = 100

// update brings every stale copy up to date, side by side.
func (s *Sync) update(ctx context.Context, reports map[Selector][]xmlvalue.Node) ([]Change, error) {
	var (
		wg      sync.WaitGroup
		slots   = make(chan struct{}, maxFetches)
		mu      sync.Mutex
		changes []Change
		errs    []error
	)
	for sel, r := range s.copies {
		if !r.stale {
			continue
		}
		slots <- struct{}{}
		wg.Go(func() {
			change, err := s.updateOne(ctx, sel, r, reports[sel])
			<-slots
			mu.Lock()
			defer mu.Unlock()
			changes = append(changes, change...)
			if err != nil {
				errs = append(errs, err)
			}
		})
	}
	wg.Wait()
	changes = s.repeatKeys(changes)
	if len(errs) > 0 {
		return changes, fmt.Errorf("fetching documents (%d failed): %w", len(errs), errs[0])
	}
	return changes, nil
}

// repeatKeys adds the keys of each group that is back. The caller erased them when
// the group went, and the news that they went too may have been overtaken.
func (s *Sync) repeatKeys(changes []Change) []Change {
	told := map[Selector]bool{}
	for _, c := range changes {
		told[c.Selector] = true
	}
	for _, c := range changes {
		if c.Status != Added || c.Selector.Kind() != KindGroup {
			continue
		}
		if sel := GroupKeys(c.Selector.Group()); !told[sel] && s.copies[sel] != nil && s.copies[sel].Body != nil {
			changes = append(changes, Change{sel, Changed, s.copies[sel].Body, s.copies[sel].ETag})
		}
	}
	return changes
}

func (s *Sync) updateOne(ctx context.Context, sel Selector, r *replica, reports []xmlvalue.Node) ([]Change, error) {
	base := r.Document
	if base.Body == nil && sel.Kind() != KindGroupKeys {
		base, _ = s.records.Load(ctx, s.key(sel))
	}
	doc, known := base, false
	if len(reports) > 0 {
		doc, known = follow(base, sel.Kind(), reports)
		if r.omission = nil; !known && sel.Kind() == KindGroupKeys && omits(reports[len(reports)-1], r.Body != nil) {
			r.omission = &Omission{Selector: sel}
		}
	}
	if !known {
		var err error
		doc, err = s.client.Get(ctx, sel, base)
		if r.omission != nil && Refused(err) {
			r.stale = false
			return nil, nil
		}
		// The GMS refuses whoever is not, or no longer, a member (TS 24.481 7.2.12.1).
		// It need not serve keys over HTTP at all (7.7.12).
		gone := errors.Is(err, ErrNotFound) || sel.Kind() == KindGroup && errors.Is(err, ErrForbidden) ||
			sel.Kind() == KindGroupKeys && Refused(err)
		if err != nil && !gone {
			r.stale = !Refused(err)
			return nil, err
		}
	}
	r.stale = false
	return s.set(ctx, sel, r, doc, base), nil
}

// set makes doc the copy, and returns the change, if that is one. The store holds stored.
func (s *Sync) set(ctx context.Context, sel Selector, r *replica, doc, stored Document) []Change {
	switch {
	case sel.Kind() == KindGroupKeys || doc.ETag == stored.ETag && (doc.ETag == "" || same(doc, stored)):
	case doc.ETag == "":
		s.records.Delete(ctx, s.key(sel))
	default:
		s.records.Save(ctx, s.key(sel), doc)
	}
	old := r.Document
	r.Document, r.omission = doc, nil
	change := Change{sel, Changed, doc.Body, doc.ETag}
	switch {
	case same(old, doc):
		return nil
	case old.Body == nil:
		change.Status = Added
	case doc.Body == nil:
		change.Status = Removed
	}
	return []Change{change}
}

func same(a, b Document) bool {
	return a.ETag == b.ETag && (a.Body == nil) == (b.Body == nil) && bytes.Equal(a.Body, b.Body)
}

// key includes the user, since a server shows different users different things under one name.
func (s *Sync) key(sel Selector) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%s\n%s%s", s.user, s.client.root, sel))
	return fmt.Sprintf("document-%x", sum[:16])
}

func sorted(changes []Change) []Change {
	slices.SortFunc(changes, func(a, b Change) int {
		return cmp.Or(cmp.Compare(a.Selector.Kind(), b.Selector.Kind()), cmp.Compare(a.Selector, b.Selector))
	})
	return changes
}
