package sipua

import (
	"context"
	"errors"
	"fmt"

	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
)

// PublishOptions are a publication's settings.
type PublishOptions struct {
	// RefreshBody, if set, makes a body for each refresh. Otherwise a refresh
	// has none (RFC 3903 4.3), and the last one is sent again only if the
	// server has lost the state.
	RefreshBody BodyFunc
	// OwnerRefreshes turns the timer off, for state that others change too, so
	// that an old body must never be sent again. The owner calls Modify in time.
	OwnerRefreshes bool
	// Refresh, if set, is what the timer calls in place of [Publication.Refresh]. It must call Modify.
	Refresh func(context.Context) error
}

// Publication is event state kept at a server (RFC 3903). It ends with
// [ErrEnded] after Remove, and with the cause when a refresh fails.
type Publication struct {
	life
	opts PublishOptions
	// Guarded by the turn.
	last *Message
	etag string
}

// Publish sends m, a PUBLISH with Event, Expires and a body, and returns the
// publication and the 2xx.
func (a *Agent) Publish(ctx context.Context, m *Message, opts PublishOptions) (*Publication, *Message, error) {
	m = m.Clone()
	m.Method = PUBLISH
	if m.Event() == "" {
		return nil, nil, errors.New("PUBLISH has no Event")
	}
	p := &Publication{opts: opts, last: m}
	if opts.Refresh == nil {
		p.opts.Refresh = p.Refresh
	}
	var err error
	a.locked(func() { err = p.begin(a, a.newDialog(m), nil) })
	if err != nil {
		return nil, nil, fmt.Errorf("PUBLISH: %w", err)
	}
	res, err := p.Modify(ctx, m.Body)
	if err != nil {
		p.finish(err)
		return nil, res, err
	}
	return p, res, nil
}

// Modify replaces the state. If that is refused, the old state stands.
func (p *Publication) Modify(ctx context.Context, body mimebody.Body) (res *Message, err error) {
	err = p.inTurn(ctx, func() error {
		m := p.last.Clone()
		m.Body = body
		res, err = p.send(ctx, m, true)
		return err
	})
	return res, err
}

// Refresh renews the publication now.
func (p *Publication) Refresh(ctx context.Context) error {
	return p.inTurn(ctx, func() error {
		m := p.last.Clone()
		if err := p.opts.RefreshBody.fill(ctx, m); err != nil {
			return err
		}
		_, err := p.send(ctx, m, p.opts.RefreshBody != nil)
		return err
	})
}

// send publishes m, without its body where the entity-tag may stand for it.
func (p *Publication) send(ctx context.Context, m *Message, withBody bool) (*Message, error) {
	req := m.Clone()
	if p.etag != "" {
		if req.Header.Set("SIP-If-Match", p.etag); !withBody {
			req.Body = nil
		}
	}
	res, err := p.a.do(ctx, p.d, req, nil)
	if StatusOf(err) == 412 && p.etag != "" { // start again (RFC 3903 5)
		p.etag = ""
		res, err = p.a.do(ctx, p.d, m, nil)
	}
	if err != nil {
		return res, err
	}
	p.last, p.etag = m, res.Header.Get("SIP-ETag")
	if asked := res.Request.Header.Get("Expires"); asked != "" { // as a 423 may have raised it
		m.Header.Set("Expires", asked)
	}
	p.a.locked(func() {
		if expires := granted(res); expires == 0 {
			p.end(fmt.Errorf("publication %w", ErrExpired))
		} else if !p.opts.OwnerRefreshes {
			p.refreshWithin(expires, p.opts.Refresh)
		}
	})
	return res, nil
}

// Remove ends the publication, and returns when the server has agreed. The
// PUBLISH carries the body, if one is given.
func (p *Publication) Remove(ctx context.Context, body ...mimebody.Part) error {
	if p.Err() != nil {
		return nil
	}
	defer p.Abandon()
	return p.inTurn(ctx, func() error {
		p.Abandon()
		m := p.last.Clone()
		m.Body = body
		m.Header.Set("Expires", "0")
		if p.etag != "" {
			_, err := p.a.do(ctx, p.d, m.Clone().With("SIP-If-Match", p.etag), nil)
			if StatusOf(err) != 412 {
				return err
			}
		}
		if len(body) == 0 { // nothing is left that could name the state
			return nil
		}
		_, err := p.a.do(ctx, p.d, m, nil)
		return err
	})
}
