package mcptttest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sim/mcx"
	"github.com/mcpttgo/mcptt-go/internal/sim/mediaserver"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// scriptedSession is the session identity of a script's calls, unless it gives a Contact.
const scriptedSession = "sip:session-script@example.org;gr"

// device returns the identity of the device that a script means by a user.
func (p *Peer) device(user mcptt.UserID) string {
	p.t.Helper()
	identity, ok := p.net.LatestDevice(user)
	if !ok {
		p.check(fmt.Errorf("no device of %s is registered", user))
	}
	return identity
}

// Send sends a SIP request outside a dialog, from the MCPTT server to the user's
// newest device, and returns once it is on its way. An INVITE makes a dialog that
// the script owns.
//
// Where the message has none, it gets the P-Asserted-Identity, P-Asserted-Service
// and Accept-Contact that the server would give it.
func (p *Peer) Send(user mcptt.UserID, m Message) *Request {
	p.t.Helper()
	identity, out := p.device(user), m.sip()
	p.check(p.net.Server().Address(out, identity))
	if out.Method != sipua.INVITE {
		return p.launch(out, func(ctx context.Context) error {
			_, err := p.net.Agent.Do(ctx, out)
			return err
		})
	}
	setDefault(out, "Contact", mcx.FocusContact(scriptedSession))
	setDefault(out, "Call-ID", rand.Text())
	leg, err := p.net.OpenLeg(identity)
	p.check(err)
	p.own(out.CallID(), mcx.Dialog{Leg: leg})
	if part := blankSDP(out); part != nil {
		call := p.net.Media.NewCall(mediaserver.CallConfig{})
		part.Data = call.Offer(leg, mediaserver.Member{Queueing: true, MaxPriority: 1}).Marshal()
		call.Close()
	}
	return p.launch(out, func(ctx context.Context) error {
		_, err := p.net.Agent.Invite(ctx, out, sipua.SessionOptions{OnResponse: func(s *sipua.Session, res *sipua.Message) {
			if res.Status >= 200 {
				takeAnswer(leg, out, res)
				p.own(out.CallID(), mcx.Dialog{Session: s, Leg: leg})
			}
		}})
		return err
	})
}

// Send sends a SIP request in the dialog that r made or belongs to, whether the
// script or the network owns it, and returns once it is on its way.
func (r *Request) Send(m Message) *Request {
	p, out := r.peer, m.sip()
	p.t.Helper()
	d := p.established(r)
	if part := blankSDP(out); part != nil && d.Leg != nil {
		part.Data = d.Leg.Reoffer().Marshal()
	}
	return p.launch(out, func(ctx context.Context) (err error) {
		var res *sipua.Message
		switch {
		case d.Notifier != nil:
			err = d.Notifier.Err()
			d.Notifier.Send(out)
		case out.Method == sipua.BYE:
			err = errors.Join(d.Session.Err(), d.Session.Bye(ctx, out))
		case out.Method == sipua.INVITE || out.Method == sipua.UPDATE:
			if res, err = d.Session.Modify(ctx, func() *sipua.Message { return out }); err == nil {
				takeAnswer(d.Leg, out, res)
			}
		default:
			_, err = d.Session.Do(ctx, out)
		}
		return err
	})
}

// established waits for the dialog of a request: a transcript shows a message a
// moment before the network acts on it.
func (p *Peer) established(r *Request) mcx.Dialog {
	p.t.Helper()
	if r.Protocol != mcptt.ProtocolSIP {
		p.check(errors.New(r.String() + " has no dialog"))
	}
	ctx, cancel := context.WithTimeout(p.ctx, p.Timeout)
	defer cancel()
	for {
		p.mu.Lock()
		own := p.changed
		p.mu.Unlock()
		_, network := p.net.Server().State(r.User)
		if d := p.dialog(r.entry); d.Session != nil || d.Notifier != nil {
			return d
		}
		select {
		case <-own:
		case <-network:
		case <-ctx.Done():
			p.check(fmt.Errorf("message %d, %v, has no dialog", r.Index, r.Message))
		}
	}
}

// launch runs send, and returns when the transcript shows m. A Timestamp (RFC 3261 20.38) tells it from the network's own.
func (p *Peer) launch(m *sipua.Message, send func(context.Context) error) *Request {
	p.t.Helper()
	p.serial++
	stamp := strconv.Itoa(p.serial)
	m.Header.Set("Timestamp", stamp)
	ctx, cancel := context.WithCancel(p.ctx)
	var failure error
	p.work.Go(func() {
		defer cancel()
		err := send(ctx)
		p.mu.Lock()
		defer p.mu.Unlock()
		failure = err
		p.wake()
	})
	r := &Request{peer: p}
	var err error
	p.await(func() bool {
		i := slices.IndexFunc(p.entries, func(e *entry) bool { return e.ToClient && e.Status == 0 && e.Header.Get("Timestamp") == stamp })
		if i >= 0 {
			r.entry, r.Message, p.entries[i].expected = p.entries[i], p.entries[i].Message, true
		} else {
			err = failure
		}
		return i >= 0 || err != nil
	}, "the script's %s to be sent", m.Method)
	if p.check(err); m.Method == sipua.INVITE {
		r.cancel = cancel
	}
	return r
}

func (p *Peer) own(callID string, d mcx.Dialog) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.dialogs[callID] = d
	p.wake()
}

func (p *Peer) dialog(e *entry) mcx.Dialog {
	callID := e.Header.Get("Call-ID")
	p.mu.Lock()
	d, own := p.dialogs[callID]
	p.mu.Unlock()
	if own {
		return d
	}
	return p.net.Server().Dialog(e.identity, callID)
}

// blankSDP returns the part that stands for the server's own SDP, or nil.
func blankSDP(m *sipua.Message) *mimebody.Part {
	if i := slices.IndexFunc(m.Body, func(p mimebody.Part) bool { return p.Type == sipbody.TypeSDP && p.Data == nil }); i >= 0 {
		return &m.Body[i]
	}
	return nil
}

// takeAnswer points a leg at the client. The script judges an answer that is of no use.
func takeAnswer(leg *mediaserver.Leg, request, res *sipua.Message) {
	if offer, err := mcsdp.Parse(request.Body.Data(sipbody.TypeSDP)); err == nil {
		if answer, err := mcsdp.ParseAnswer(offer, res.Body.Data(sipbody.TypeSDP)); err == nil {
			_ = leg.TakeAnswer(answer)
		}
	}
}

// SendFloor sends a floor or call control message in the call or pre-established
// session that r made or belongs to. The network's floor control learns nothing of it.
func (r *Request) SendFloor(m floor.Message) {
	p := r.peer
	p.t.Helper()
	leg := r.entry.leg
	if leg == nil {
		leg = p.established(r).Leg
	}
	if leg == nil {
		p.check(errors.New(r.String() + " has no floor control"))
	}
	p.check(leg.Send(m))
}

// Protect returns parts as the MCPTT server would send them to the user's newest
// device, encrypted and signed. A script can spoil them, and send them as a WireBody.
func (p *Peer) Protect(user mcptt.UserID, parts ...Part) []Part {
	p.t.Helper()
	body, err := p.net.Server().Protect(p.device(user), bodyOf(parts))
	p.check(err)
	return partsOf(body)
}
