package registrar

import (
	"slices"
	"strconv"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

// watcher is a device's subscription to its user's registrations (RFC 3680).
type watcher struct {
	*sipua.Notifier
	device  *binding
	version int
}

// subscribe follows TS 24.229 5.4.2.1.1.
func (r *Registrar) subscribe(req *sipua.Request) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	b, err := r.identify(req.Message)
	if err != nil {
		return err
	}
	own := func(uri string) bool {
		return slices.ContainsFunc(b.Public, func(public string) bool { return sipua.SameURI(public, uri) })
	}
	if !own(req.URI) || !own(req.From().URI) {
		return sipua.Refuse(403, 0, "not the subscriber's own public identity")
	}
	w := &watcher{device: b}
	accept := func(req *sipua.Request) {
		if req.Reply(200) == nil {
			w.Notify(w.document(nil))
		}
	}
	w.Notifier, err = req.OpenNotifier(sipua.NotifierOptions{OnSubscribe: func(_ *sipua.Notifier, req *sipua.Request) {
		r.mu.Lock()
		defer r.mu.Unlock()
		accept(req)
	}})
	if err != nil {
		return err
	}
	b.account.watchers = append(b.account.watchers, w)
	accept(req)
	return nil
}

// notify sends the whole state, with a binding that was just removed, if any.
func (a *account) notify(removed *binding) {
	a.watchers = slices.DeleteFunc(a.watchers, func(w *watcher) bool { return w.Err() != nil })
	for _, w := range a.watchers {
		if w.device == removed {
			w.Terminate("noresource", w.document(removed))
		} else {
			w.Notify(w.document(removed))
		}
	}
}

func (w *watcher) document(removed *binding) mimebody.Part {
	acct := w.device.account
	root := xmldoc.New("reginfo", "urn:ietf:params:xml:ns:reginfo")
	root.CreateAttr("version", strconv.Itoa(w.version))
	root.CreateAttr("state", "full")
	w.version++
	for i, public := range acct.Public {
		registration := root.CreateElement("registration")
		registration.CreateAttr("aor", public)
		registration.CreateAttr("id", "r"+strconv.Itoa(i))
		registration.CreateAttr("state", state(len(acct.bindings) > 0))
		for _, b := range append(slices.Clone(acct.bindings), removed) {
			if b == nil {
				continue
			}
			contact := registration.CreateElement("contact")
			contact.CreateAttr("id", "r"+strconv.Itoa(i)+"c"+strconv.FormatUint(b.ID, 10))
			contact.CreateAttr("state", state(b != removed))
			contact.CreateAttr("event", b.event)
			if b != removed {
				contact.CreateAttr("expires", sipua.Seconds(time.Until(b.Expires)))
			}
			xmldoc.Add(contact, "uri", b.Contact.URI)
		}
	}
	return mimebody.Part{Type: "application/reginfo+xml", Data: xmldoc.Bytes(root)}
}

func state(active bool) string {
	if active {
		return "active"
	}
	return "terminated"
}

// Reauthenticate shortens the bindings of a public identity, so that its
// devices register again within the time, and challenges them when they do
// (TS 24.229 5.4.1.6).
func (r *Registrar) Reauthenticate(public string, within time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	acct := r.accounts[Canonical(public)]
	if acct == nil {
		return
	}
	acct.challenges = nil
	for _, b := range acct.bindings {
		b.event = "shortened"
		// The grace keeps a client on a busy machine from missing a short time.
		r.expireIn(b, within+linger)
		b.Expires = time.Now().Add(within)
	}
	acct.notify(nil)
}

// Event is why the network removes a binding (RFC 3680 5.1).
type Event string

// The events of a network-initiated deregistration.
const (
	Deactivated Event = "deactivated" // the device should register again
	Rejected    Event = "rejected"    // it should not
)

// Deregister removes the bindings of a public identity (TS 24.229 5.4.1.5).
func (r *Registrar) Deregister(public string, event Event) {
	var removed []Binding
	r.mu.Lock()
	if acct := r.accounts[Canonical(public)]; acct != nil {
		acct.challenges = nil
		for _, b := range slices.Clone(acct.bindings) {
			removed = append(removed, r.remove(b, string(event)))
		}
	}
	r.mu.Unlock()
	r.report(removed)
}
