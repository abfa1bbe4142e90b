package sipua

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// defaultRegistration is what TS 24.229 5.1.1.2.1 e has a client ask for.
const defaultRegistration = 600000 * time.Second

// RegisterOptions describe a registration of the agent's Identity.
type RegisterOptions struct {
	// Domain is the home network's. It defaults to the identity's host.
	Domain string
	// Expires defaults to 600,000 s.
	Expires time.Duration
	// Features are the Contact's media feature tags.
	Features Params
	// Instance is the URN for +sip.instance. With it, a GRUU is asked for.
	Instance string
	// Header is added to each REGISTER.
	Header Header
	// Body, if set, makes the body of each REGISTER but the one that removes.
	Body BodyFunc
	// AKA, if set, authenticates in place of the agent's Credentials.
	AKA *AKA
	// WatchState subscribes to the reg event, by which the network can ask for
	// a new authentication or end the registration. The reason "deactivated"
	// then asks the owner to register again.
	WatchState bool
}

// Binding is what the registrar last granted.
type Binding struct {
	Contact      string // the registered URI
	Expires      time.Duration
	Associated   []string // P-Associated-URI; the first is the default identity
	ServiceRoute []string
	GRUU         string // the public one
	Response     *Message
}

// Registration is a client's binding at its registrar (RFC 3261 10, TS 24.229
// 5.1.1). While it lasts, the agent's requests use its Service-Route,
// identity and GRUU. It ends with [ErrEnded] after Remove, with a
// [TerminatedError] when the network ends it, and with the cause when a
// refresh fails.
type Registration struct {
	life
	c       *client
	opts    RegisterOptions // Expires is guarded by the turn
	answer  *akaAnswer      // guarded by the turn
	binding Binding
	listed  string // our contact as the registrar lists it, if that is known

	watching bool
	state    *Subscription
}

// Register registers a client, and returns when the registrar has agreed.
func (a *Agent) Register(ctx context.Context, opts RegisterOptions) (*Registration, error) {
	if a.client == nil {
		return nil, errors.New("only a client registers")
	}
	identity, err := ParseURI(a.cfg.Identity)
	if err != nil {
		return nil, fmt.Errorf("SIP identity %q: %w", a.cfg.Identity, err)
	}
	opts.Domain = cmp.Or(opts.Domain, identity.Host)
	opts.Expires = cmp.Or(opts.Expires, defaultRegistration)
	if aka := opts.AKA; aka != nil {
		if aka.SIM == nil || aka.Private == "" {
			return nil, errors.New("AKA needs a SIM and a private identity")
		}
		if aka.IPsec != nil {
			if err := a.client.secure(ctx, aka.IPsec); err != nil {
				return nil, err
			}
		}
	}
	r := &Registration{c: a.client, opts: opts}
	a.locked(func() {
		aor := Address{URI: a.cfg.Identity}.String()
		d := a.newDialog(NewRequest(REGISTER, "").With("From", aor).With("To", aor))
		d.direct = true
		err = r.begin(a, d, nil)
		r.cleanup = r.release
	})
	if err != nil {
		return nil, fmt.Errorf("REGISTER: %w", err)
	}
	if err := r.Refresh(ctx); err != nil {
		r.finish(err)
		return nil, err
	}
	return r, nil
}

func (r *Registration) release(cause error) {
	r.unwatch()
	if r.c.registration == r {
		r.c.registration = nil
	}
	r.c.serviceRoute, r.c.gruu = nil, ""
	if r.c.path.verify != nil {
		r.a.shutdown(cause)
	}
}

// Binding returns what the registrar last granted.
func (r *Registration) Binding() (b Binding) {
	r.a.locked(func() { b = r.binding })
	return b
}

// Refresh registers again now, with a new body.
func (r *Registration) Refresh(ctx context.Context) error {
	return r.inTurn(ctx, func() error {
		m := r.request(r.opts.Expires)
		if err := r.opts.Body.fill(ctx, m); err != nil {
			return err
		}
		res, err := r.send(ctx, m)
		if err != nil {
			return err
		}
		r.opts.Expires, _ = ParseSeconds(res.Request.Header.Get("Expires")) // as a 423 may have raised it
		if r.a.locked(func() { err = r.adopt(res) }); err == nil {
			r.watch(ctx)
		}
		return err
	})
}

// confirm refreshes the registration ahead of its time. A refusal ends it, unless
// that says only that the registrar cannot be asked now: the binding then stands.
func (r *Registration) confirm() error {
	err := r.Refresh(r.ctx)
	if refusal, ok := errors.AsType[*StatusError](err); ok && !refusal.Passing() {
		r.finish(err)
	}
	return err
}

// Remove ends the registration, and returns when the registrar has agreed.
func (r *Registration) Remove(ctx context.Context) error {
	if r.Err() != nil {
		return nil
	}
	defer r.Abandon()
	return r.inTurn(ctx, func() error {
		r.a.locked(r.unwatch)
		_, err := r.send(ctx, r.request(0))
		return err
	})
}

func (r *Registration) request(expires time.Duration) *Message {
	m := NewRequest(REGISTER, "sip:"+r.opts.Domain)
	m.Header = slices.Clone(r.opts.Header)
	m.Header.Set("Expires", Seconds(expires))
	if m.Header.addTokens("Supported", "path"); r.opts.Instance != "" {
		m.Header.addTokens("Supported", "gruu")
	}
	return m
}

func (r *Registration) contact(p *path) string {
	contact := Address{URI: r.c.contactURI(p)}
	if r.opts.Instance != "" {
		contact.Params = Params{{"+sip.instance", Quote("<" + r.opts.Instance + ">")}}
	}
	contact.Params = append(contact.Params, r.opts.Features...)
	return contact.String()
}

func (r *Registration) send(ctx context.Context, m *Message) (*Message, error) {
	if r.opts.AKA != nil {
		return r.sendAKA(ctx, m)
	}
	r.a.locked(func() { m.Header.Set("Contact", r.contact(r.c.path)) })
	if username := r.c.cfg.Credentials.username; username != "" { // TS 24.229 5.1.1.2.3
		m.Header.Set("Authorization", emptyAnswer(username, r.opts.Domain, "", m.URI))
	}
	return r.a.do(ctx, r.d, m, nil)
}

// emptyAnswer names the private identity without answering any challenge.
func emptyAnswer(username, realm, nonce, uri string) string {
	return fmt.Sprintf(`Digest username=%s, realm=%s, nonce=%s, uri=%s, response=""`,
		Quote(username), Quote(realm), Quote(nonce), Quote(uri))
}

// adopt follows a 2xx (TS 24.229 5.1.1.2.1).
func (r *Registration) adopt(res *Message) error {
	if err := r.Err(); err != nil {
		return err
	}
	b := Binding{
		Contact: res.Request.Contact().URI, Expires: granted(res),
		ServiceRoute: res.Header.List("Service-Route"), Response: res,
	}
	r.readContacts(&b, res.Header.Addresses("Contact"))
	if b.Expires == 0 {
		return errors.New("REGISTER: the registrar granted no time")
	}
	for _, associated := range res.Header.Addresses("P-Associated-URI") {
		b.Associated = append(b.Associated, associated.URI)
	}
	c := r.c
	c.identity = usableIdentity(r.a.cfg.Identity, b.Associated)
	c.preferred = slices.IndexFunc(b.Associated, func(uri string) bool { return SameURI(uri, c.identity) }) > 0
	r.binding, c.serviceRoute, c.gruu = b, b.ServiceRoute, b.GRUU
	c.registration = r
	r.refreshWithin(b.Expires, r.Refresh)
	return nil
}

// usableIdentity keeps to the registered identity, to which a server may have
// bound the user. One that the network leaves out of its list is barred.
func usableIdentity(registered string, associated []string) string {
	first := slices.IndexFunc(associated, func(uri string) bool { return strings.HasPrefix(uri, "sip") })
	if first < 0 || slices.ContainsFunc(associated, func(uri string) bool { return SameURI(uri, registered) }) {
		return registered
	}
	return associated[first]
}
