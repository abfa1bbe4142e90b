// Package alert raises, cancels and receives emergency alerts, and ends a
// group's emergency outside a call (TS 24.379 12.1.1).
package alert

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/location"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/documents"
	"github.com/mcpttgo/mcptt-go/internal/client/emergency"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/client/reporting"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/syncx"
)

// Service is a client's alerts.
type Service struct {
	Client    mcid.Client
	States    *emergency.States
	Directory *documents.Directory
	Locator   *reporting.Locator
	OnAlert   func(Alert) // must not block
	// OnRaise is told the group of the user's own alert before that is sent, since the server may affiliate the user to it.
	OnRaise func(mcid.Group)
	// OnUnconfirmed is told of each alert and cancellation whose receipt does not come. It must not block.
	OnUnconfirmed func(error)

	turn     syncx.Turn // one cancellation at a time: a receipt need not name its group
	receipts receipts

	mu       sync.Mutex
	standing []Alert
	recent   []news
}

// Raise sends an alert to a group or, if that is empty, to the one that the profile names (12.1.1.1).
func (s *Service) Raise(ctx context.Context, l *link.Link, group mcid.Group, alias mcid.Alias) error {
	target, err := s.target(group)
	if err != nil {
		return err
	}
	if err := alias.Validate(); alias != "" && err != nil {
		return err
	}
	if err := s.Directory.PermitRaise(target, emergency.Normal, true); err != nil {
		return err
	}
	s.OnRaise(target.Group)
	request := s.States.Raise(target, emergency.Normal, true)
	body := append(mimebody.Body{s.body(l, request, alias)}, s.Locator.Attach(true)...)
	raised := s.receipts.expectAlert(target.Group)
	if err := l.Message(ctx, body...); err != nil {
		s.receipts.forget(raised)
		s.States.Refused(request)
		return err
	}
	s.States.Accepted(request, false)
	s.receipts.await(raised, func() { s.unconfirmed("the alert to", target.Group) })
	s.Locator.Event(location.EmergencyAlert)
	return nil
}

func (s *Service) target(group mcid.Group) (emergency.Target, error) {
	if profile := s.Directory.Profile(); group == "" && profile != nil {
		group = profile.AlertGroup.ID
	}
	if group == "" {
		return emergency.Target{}, errors.New("no group was given, and the user profile names none for alerts")
	}
	return emergency.Target{Group: group}, group.Validate()
}

// unconfirmed reports a request without a receipt.
func (s *Service) unconfirmed(request string, group mcid.Group) {
	s.OnUnconfirmed(fmt.Errorf("%s %s is %w: the server accepted it but sent no receipt within %v, so the members may not have been told",
		request, group, ErrUnconfirmed, receiptPatience))
}

// Close stops waiting for receipts.
func (s *Service) Close() { s.receipts.close() }

func (s *Service) body(l *link.Link, request emergency.Request, alias mcid.Alias) mimebody.Part {
	info := sipbody.Info{RequestURI: string(request.Target.Group), Client: s.Client, Alias: alias}
	request.Apply(&info)
	return l.Info(info)
}

// Cancel ends a group's emergency if level is Emergency, and with alert the
// alert of originator or else the user's own (12.1.1.2, 12.1.1.5).
func (s *Service) Cancel(ctx context.Context, l *link.Link, group mcid.Group, level emergency.Level, alert bool, originator mcid.User) error {
	target, err := s.target(group)
	if err != nil {
		return err
	}
	if err := s.Directory.PermitCancel(target, level, alert); err != nil {
		return err
	}
	s.turn.Lock()
	defer s.turn.Unlock()
	if level == emergency.Emergency && alert && originator != "" {
		// Where there is no call, one MESSAGE for both would end the sender's alert instead (12.1.3.3).
		// Either may be granted without the other.
		err := s.cancel(ctx, l, target, emergency.Normal, true, originator)
		return cmp.Or(err, s.cancel(ctx, l, target, level, false, ""))
	}
	return s.cancel(ctx, l, target, level, alert, originator)
}

// cancel sends one MESSAGE and settles it. It needs the turn.
func (s *Service) cancel(ctx context.Context, l *link.Link, target emergency.Target, level emergency.Level, alert bool, originator mcid.User) error {
	receipts := s.receipts.expectCancellation(target.Group)
	defer s.receipts.endCancellation()
	request := s.States.Cancel(target, level, alert, originator)
	err := l.Message(ctx, s.body(l, request, ""))
	if err == nil {
		err = s.confirm(ctx, l, request, receipts)
	}
	if err != nil {
		s.States.Refused(request)
		return err
	}
	s.States.Accepted(request, false)
	s.Cancelled(request)
	return nil
}

// confirm waits for a cancellation's receipt. Without one the 200 stands.
func (s *Service) confirm(ctx context.Context, l *link.Link, request emergency.Request, receipts <-chan sipbody.Info) error {
	ctx, cancel := l.Bind(ctx)
	defer cancel()
	select {
	case receipt := <-receipts:
		return s.refusal(request, receipt)
	case <-time.After(receiptPatience):
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	// One receipt may have come for an alert and its cancellation. The server's last word is then that the alert stands.
	if err := s.refusal(request, s.receipts.doubtful()); err != nil {
		return err
	}
	if request.Alert == sipbody.False {
		s.unconfirmed("the cancellation of the alert on", request.Target.Group)
	} else {
		s.unconfirmed("the cancellation of the emergency on", request.Target.Group)
	}
	return nil
}

// refusal returns an error if a receipt upholds any of what a request was to end.
func (s *Service) refusal(request emergency.Request, receipt sipbody.Info) error {
	if request.Alert == sipbody.False && receipt.Alert == sipbody.True || request.Emergency == sipbody.False && receipt.Emergency == sipbody.True {
		s.States.Informed(request.Target, receipt) // part of it may have been granted
		return fmt.Errorf("%w: the server keeps the alert or the emergency", documents.ErrNotAuthorised)
	}
	return nil
}

// Concerns reports whether a MESSAGE is for Receive.
func Concerns(info sipbody.Info) bool {
	return cmp.Or(info.Alert, info.Emergency, info.ImminentPeril, info.AlertReceived, info.EmergencyReceived) != sipbody.Absent
}

// concerned returns the user's own group where a message names a temporary one: that under which earlier news stands, if any does.
func (s *Service) concerned(group mcid.Group) emergency.Target {
	standing := s.Standing()
	for _, g := range s.Directory.WaysTo(group) {
		target := emergency.Target{Group: g.ID}
		if s.States.Level(target) != emergency.Normal || slices.ContainsFunc(standing, func(a Alert) bool { return a.Group == g.ID }) {
			return target
		}
	}
	if route, known := s.Directory.Route(group); known {
		group = route.Group.ID
	}
	return emergency.Target{Group: group}
}

// Receive takes a MESSAGE with emergency indications (12.1.1.3), or the receipt for one of ours.
func (s *Service) Receive(info sipbody.Info, m *sipua.Message) {
	if info.AlertReceived != sipbody.True && info.EmergencyReceived != sipbody.True {
		s.Hear(s.concerned(cmp.Or(info.AssociatedGroup, info.CallingGroup)), info, m)
		return
	}
	if info.Client != "" && info.Client != s.Client {
		return
	}
	named := cmp.Or(info.AssociatedGroup, info.CallingGroup)
	ways := s.Directory.WaysTo(named)
	s.receipts.take(info, func(group mcid.Group) bool {
		return named == "" || sipua.SameURI(string(named), string(group)) || slices.ContainsFunc(ways, func(g *gm.Group) bool { return g.ID == group })
	})
}
