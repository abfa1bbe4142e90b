package documents

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/retry"
	"github.com/mcpttgo/mcptt-go/internal/xcap"
)

// search is a search for an organisation's service configuration. Each is made once.
type search struct {
	link         *link.Link
	organisation string
}

// configuration lists what is watched on the CMS.
func (d *Directory) configuration() []xcap.Selector {
	d.mu.RLock()
	defer d.mu.RUnlock()
	all := xcap.Configuration(d.cfg.User, d.cfg.Device)
	if d.organisation != "" {
		all = append(all, xcap.ServiceConfig(d.organisation))
	}
	return all
}

// selectService takes the plain service configuration; or else that of the profile's organisation (TS 24.484 8.4.2.9);
// or else one that the CMS has named. It reports whether another organisation's is now to be watched.
func (d *Directory) selectService() (moved bool) {
	d.service = d.services[xcap.ServiceConfig("")]
	if d.service == nil && d.profile != nil {
		if d.service = d.services[xcap.ServiceConfig(d.profile.Organisation)]; d.service != nil {
			moved, d.organisation = d.organisation != d.profile.Organisation, d.profile.Organisation
		}
	}
	if d.service == nil && len(d.services) > 0 {
		d.service = d.services[slices.Min(slices.Collect(maps.Keys(d.services)))]
	}
	return moved
}

// unserved returns the profile's organisation if its service configuration is needed and not held, or "".
func (d *Directory) unserved() string {
	d.mu.RLock()
	defer d.mu.RUnlock()
	if d.profile == nil {
		return ""
	}
	own := d.profile.Organisation
	former := d.organisation != "" && d.organisation != own && d.service == d.services[xcap.ServiceConfig(d.organisation)]
	if d.service != nil && !former {
		return ""
	}
	return own
}

// seekService fetches the service configuration if it is lacking: the plain one, whose notification may only be late, and
// then the organisation's. That is subscribed to only once it is found, as a CMS of one organisation may reject the path.
func (d *Directory) seekService(ctx context.Context, l *link.Link) error {
	select {
	case d.seeking <- struct{}{}:
		defer func() { <-d.seeking }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	this := search{l, d.unserved()}
	if this.organisation == "" || this == d.sought {
		return nil
	}
	var refusals error
	for _, selectors := range [][]xcap.Selector{d.fallback(), {xcap.ServiceConfig(this.organisation)}} {
		// Not d.cms.fetch, whose success would stand for a notification.
		err := d.cms.update(ctx, l, func() ([]xcap.Change, error) { return d.cms.sync.Fetch(ctx, selectors...) })
		if d.unserved() == "" && (err == nil || xcap.Refused(err)) {
			return nil
		}
		if err != nil && !xcap.Refused(err) {
			return err
		}
		refusals = errors.Join(refusals, err)
	}
	d.sought = this
	d.report(refusals)
	return nil
}

// followService does in the background what a change of the configuration asks for.
func (d *Directory) followService(moved bool) {
	if moved {
		d.cms.rewatchSoon()
	}
	if l := d.cms.current(); l != nil && d.unserved() != "" {
		l.Go(func() {
			delays := l.Retry().Backoff()
			err := d.seekService(l.Context(), l)
			if l.Err() == nil {
				d.report(err)
			}
			for err != nil && retry.Sleep(l.Context(), delays.Next(err)) == nil {
				err = d.seekService(l.Context(), l)
			}
		})
	}
}
