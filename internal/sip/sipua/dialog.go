package sipua

import (
	"cmp"
	"slices"
)

type dialogKey struct{ callID, localTag string }

// dialog is the state of RFC 3261 12. Requests outside a dialog use one too,
// never established, for their Call-ID and sequence numbers.
type dialog struct {
	dialogKey
	local, remote string // From and To, as we send them
	remoteTag     string
	target        string
	routes        []string
	established   bool
	anyTag        bool // remoteTag is not yet binding
	direct        bool // no preloaded route
	seq           uint32
	remoteSeq     uint32
	flow          Flow   // zero in a client, whose path decides
	fallback      Flow   // takes over if flow's connection is lost
	contact       string // the owner's own Contact, if any
	features      Params

	handle   func(*Request) // in the lane, without the lock
	unopened func(error)    // a request's body did not open; under the lock
	session  *Session
}

// newDialog returns the state for sending m and what follows it.
func (a *Agent) newDialog(m *Message) *dialog {
	from := m.From()
	from.URI = cmp.Or(from.URI, a.identity(), "sip:anonymous@anonymous.invalid")
	if !from.Params.Has("tag") {
		from.Params = append(from.Params, Param{"tag", newToken()})
	}
	d := &dialog{
		dialogKey: dialogKey{cmp.Or(m.CallID(), newToken()), from.Params.Get("tag")},
		local:     from.String(),
		remote:    cmp.Or(m.Header.Get("To"), Address{URI: m.URI}.String()),
		target:    m.URI,
		contact:   m.Header.Get("Contact"),
		features:  m.Features,
	}
	if a.client == nil {
		d.flow = a.redirected(m.Flow)
	}
	return d
}

// acceptDialog returns the dialog that answering r makes (RFC 3261 12.1.1).
func (a *Agent) acceptDialog(r *Request) *dialog {
	d := &dialog{dialogKey: dialogKey{r.CallID(), r.localTag}, local: r.base.Get("To"), target: r.From().URI}
	d.remoteSeq, _ = r.CSeq()
	d.learn(r.Message)
	if a.client == nil {
		d.flow, d.fallback = a.redirected(r.Flow), a.datagramFlow(r.Message)
	}
	return d
}

// learn establishes d from the peer's request or response.
func (d *dialog) learn(m *Message) {
	d.established, d.routes = true, recordedRoute(m)
	if m.Status == 0 {
		d.remote, d.remoteTag = m.Header.Get("From"), m.fromTag()
	} else {
		d.remote, d.remoteTag = m.Header.Get("To"), m.toTag()
	}
	d.retarget(m)
}

// recordedRoute returns the route set of the side that received m.
func recordedRoute(m *Message) []string {
	routes := m.Header.List("Record-Route")
	if m.Status != 0 {
		slices.Reverse(routes)
	}
	return routes
}

// retarget follows the peer's Contact. Some send none: the old target stays.
func (d *dialog) retarget(m *Message) { d.target = cmp.Or(m.Contact().URI, d.target) }

// keepContact remembers the Contact that m, one of ours, asks for.
func (d *dialog) keepContact(m *Message) {
	d.contact = cmp.Or(m.Header.Get("Contact"), d.contact)
	if m.Features != nil {
		d.features = m.Features
	}
}

func (a *Agent) contact(d *dialog, f Flow) string {
	return cmp.Or(d.contact, Address{URI: a.contactURI(f), Params: d.features}.String())
}

// request returns a copy of m, addressed within d.
func (d *dialog) request(m *Message) *Message {
	r := m.Clone()
	r.Flow = d.flow
	for _, name := range [...]string{"Via", "CSeq", "From", "To", "Call-ID"} {
		r.Header.Del(name)
	}
	var head Header
	if d.established {
		r.URI = d.target
		r.Header.Del("Route")
		for _, route := range d.routes {
			head.Add("Route", route)
		}
	}
	head = append(head, Field{"From", d.local}, Field{"To", d.remote}, Field{"Call-ID", d.callID})
	r.Header = slices.Insert(r.Header, 0, head...)
	r.Header.setDefault("Max-Forwards", "70")
	return r
}

// refreshesTarget reports whether the method's requests and 2xx carry a Contact.
func refreshesTarget(method Method) bool {
	switch method {
	case INVITE, UPDATE, SUBSCRIBE, NOTIFY, REFER:
		return true
	default:
		return false
	}
}
