package registrar

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// outcome is what a REGISTER did, for the hooks that run after the lock.
type outcome struct {
	response *sipua.Message
	bound    *binding
	snapshot Binding
	removed  []Binding
}

func (r *Registrar) register(req *sipua.Request) error {
	r.mu.Lock()
	out, err := r.process(req.Message)
	r.mu.Unlock()
	r.report(out.removed) // a request can remove a binding and then be refused
	if err != nil {
		return err
	}
	if out.bound != nil && r.cfg.OnRegister != nil {
		if err := r.cfg.OnRegister(out.snapshot, req.Message); err != nil {
			r.drop(out.bound, "rejected")
			return err
		}
	}
	return req.Respond(out.response)
}

func (r *Registrar) report(removed []Binding) {
	for _, b := range removed {
		if r.cfg.OnRemove != nil {
			r.cfg.OnRemove(b)
		}
	}
}

// process follows RFC 3261 10.3.
func (r *Registrar) process(m *sipua.Message) (outcome, error) {
	uri, _ := sipua.ParseURI(m.URI)
	acct := r.accounts[Canonical(m.To().URI)]
	switch {
	case r.closed:
		return outcome{}, sipua.Refuse(503, 0, "")
	case uri.User != "" || !strings.EqualFold(uri.Host, r.cfg.Domain):
		return outcome{}, sipua.Refuse(404, 0, "the Request-URI is not the home domain")
	case !sipua.SameURI(m.From().URI, m.To().URI) || !m.From().Params.Has("tag"):
		return outcome{}, sipua.Refuse(400, 0, "From must have a tag and the URI of To")
	case !m.Header.Contains("Supported", "path"):
		return outcome{}, sipua.Refuse(421, 0, "Supported lacks path")
	case acct == nil:
		return outcome{}, sipua.Refuse(403, 0, "unknown user")
	}
	set, challenge, err := r.authenticate(acct, m)
	if err != nil || challenge != nil {
		return outcome{response: challenge}, err
	}
	return r.update(acct, set, m)
}

func (r *Registrar) update(acct *account, set *associations, m *sipua.Message) (outcome, error) {
	contact := m.Contact()
	expires, stated := sipua.ParseSeconds(cmp.Or(contact.Params.Get("expires"), m.Header.Get("Expires")))
	if !stated {
		expires = r.cfg.MaxExpires
	}
	if expires != 0 && expires < r.cfg.MinExpires {
		return outcome{response: sipua.NewResponse(423).With("Min-Expires", sipua.Seconds(r.cfg.MinExpires))}, nil
	}
	var out outcome
	all := m.Header.Get("Contact") == "*" && expires == 0
	instance := contact.Params.Get("+sip.instance")
	seq, _ := m.CSeq()
	var b *binding
	for _, known := range slices.Clone(acct.bindings) {
		same := known.Contact.URI == contact.URI
		switch {
		case same && known.callID == m.CallID() && seq <= known.seq:
			return out, sipua.Refuse(500, 0, "CSeq did not rise")
		case same && expires != 0:
			b = known
		case same || all || contact.URI != "" && expires != 0 && known.instance == instance:
			out.removed = append(out.removed, r.remove(known, "unregistered"))
		}
	}
	if contact.URI != "" && expires != 0 {
		flow, err := r.flowTo(set, m)
		if err != nil {
			return out, err
		}
		if b == nil {
			r.lastID++
			b = &binding{Binding: Binding{ID: r.lastID, Private: acct.Private, Public: acct.Public}, account: acct, event: "registered"}
			acct.bindings = append(acct.bindings, b)
		} else {
			b.event = "refreshed"
			r.unindex(b)
		}
		r.useAssociations(b, set, flow)
		b.Contact, b.Flow, b.source = contact, flow, sourceOf(m)
		b.instance, b.callID, b.seq = instance, m.CallID(), seq
		r.bindings[b.source] = b
		r.expireIn(b, min(expires, r.cfg.MaxExpires))
		acct.notify(nil)
		out.bound, out.snapshot = b, b.Binding
	}
	out.response = r.accepted(acct, m)
	return out, nil
}

// flowTo returns the flow on which the sender of m takes requests.
func (r *Registrar) flowTo(set *associations, m *sipua.Message) (sipua.Flow, error) {
	uri, _ := sipua.ParseURI(m.Contact().URI)
	switch {
	case set != nil && uri.Host != set.udp.Remote().String():
		return sipua.Flow{}, sipua.Refuse(403, 0, "Contact is not the protected server port")
	case set != nil && wantsUDP(m.Contact()):
		return set.udp, nil
	case wantsUDP(m.Contact()) && m.Flow.Transport() == sipua.TCP && !proxied(m): // only this REGISTER was too large for UDP
		if to, ok := sentByAddr(m); ok {
			if f, err := r.agent.UDPFlow(m.Flow.Local(), to); err == nil {
				return f, nil
			}
		}
	}
	return m.Flow, nil
}

func wantsUDP(contact sipua.Address) bool {
	uri, _ := sipua.ParseURI(contact.URI)
	return strings.EqualFold(cmp.Or(uri.Params.Get("transport"), "udp"), "udp")
}

// accepted returns the 200 of TS 24.229 5.4.1.2.2F.
func (r *Registrar) accepted(acct *account, m *sipua.Message) *sipua.Message {
	res := sipua.NewResponse(200)
	for _, b := range acct.bindings {
		contact := sipua.Address{URI: b.Contact.URI}
		for _, p := range b.Contact.Params {
			if !strings.EqualFold(p.Name, "expires") {
				contact.Params = append(contact.Params, p)
			}
		}
		contact.Params = append(contact.Params, sipua.Param{Name: "expires", Value: sipua.Seconds(time.Until(b.Expires))})
		if b.instance != "" && m.Header.Contains("Supported", "gruu") {
			gruu := acct.Public[0] + ";gr=" + strings.Trim(b.instance, "<>")
			contact.Params = append(contact.Params, sipua.Param{Name: "pub-gruu", Value: sipua.Quote(gruu)})
		}
		res.Header.Add("Contact", contact.String())
	}
	if len(acct.bindings) > 0 {
		res.Header.Add("Service-Route", r.ServiceRoute())
		for _, public := range acct.Public {
			res.Header.Add("P-Associated-URI", sipua.Address{URI: public}.String())
		}
	}
	return res
}

// ServiceRoute returns the route that clients are told to put in their requests.
func (r *Registrar) ServiceRoute() string { return "<sip:orig@scscf." + r.cfg.Domain + ";lr>" }

func (r *Registrar) expireIn(b *binding, d time.Duration) {
	if b.expiry != nil {
		b.expiry.Stop()
	}
	b.Expires = time.Now().Add(d)
	b.expiry = time.AfterFunc(d, func() { r.drop(b, "expired") })
}

// drop removes b if it is still bound and, to expire, was not refreshed meanwhile.
func (r *Registrar) drop(b *binding, event string) {
	var removed []Binding
	r.mu.Lock()
	if slices.Contains(b.account.bindings, b) && (event != "expired" || !time.Now().Before(b.Expires)) {
		removed = append(removed, r.remove(b, event))
	}
	r.mu.Unlock()
	r.report(removed)
}

func (r *Registrar) remove(b *binding, event string) Binding {
	acct := b.account
	acct.bindings = slices.DeleteFunc(acct.bindings, func(other *binding) bool { return other == b })
	b.expiry.Stop()
	b.event = event
	r.unindex(b)
	r.retire(b.set, linger)
	acct.notify(b)
	return b.Binding
}

func (r *Registrar) unindex(b *binding) {
	if r.bindings[b.source] == b {
		delete(r.bindings, b.source)
	}
}
