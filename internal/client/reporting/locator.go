// Package reporting reports a client's location to its server, as the server has configured (TS 24.379 13.3).
package reporting

import (
	"cmp"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/location"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// Locator drives a location.Reporter with time and SIP.
type Locator struct {
	// InEmergency says which of the two configurations applies. It must not call the locator.
	InEmergency func() bool
	// OnError is told of a report that the server refused.
	OnError func(error)

	mu       sync.Mutex
	reporter location.Reporter
	point    *location.Point
	link     *link.Link
	server   string // who sent the configuration, and so gets the reports
	timer    *time.Timer
}

// Use moves the locator to a new link, or stops it when l is nil.
func (c *Locator) Use(l *link.Link) {
	_ = c.update(func(time.Time) error {
		if c.link = l; l != nil {
			c.reporter.Event(location.LogOn)
		}
		return nil
	})
}

// Move takes the client's present location.
func (c *Locator) Move(where location.Location) error {
	return c.update(func(time.Time) error {
		err := c.reporter.Move(where)
		if err == nil {
			c.point = where.Point
		}
		return err
	})
}

// Point returns the last coordinates, or nil.
func (c *Locator) Point() *location.Point {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.point
}

// Event tells of a signalling event, which may be a trigger.
func (c *Locator) Event(kind location.Kind) {
	_ = c.update(func(time.Time) error { c.reporter.Event(kind); return nil })
}

// AliasEvent tells that a functional alias was activated or deactivated.
func (c *Locator) AliasEvent(kind location.Kind, alias mcid.Alias) {
	_ = c.update(func(time.Time) error { c.reporter.AliasEvent(kind, alias); return nil })
}

// Attach returns a report for a request that is sent anyway, or nothing if the location is not known (6.2.9.1).
func (c *Locator) Attach(emergency bool) (body mimebody.Body) {
	_ = c.update(func(now time.Time) error {
		if report, ok := c.reporter.Attach(now, emergency); ok {
			body = mimebody.Body{report.Part()}
		}
		return nil
	})
	return body
}

// Receive takes the body of a MESSAGE with a configuration or a request (13.3.2, 13.3.3).
func (c *Locator) Receive(r *sipua.Request, data []byte) {
	doc, err := location.Parse(data)
	sender := assertedSender(r)
	if err == nil && doc.Configuration != nil {
		err = c.update(func(now time.Time) error {
			c.server = cmp.Or(sender, c.server)
			return c.reporter.Configure(now, *doc.Configuration)
		})
	}
	if err != nil {
		_ = r.Reply(400)
		c.OnError(fmt.Errorf("location request: %w", err))
		return
	}
	_ = r.Reply(200)
	if doc.Request != nil {
		_ = c.update(func(now time.Time) error {
			c.send(cmp.Or(c.server, sender), c.reporter.Answer(now, *doc.Request))
			return nil
		})
	}
}

// assertedSender returns the SIP URI of P-Asserted-Identity, which may have a tel URI too (RFC 3325 9.1).
func assertedSender(r *sipua.Request) string {
	for _, a := range r.Header.Addresses("P-Asserted-Identity") {
		if !strings.HasPrefix(strings.ToLower(a.URI), "tel:") {
			return a.URI
		}
	}
	return ""
}

func (c *Locator) update(change func(now time.Time) error) error {
	emergency := c.InEmergency()
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	c.reporter.SetEmergency(emergency)
	err := change(now)
	if c.timer != nil {
		c.timer.Stop()
	}
	if c.link == nil || c.link.Err() != nil {
		return err
	}
	report, next := c.reporter.Poll(now)
	if report != nil {
		c.send(c.server, *report)
	}
	if !next.IsZero() {
		c.timer = time.AfterFunc(next.Sub(now), func() { _ = c.update(func(time.Time) error { return nil }) })
	}
	return err
}

// send is 13.3.4.2.
func (c *Locator) send(server string, report location.Report) {
	l := c.link
	if l == nil {
		return
	}
	m := l.Request(sipua.MESSAGE, report.Part()).With("Accept-Contact", link.AcceptMCPTT)
	m.URI = cmp.Or(server, m.URI)
	l.Go(func() {
		if _, err := l.Do(l.Context(), m); err != nil && l.Err() == nil {
			c.OnError(fmt.Errorf("location report: %w", err))
		}
	})
}
