package mcptttest

import (
	"context"
	"crypto/rand"
	"errors"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sim/mcx"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// Request is a request or floor control message that a script has expected or sent.
type Request struct {
	Message

	peer   *Peer
	entry  *entry
	cancel context.CancelFunc // of an INVITE that the script sent
}

// Response waits for the final response, whoever gives it.
func (r *Request) Response() Message {
	r.peer.t.Helper()
	r.peer.await(func() bool { return r.entry.response != nil }, "the response to message %d, %v", r.Index, r.Message)
	return r.entry.response.Message
}

// Pass gives a held request to the network, and returns its final response. To
// go on without waiting for that, use [Request.Forward].
func (r *Request) Pass() Message {
	r.peer.t.Helper()
	r.Forward()
	return r.Response()
}

// Forward gives a held request to the network.
func (r *Request) Forward() {
	p := r.peer
	p.t.Helper()
	if r.Protocol == mcptt.ProtocolFloor {
		p.check(errors.New("a floor control message cannot be passed on: release its hold, and it will be sent again"))
	}
	p.release(func(e *entry) bool { return e == r.entry })
}

// Answer responds to a held request; a provisional response leaves it held. The
// network learns nothing of it.
//
// The script owns the dialog that it makes by accepting an INVITE or a SUBSCRIBE.
// The network then only accepts the refreshes and the end of that dialog.
func (r *Request) Answer(m Message) {
	p, e := r.peer, r.entry
	p.t.Helper()
	if r.Protocol == mcptt.ProtocolFloor {
		p.check(errors.New("a floor control message is answered with SendFloor"))
	}
	var held bool
	p.await(func() bool {
		if held = e.hold != nil; held && r.Protocol == mcptt.ProtocolSIP && e.sip == nil {
			return false
		}
		if m.Status >= 200 {
			e.hold = nil
		}
		return true
	}, "message %d, %v, which the network may have refused for its body", r.Index, r.Message)
	switch {
	case !held:
		p.check(errors.New("cannot answer " + r.String() + ": it is not held"))
	case m.Status < 100 || m.Status < 200 && r.Protocol == mcptt.ProtocolHTTP:
		p.check(errors.New("an answer needs a Status, and in HTTP a final one"))
	case r.Protocol == mcptt.ProtocolHTTP:
		e.verdict <- &m
	default:
		p.check(r.answerSIP(m.sip()))
	}
}

func (r *Request) answerSIP(res *sipua.Message) (err error) {
	p, request := r.peer, r.entry.sip
	if res.Status >= 300 {
		return request.Respond(res)
	}
	d := p.dialog(r.entry)
	switch opens := !request.InDialog() && d == (mcx.Dialog{}); {
	case opens && request.Method == sipua.SUBSCRIBE:
		d.Notifier, err = request.OpenNotifier(sipua.NotifierOptions{})
		p.own(request.CallID(), d)
	case opens && request.Method == sipua.INVITE:
		if d.Leg, err = p.net.OpenLeg(r.entry.identity); err == nil {
			d.Session, err = request.OpenSession(sipua.SessionOptions{})
			p.own(request.CallID(), d)
		}
	case request.Method == sipua.PUBLISH: // RFC 3903 6
		setDefault(res, "SIP-ETag", rand.Text()[:12])
		setDefault(res, "Expires", request.Header.Get("Expires"))
	case request.Method == sipua.REFER:
		setDefault(res, "Refer-Sub", request.Header.Get("Refer-Sub"))
	}
	if err != nil {
		return err
	}
	if request.Method == sipua.INVITE && !request.InDialog() {
		setDefault(res, "Contact", mcx.FocusContact(scriptedSession))
	}
	if part := blankSDP(res); part != nil && d.Leg != nil {
		offer, err := mcsdp.Parse(request.Body.Data(sipbody.TypeSDP))
		if err == nil {
			err = d.Leg.TakeOffer(offer)
		}
		if err != nil {
			return err
		}
		part.Data = d.Leg.Answer().Marshal()
	}
	return request.Respond(res)
}

func setDefault(m *sipua.Message, name, value string) {
	if value != "" && !m.Header.Has(name) {
		m.With(name, value)
	}
}

// Cancel withdraws an INVITE that the script has sent, if it is not answered yet.
func (r *Request) Cancel() {
	r.peer.t.Helper()
	if r.cancel == nil {
		r.peer.check(errors.New("cannot cancel " + r.String() + ": it is not an INVITE of the script's"))
	}
	r.cancel()
}
