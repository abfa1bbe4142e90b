package call

import (
	"context"
	"errors"
	"fmt"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/emergency"
	"github.com/mcpttgo/mcptt-go/internal/media/stream"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// resourcePriority returns the header's value for a level, or "" if the service configuration has none (TS 24.379 6.2.8.1.15).
func (m *Manager) resourcePriority(level emergency.Level) string {
	service := m.cfg.Directory.Service()
	switch {
	case service == nil:
		return ""
	case level == emergency.Emergency:
		return service.EmergencyPriority.String()
	case level == emergency.ImminentPeril:
		return service.ImminentPerilPriority.String()
	}
	return service.NormalPriority.String()
}

// locationFor returns the report that goes with an alert (6.2.9.1) or an implicit floor request (10.1.1.2.1.1 step 16).
func (m *Manager) locationFor(u Urgency) mimebody.Body {
	if u.Alert || u.RequestFloor && m.sharesLocation() {
		return m.cfg.Locator.Attach(u.Alert)
	}
	return nil
}

// infoPending reports warning 149: an INFO will say what became of the alert or the imminent peril.
func infoPending(res *sipua.Message) bool {
	for _, item := range res.Header.List("Warning") {
		if w, ok := sipua.ParseWarning(item); ok {
			if code, _ := w.Detail(); code == 149 {
				return true
			}
		}
	}
	return false
}

// Raise makes the call an emergency or imminent peril call (TS 24.379 10.1.1.2.1.3, 10.1.2.2.1.4, 11.1.1.2.1.5).
func (c *Call) Raise(ctx context.Context, u Urgency) error {
	r, media, err := c.active()
	if err != nil {
		return err
	}
	if u.Level == emergency.Normal || u.Alert && u.Level != emergency.Emergency {
		return errors.New("a call can be raised to imminent peril, or to an emergency with or without an alert")
	}
	if u.Level < c.m.cfg.Emergency.Level(c.Target()) { // 6.2.8.1.9
		return fmt.Errorf("%w: it is an emergency call already", ErrState)
	}
	if err := c.m.cfg.Directory.PermitRaise(c.Target(), u.Level, u.Alert); err != nil {
		return err
	}
	request := c.m.cfg.Emergency.Raise(c.Target(), u.Level, u.Alert)
	// A user who has the floor, or is asking for it, does not ask twice.
	u.RequestFloor = u.RequestFloor && !c.plan.FullDuplex && media.PressImplicitly(c.press(stream.TalkOptions{})) == nil
	if err := r.change(ctx, request, u); err != nil {
		if u.RequestFloor {
			media.Release()
		}
		return err
	}
	c.m.cfg.Locator.Event(trigger(Plan{Description: c.plan.Description, Urgency: u}))
	return nil
}

// Lower ends the call's emergency or imminent peril and, with alert, the alert of
// originator or else the user's own (TS 24.379 10.1.1.2.1.4, 10.1.1.2.1.5, 11.1.1.2.1.4).
func (c *Call) Lower(ctx context.Context, alert bool, originator mcid.User) error {
	r, _, err := c.active()
	if err != nil {
		return err
	}
	level := c.m.cfg.Emergency.Level(c.Target())
	if level == emergency.Normal {
		return fmt.Errorf("%w: there is no emergency or imminent peril to cancel", ErrState)
	}
	if err := c.m.cfg.Directory.PermitCancel(c.Target(), level, alert); err != nil {
		return err
	}
	return r.change(ctx, c.m.cfg.Emergency.Cancel(c.Target(), level, alert, originator), Urgency{})
}

// change sends a request in a re-INVITE, and settles it.
func (r *ride) change(ctx context.Context, request emergency.Request, u Urgency) error {
	c, m := r.call, r.call.m
	info := sipbody.Info{SessionType: c.plan.Type, RequestURI: string(r.target), Client: m.cfg.Client, Alias: c.plan.Alias}
	if c.plan.Group == "" {
		info.RequestURI = string(c.Status().Peer) // 11.1.1.3.3 step 2 finds the other party by it
	}
	request.Apply(&info)
	body := append(mimebody.Body{r.link.Info(info)}, m.locationFor(u)...)
	m.mu.Lock()
	g := r.leg
	if r.referral != nil {
		r.referral.awaitsInvite = false
	}
	m.mu.Unlock()
	res, err := g.modify(ctx, sipua.INVITE, u.RequestFloor, func(invite *sipua.Message) {
		invite.Body = append(invite.Body, body...)
		if priority := m.resourcePriority(u.Level); priority != "" {
			invite.With("Resource-Priority", priority)
		}
	})
	if err != nil {
		m.cfg.Emergency.Refused(request)
		return err
	}
	m.cfg.Emergency.Accepted(request, infoPending(res))
	m.cfg.Alerts.Cancelled(request)
	r.whileCurrent(func(*Call) { r.unproven = u.Level != emergency.Normal })
	return nil
}

// checkLevel compares the level that the server has accepted with the Floor Indicator of the next grant
// (TS 24.380 8.2.3.15). The 2xx of a server that has overlooked the indications is like any other, so this
// is the only sign of that. It is no proof, and the level stands. It needs the lock.
func (r *ride) checkLevel(e floor.Event) {
	urgent := e.Indicator.Has(floor.EmergencyCall | floor.ImminentPerilCall)
	if !r.unproven || !urgent && e.Kind != floor.EventGranted {
		return
	}
	r.unproven = false
	c := r.call
	if urgent || !e.Indicator.Has(floor.NormalCall) || c.m.cfg.Emergency.Level(c.Target()) == emergency.Normal {
		return
	}
	err := errors.New("the server accepted an emergency or imminent peril, but its floor control says that the call is a normal one, so others may not have been told")
	if !c.m.cfg.BareIndicators {
		err = fmt.Errorf("%w; a server that overlooks indications in the schema's form needs Compatibility.BareIndicators", err)
	}
	c.observer.Failed(err)
}
