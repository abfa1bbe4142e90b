// Package registrar is the simulated network's registrar: the parts of the
// P-CSCF and S-CSCF (TS 24.229 5.2.2, 5.4.1) that a client can see. It takes
// digest or AKA, agrees IPsec, serves the reg event, and tells who sent a
// request. It is a test tool, and strict: what a client does wrong is refused
// with a Warning that says what.
//
// A device has one binding, and a new contact replaces its old one. With
// sec-agree over TCP, requests go to the client on the connection that it made.
// Behind a proxy that authenticates, add the users without credentials.
package registrar

import (
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/crypto/milenage"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

// Config is a registrar's settings. OnRegister and OnRemove run with no lock held.
type Config struct {
	// Domain is the home network's, and the realm.
	Domain string
	// Habits are those of the whole network.
	Habits habit.Set
	// MinExpires is the least time that may be asked for; less gets 423.
	MinExpires time.Duration
	// MaxExpires is the most that is granted; an hour if 0.
	MaxExpires time.Duration
	// SecAgree requires sec-agree of users with a SIM.
	SecAgree bool
	// IPsec installs the network's side of the associations. If nil, the
	// protected ports are used and checked, but carry SIP in clear.
	IPsec ims.IPsec
	// Encryption is the algorithm preferred for IPsec; AES-CBC if empty.
	Encryption ims.Encryption
	// Listen opens a protected port: it has the agent take UDP and TCP on a free
	// one. It is [sipua.Agent.Listen] if nil, and runs under the registrar's lock.
	Listen func(netip.Addr) (netip.AddrPort, error)

	// OnRegister gets each authenticated REGISTER that makes or refreshes a
	// binding, as third-party registration would bring it (TS 24.229 5.4.1.7),
	// before the 200. An error removes the binding and refuses the request,
	// as [sipua.Request.Reject] does.
	OnRegister func(Binding, *sipua.Message) error
	// OnRemove gets each binding that is removed, replaced or expires.
	OnRemove func(Binding)
}

// User is a subscription. With neither Password nor K it is not challenged.
type User struct {
	// Private is the private identity, the digest's user name.
	Private string
	// Public are the URIs that may be registered, all together. The first is
	// the default.
	Public []string
	// Temporary is a URI that may be registered too, but is barred from use.
	Temporary string
	Password  ims.Secret
	// K and OPc, of 16 bytes each, choose AKA. SQN is the last one used.
	K, OPc ims.Secret
	SQN    uint64
}

// Binding is a registered device.
type Binding struct {
	// ID lasts while the contact is refreshed, and is never used again.
	ID      uint64
	Private string
	Public  []string // the first is the default
	Contact sipua.Address
	// Flow reaches the device. It changes with each new set of associations,
	// so get a fresh Binding for each request.
	Flow    sipua.Flow
	Expires time.Time
}

// Registrar keeps the bindings of one domain.
type Registrar struct {
	agent *sipua.Agent
	cfg   Config

	mu       sync.Mutex
	accounts map[string]*account // by public identity
	bindings map[source]*binding
	ports    map[netip.Addr]*protectedPorts
	sets     map[*associations]struct{}
	lastID   uint64
	closed   bool
}

type account struct {
	User
	keys       *milenage.Subscriber
	challenges []*challenge
	bindings   []*binding
	watchers   []*watcher
}

type binding struct {
	Binding
	account  *account
	source   source
	instance string
	callID   string
	seq      uint32
	event    string // of RFC 3680 5.1
	expiry   *time.Timer
	set, old *associations
}

// source tells devices apart. The first hop's sent-by is the same whether a
// request comes by UDP or, being large, by TCP from another port, or by a proxy.
type source struct {
	ip     netip.Addr
	sentBy string
}

func sourceOf(m *sipua.Message) source { return source{m.Flow.Remote().Addr(), Origin(m)} }

// Origin returns the address that a request's first sender gave in its Via.
func Origin(m *sipua.Message) string {
	vias := m.Header.List("Via")
	if len(vias) == 0 {
		return ""
	}
	sentBy, _ := new(sipua.Message).With("Via", vias[len(vias)-1]).Via()
	return sentBy
}

func proxied(m *sipua.Message) bool { return len(m.Header.List("Via")) > 1 }

// New returns a registrar on a server agent, whose OnRequest must call Handle.
func New(agent *sipua.Agent, cfg Config) *Registrar {
	if cfg.MaxExpires == 0 {
		cfg.MaxExpires = time.Hour
	}
	if cfg.Listen == nil {
		cfg.Listen = func(ip netip.Addr) (netip.AddrPort, error) { return agent.Listen(netip.AddrPortFrom(ip, 0)) }
	}
	return &Registrar{
		agent: agent, cfg: cfg,
		accounts: map[string]*account{}, bindings: map[source]*binding{},
		ports: map[netip.Addr]*protectedPorts{}, sets: map[*associations]struct{}{},
	}
}

// Add provisions a user. For one already known, it changes the credentials.
func (r *Registrar) Add(u User) error {
	if len(u.Public) == 0 {
		return errors.New("registrar: a user needs a public identity")
	}
	var keys *milenage.Subscriber
	if len(u.K) > 0 {
		if len(u.K) != 16 || len(u.OPc) != 16 {
			return errors.New("registrar: K and OPc have 16 bytes each")
		}
		keys = milenage.New([16]byte(u.K), [16]byte(u.OPc))
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	acct := r.accounts[Canonical(u.Public[0])]
	if acct == nil {
		acct = new(account)
	}
	acct.User, acct.keys, acct.challenges = u, keys, nil
	for _, uri := range append(slices.Clone(u.Public), u.Temporary) {
		if uri != "" {
			r.accounts[Canonical(uri)] = acct
		}
	}
	return nil
}

// Canonical returns a URI without what does not tell identities apart.
func Canonical(uri string) string {
	u, err := sipua.ParseURI(uri)
	if err != nil {
		return uri
	}
	return u.Scheme + ":" + u.User + "@" + u.Host
}

// Handle answers a REGISTER, a SUBSCRIBE to the reg event or a MESSAGE from
// one device to another, and reports whether the request was one.
func (r *Registrar) Handle(req *sipua.Request) bool {
	var err error
	switch {
	case req.Method == sipua.REGISTER:
		err = r.register(req)
	case req.Method == sipua.SUBSCRIBE && req.Event() == "reg":
		err = r.subscribe(req)
	case req.Method == sipua.MESSAGE && r.serves(req.URI):
		err = r.relay(req)
	default:
		return false
	}
	if err != nil {
		_ = req.Reject(err) // it fails only if the client has gone
	}
	return true
}

// Identify returns the binding of the device that sent a request. If there is
// none, or the request lacks the protection that was agreed, the error is the
// refusal to give to [sipua.Request.Reject].
func (r *Registrar) Identify(m *sipua.Message) (Binding, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	b, err := r.identify(m)
	if err != nil {
		return Binding{}, err
	}
	return b.Binding, nil
}

func (r *Registrar) identify(m *sipua.Message) (*binding, error) {
	b := r.bindings[sourceOf(m)]
	switch {
	case b == nil:
		return nil, sipua.Refuse(403, 0, "not registered")
	case b.set == nil && !wantsUDP(b.Contact) && b.Flow != m.Flow && !proxied(m):
		return nil, sipua.Refuse(403, 0, "not the connection that registered")
	case b.set == nil:
		return b, nil
	case b.old != nil && b.old.carried(m):
		return b, b.old.verify(m)
	default:
		return b, b.set.verify(m)
	}
}

// Bindings returns the devices that have registered a public identity and can
// still be reached.
func (r *Registrar) Bindings(public string) []Binding {
	r.mu.Lock()
	defer r.mu.Unlock()
	var list []Binding
	if acct := r.accounts[Canonical(public)]; acct != nil {
		for _, b := range acct.bindings {
			if !b.Flow.Closed() {
				list = append(list, b.Binding)
			}
		}
	}
	return list
}

// Forget loses every binding, challenge and subscription without a word to
// clients or hooks, as a restart does. The users stay.
func (r *Registrar) Forget() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, b := range r.bindings {
		b.expiry.Stop()
	}
	clear(r.bindings)
	for _, acct := range r.accounts {
		for _, w := range acct.watchers {
			w.Abandon()
		}
		acct.bindings, acct.challenges, acct.watchers = nil, nil, nil
	}
	for set := range r.sets {
		r.uninstall(set)
	}
}

// Close stops the timers and removes the associations. The agent is its owner's to close.
func (r *Registrar) Close() {
	r.mu.Lock()
	r.closed = true
	r.mu.Unlock()
	r.Forget()
}
