package mcx

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"sync"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/protect"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// keyOwner is the two ends of a CSK: a device, and one of the three servers.
type keyOwner struct{ identity, psi string }

// keying is what a device shares with a server. Only its protector is used without the store's lock.
type keying struct {
	protector *protect.Protector
	user      mcid.User  // who signed the upload
	upload    []byte     // the I_MESSAGE, so that it is opened only once
	csk       *mikey.Key // the one in force
	// direct says that the device protects XML with the CSK itself. It is answered in kind.
	direct bool
}

// keyStore has a lock of its own, because responses are sealed under the server's.
type keyStore struct {
	mu  sync.Mutex
	all map[keyOwner]*keying
	// opened has each owner's latest upload, which costs a pairing to open. It can
	// be seen again before it is installed: by a transcript, or after a challenge.
	opened map[keyOwner]keying
}

// get returns a copy of a keying. One that does not exist has a protector without a key.
func (ks *keyStore) get(o keyOwner) keying {
	ks.mu.Lock()
	defer ks.mu.Unlock()
	if k := ks.all[o]; k != nil {
		return *k
	}
	return keying{protector: new(protect.Protector)}
}

// forget discards the keys that a device shares with some servers.
func (ks *keyStore) forget(identity string, servers ...string) {
	ks.mu.Lock()
	defer ks.mu.Unlock()
	for _, psi := range servers {
		delete(ks.all, keyOwner{identity, psi})
	}
}

// install puts a CSK in force. The one before it still opens what is under way.
func (ks *keyStore) install(o keyOwner, next keying) error {
	ks.mu.Lock()
	defer ks.mu.Unlock()
	k := ks.all[o]
	if k == nil || k.user != next.user {
		k = &keying{protector: new(protect.Protector), user: next.user}
		ks.all[o] = k
	}
	k.csk, k.direct = next.csk, next.direct
	if next.upload != nil {
		k.upload = next.upload
	}
	return withSecret(k.csk, k.protector.SetKey)
}

func withSecret(csk *mikey.Key, use func(id uint32, secret []byte) error) error {
	secret, err := csk.Secret()
	if err != nil {
		return err
	}
	return use(uint32(csk.ID()), secret)
}

// Ends returns the URIs of the device and of the server that a message passes between.
func Ends(m *sipua.Message, fromDevice bool) (device, server string) {
	if fromDevice == (m.Status == 0) {
		return m.From().URI, m.To().URI
	}
	return m.To().URI, m.From().URI
}

// owner tells from a message's addresses whose CSK protects it.
func (s *Server) owner(m *sipua.Message, fromDevice bool) keyOwner {
	_, server := Ends(m, fromDevice)
	o := keyOwner{s.cfg.Core.Client(m, fromDevice), s.cfg.PSI}
	for _, psi := range []string{s.cfg.CMS, s.cfg.GMS} {
		if sipua.SameURI(server, psi) {
			o.psi = psi
		}
	}
	return o
}

// configured returns a keying's protector, set as the service configuration says (6.6.2.3.2, 6.6.3.3.2).
func (s *Server) configured(k keying) *protect.Protector {
	service, has := s.cfg.Docs.Service(), s.cfg.Habits.Has
	off := has(habit.NoProtection)
	k.protector.SetOptions(protect.Options{
		NoConfidentiality: off || service.ConfidentialityOff, NoIntegrity: off || service.IntegrityOff, User: k.user,
		Derive: !k.direct && !has(habit.CSKAsXMLKey), OwnKeysOnly: has(habit.CSKAsXMLKey) || has(habit.DerivedXMLKeys),
		ExampleURIs: has(habit.ExampleURIs), OwnURIsOnly: has(habit.ExampleURIs),
	})
	return k.protector
}

// Seal protects a message to a device. With Open it makes the server a [sipua.Filter].
func (s *Server) Seal(m *sipua.Message) (err error) {
	m.Body, err = s.configured(s.keys.get(s.owner(m, false))).Seal(m.Body)
	return err
}

// Protect returns a body as the participating function would send it to a device.
func (s *Server) Protect(identity string, body mimebody.Body) (mimebody.Body, error) {
	return s.configured(s.keys.get(keyOwner{identity, s.cfg.PSI})).Seal(body)
}

// Reveal returns the clear body of a message in either direction. It changes no key.
func (s *Server) Reveal(m *sipua.Message, fromDevice bool) (mimebody.Body, error) {
	o := s.owner(m, fromDevice)
	k := s.keys.get(o)
	if upload := m.Body.Data(sipbody.TypeMIKEY); fromDevice && upload != nil && !bytes.Equal(upload, k.upload) {
		var err error
		if k, err = s.openUpload(o, upload); err != nil {
			return nil, err
		}
	}
	return s.configured(k).Open(m.Body)
}

// Open verifies and decrypts a message from a device, and takes a CSK that comes with it (7.3.1A).
func (s *Server) Open(m *sipua.Message) error {
	err := s.open(m)
	if err == nil {
		return nil
	}
	s.cfg.Log.Info("body not opened", "message", m, "error", err)
	if m.Method == sipua.REGISTER {
		// The registrar answers a REGISTER, not this server: the client learns of the failure later, by a 141.
		m.Body = nil
		return nil
	}
	if e, ok := errors.AsType[*protect.Error](err); ok {
		return sipua.Refuse(e.Status, 0, e.Warning)
	}
	return err
}

func (s *Server) open(m *sipua.Message) (err error) {
	o := s.owner(m, true)
	k := s.keys.get(o)
	upload := m.Body.Data(sipbody.TypeMIKEY)
	if upload != nil && m.Status == 0 && !bytes.Equal(upload, k.upload) {
		return s.takeUpload(m, o, upload)
	}
	authorises := bytes.Contains(m.Body.Data(sipbody.TypeInfo), []byte("mcptt-access-token"))
	m.Body, err = s.configured(k).Open(m.Body)
	switch {
	case err == nil || k.csk != nil:
		return err
	case m.To().Params.Has("tag"): // without a CSK there is no dialog either
		return sipua.Refuse(481, 0, "")
	case authorises:
		return err
	default:
		return sipua.Refuse(404, 0, string(warnUnknownUser))
	}
}

// takeUpload opens a request that brings a new CSK (TS 33.180 9.2.1.3). The key
// is kept only if the user who signed it is the user of the access token.
func (s *Server) takeUpload(m *sipua.Message, o keyOwner, upload []byte) error {
	if s.cfg.Habits.Has(habit.Base64CSK) && !isBase64(upload) {
		return sipua.Refuse(400, 0, "the MIKEY message is not in base64")
	}
	k, err := s.openUpload(o, upload)
	if err != nil {
		return &protect.Error{Status: 403, Code: 140, Warning: "140 unable to decrypt XML content", Part: sipbody.TypeMIKEY, Cause: err}
	}
	sealed := m.Body
	if m.Body, err = s.configured(k).Open(sealed); err != nil {
		return err
	}
	k.direct = usesCSKItself(k, sealed)
	info, err := sipbody.FindInfo(m.Body)
	if err != nil {
		return sipua.Refuse(400, 0, oneLine(err.Error()))
	}
	if user, err := s.cfg.Verify(string(info.AccessToken), o.psi); err != nil || user != k.user {
		return errors.Join(sipua.Refuse(403, 0, string(warnAuthorisationFailed)), err)
	}
	return s.keys.install(o, k)
}

// usesCSKItself reports whether a body that has been opened needs other keys than the derived ones. k must not be installed.
func usesCSKItself(k keying, sealed mimebody.Body) bool {
	k.protector.SetOptions(protect.Options{NoConfidentiality: true, NoIntegrity: true, User: k.user, Derive: true, OwnKeysOnly: true})
	_, err := k.protector.Open(sealed)
	return err != nil
}

func isBase64(data []byte) bool {
	_, err := base64.StdEncoding.AppendDecode(nil, data)
	return err == nil
}

// openUpload returns a keying of its own for an I_MESSAGE, without installing it.
func (s *Server) openUpload(o keyOwner, upload []byte) (k keying, err error) {
	s.keys.mu.Lock()
	k = s.keys.opened[o]
	s.keys.mu.Unlock()
	if k.csk == nil || !bytes.Equal(k.upload, upload) {
		k = keying{upload: bytes.Clone(upload)}
		if k.user, k.csk, err = s.openMIKEY(o.psi, upload); err != nil {
			return k, err
		}
		s.keys.mu.Lock()
		s.keys.opened[o] = k
		s.keys.mu.Unlock()
	}
	k.protector = new(protect.Protector)
	return k, withSecret(k.csk, k.protector.SetKey)
}

func (s *Server) openMIKEY(psi string, upload []byte) (mcid.User, *mikey.Key, error) {
	summary, err := mikey.Inspect(upload)
	if err != nil {
		return "", nil, err
	}
	user := mcid.User(summary.Sender.URI)
	if user == "" {
		user = s.cfg.Signer(summary)
	}
	ring, err := s.cfg.Ring(psi)
	if err != nil {
		return "", nil, err
	}
	csk, err := ring.Open(upload, mikey.CSK, string(user), mikey.OpenOptions{})
	return user, csk, err
}

// CSK returns the key that a device shares with the participating function, or nil.
func (s *Server) CSK(identity string) *mikey.Key {
	return s.keys.get(keyOwner{identity, s.cfg.PSI}).csk
}

// DownloadCSK gives each of a user's devices a new CSK (7.3.7), for SIP and for floor control.
func (s *Server) DownloadCSK(ctx context.Context, user mcid.User) error {
	return s.eachDevice(user, func(d *device) error {
		o := keyOwner{d.identity, s.cfg.PSI}
		k := s.keys.get(o)
		if k.csk == nil {
			return errors.New("the client has uploaded no CSK to replace")
		}
		ring, err := s.cfg.Ring(o.psi)
		if err != nil {
			return err
		}
		csk, download, err := ring.Create(mikey.CSK, string(user), mikey.SealOptions{})
		if err != nil {
			return fmt.Errorf("make a CSK: %w", err)
		}
		if s.cfg.Habits.Has(habit.Base64CSK) {
			download = base64.StdEncoding.AppendEncode(nil, download)
		}
		if err := withSecret(csk, k.protector.AcceptKey); err != nil {
			return err
		}
		if err := s.deliver(ctx, d, mimebody.Part{Type: sipbody.TypeMIKEY, Data: download}); err != nil {
			return err
		}
		s.locked(func() {
			err = s.keys.install(o, keying{user: user, csk: csk, direct: k.direct})
			s.rekey(d)
		})
		return err
	})
}
