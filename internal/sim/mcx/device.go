package mcx

import (
	"errors"
	"slices"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/location"
	"github.com/mcpttgo/mcptt-go/internal/body/presence"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sim/docserver"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/syncx/locktimer"
)

// device is what the server knows of a public user identity.
type device struct {
	identity string
	// contact changes when the device starts afresh, and has lost its dialogs.
	contact   string
	notifiers map[string]*sipua.Notifier // by Call-ID
	links     []*link
	outbox    queue

	binding
}

// binding is the result of service authorisation (7.3.2, 7.3.3).
type binding struct {
	account  *account // nil without one
	client   mcid.Client
	settings *sipbody.Settings // nil until published
	// reachable says that ongoing calls have been offered since the device last started.
	reachable    bool
	affiliations []presence.Affiliation
	tags         map[publication]string // of what the device has published
	expiry       [publicationKinds]locktimer.Timer
}

// account is what the server knows of an MCPTT user.
type account struct {
	id       mcid.User
	devices  []*device // in the order of their authorisation
	aliases  []presence.Alias
	location *location.Report
	reports  int

	affiliationWatchers, aliasWatchers, settingsWatchers watchers
}

func (s *Server) device(identity string) *device {
	d := s.devices[identity]
	if d == nil {
		d = &device{identity: identity, notifiers: map[string]*sipua.Notifier{}}
		s.devices[identity] = d
	}
	return d
}

// account returns that of a user who exists, or nil.
func (s *Server) account(id mcid.User) *account {
	if _, ok := s.cfg.Docs.User(id); !ok {
		return nil
	}
	if s.accounts[id] == nil {
		s.accounts[id] = &account{id: id}
	}
	return s.accounts[id]
}

// profile returns the active user profile of a bound device (7.3.3 steps 11, 12).
func (s *Server) profile(d *device) docserver.Profile {
	if d.settings != nil && d.settings.ProfileIndex != nil {
		if p, ok := s.cfg.Docs.Profile(d.account.id, *d.settings.ProfileIndex); ok {
			return p
		}
	}
	p, _ := s.cfg.Docs.Profile(d.account.id, docserver.Preselected)
	return p
}

// Registered takes the REGISTER that a registrar has accepted, with its body
// opened (7.3.2). The contact is anything that changes when the device starts afresh.
func (s *Server) Registered(identity, contact string, m *sipua.Message) {
	info, refused := s.readInfo(m.Body)
	s.locked(func() {
		d := s.device(identity)
		s.arrive(d, contact)
		if refused != nil || info.AccessToken == "" {
			return
		}
		if refused = s.needContact(m, tagMCPTT, tagICSI); refused == nil {
			refused = s.authorise(d, info)
		}
	})
	if refused != nil {
		s.cfg.Log.Info("REGISTER does not authorise", "warning", refused.Header.Get("Warning"))
	}
}

// Deregistered logs a device off, and forgets its dialogs.
func (s *Server) Deregistered(identity string) {
	s.locked(func() {
		if d := s.devices[identity]; d != nil {
			s.forgetDialogs(d)
			s.unbind(d)
		}
	})
}

// Replaced is [Server.Deregistered] for a device whose identity another has taken, which must not inherit its keys.
func (s *Server) Replaced(identity string) {
	s.Deregistered(identity)
	s.keys.forget(identity, s.cfg.PSI, s.cfg.CMS, s.cfg.GMS)
}

// Moved gives the contact from which a device now sends, for want of its REGISTER.
func (s *Server) Moved(identity, contact string) {
	s.locked(func() { s.arrive(s.device(identity), contact) })
}

// arrive releases the dialogs of a device that has started afresh, as the SIP
// core would (TS 24.229 5.4.1.2.1).
func (s *Server) arrive(d *device, contact string) {
	if d.contact != contact {
		d.contact, d.reachable = contact, false
		s.forgetDialogs(d)
	}
}

func (s *Server) forgetDialogs(d *device) {
	for _, n := range d.notifiers {
		n.Abandon()
	}
	for _, l := range slices.Clone(d.links) {
		if l.sip != nil {
			l.sip.Abandon()
		}
		s.linkEnded(l)
	}
}

// authorise binds a device to the user of an access token (7.3.3 steps 4 to 6).
func (s *Server) authorise(d *device, info sipbody.Info) refusal {
	user, err := s.cfg.Verify(string(info.AccessToken), s.cfg.PSI)
	a, k := s.account(user), s.keys.get(keyOwner{d.identity, s.cfg.PSI})
	switch {
	case err != nil || a == nil || k.csk != nil && k.user != user:
		return s.refuse(403, warnAuthorisationFailed)
	case info.Client.Validate() != nil:
		return s.explain(400, "<mcptt-client-id> must hold the client's URN")
	case d.account == a && d.client == info.Client:
		return nil
	}
	s.unbind(d)
	if earlier := a.device(info.Client); earlier != nil {
		s.unbind(earlier)
	}
	d.binding = binding{account: a, client: info.Client, tags: map[publication]string{}}
	a.devices = append(a.devices, d)
	return nil
}

// unbind logs a device off the service (7.3.5).
func (s *Server) unbind(d *device) {
	a := d.account
	if a == nil {
		return
	}
	for _, l := range slices.Clone(d.links) {
		s.release(l)
	}
	s.affiliate(d, nil, 0, "")
	for i := range d.expiry {
		d.expiry[i].Stop()
	}
	d.binding = binding{}
	if a.devices = slices.DeleteFunc(a.devices, func(other *device) bool { return other == d }); len(a.devices) == 0 {
		s.setAliases(a, nil, "")
	}
	a.settingsWatchers.notify("")
}

func (a *account) device(client mcid.Client) *device {
	if i := slices.IndexFunc(a.devices, func(d *device) bool { return d.client == client }); i >= 0 {
		return a.devices[i]
	}
	return nil
}

// ErrNotAuthorised means that no device is bound to a user.
var ErrNotAuthorised = errors.New("no client of the user is authorised")

// eachDevice calls f without the lock.
func (s *Server) eachDevice(user mcid.User, f func(*device) error) error {
	var devices []*device
	s.locked(func() {
		if a := s.accounts[user]; a != nil {
			devices = slices.Clone(a.devices)
		}
	})
	if len(devices) == 0 {
		return ErrNotAuthorised
	}
	return errors.Join(each(devices, f)...)
}
