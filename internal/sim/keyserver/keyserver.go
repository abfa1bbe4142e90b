// Package keyserver simulates a key management server: TS 33.180 5.3.3 and annex D.
//
// It is a test tool, and a strict one. A user who shares keys with it must sign
// every request, and gets signed responses with keys wrapped by RFC 3394 after
// padding with zeros. Other users get their keys in clear, inside TLS.
package keyserver

import (
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/sim/keyissue"
	"github.com/mcpttgo/mcptt-go/kms"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// Config describes a KMS.
type Config struct {
	// URI names the KMS, such as "kms.example.org". A client that signs its
	// requests must be told it, unless it is the host name of the server's URL.
	URI string
	// KeyPeriod is a whole number of seconds, or 0 for 30 days.
	KeyPeriod time.Duration
	// Verify returns the user of an access token that is valid for scope, as
	// idms.Server.Verify does.
	Verify func(token, scope string) (mcid.User, error)
	// Identifier imitates a KMS that issues keys for a UID's text; see keyissue.
	Identifier func(mikey.UID) []byte
}

// Server is an http.Handler for the paths below /keymanagement/identity/v1, to be
// served with TLS. Its methods are safe for concurrent use.
type Server struct {
	verify    func(token, scope string) (mcid.User, error)
	authority *keyissue.Authority
	mux       *http.ServeMux

	mu       sync.Mutex
	shared   map[mcid.User]sharing
	external []*mikey.Domain

	ringMu sync.Mutex
	rings  map[string]*mikey.Ring
}

// sharing is the keys of one user. next is offered in each init and keyprov
// response until a request shows that it has arrived.
type sharing struct {
	current kms.SharedKeys
	next    *kms.SharedKeys
}

// New returns a KMS with fresh master secrets.
func New(c Config) (*Server, error) {
	if c.Verify == nil || c.KeyPeriod < 0 || c.KeyPeriod%time.Second != 0 {
		return nil, errors.New("keyserver: Config needs Verify, and a KeyPeriod in whole seconds")
	}
	authority, err := keyissue.New(keyissue.Config{URI: c.URI, KeyPeriod: uint64(c.KeyPeriod / time.Second), Identifier: c.Identifier})
	if err != nil {
		return nil, fmt.Errorf("keyserver: %w", err)
	}
	s := &Server{
		verify: c.Verify, authority: authority, mux: http.NewServeMux(),
		shared: map[mcid.User]sharing{}, rings: map[string]*mikey.Ring{},
	}
	for path, answer := range map[string]answerer{
		"init":                  s.answerInit,
		"keyprov":               s.answerKeyProv,
		"keyprov/{user}":        s.answerKeyProv,
		"keyprov/{user}/{time}": s.answerKeyProv,
		"certcache":             s.answerCertCache,
		"certcache/{number}":    s.answerCertCache,
		"cert/{kms}":            s.answerCert,
	} {
		s.mux.HandleFunc("POST /keymanagement/identity/v1/"+path, func(w http.ResponseWriter, r *http.Request) {
			s.serve(w, r, answer)
		})
	}
	return s, nil
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.mux.ServeHTTP(w, r) }

// Domain returns the KMS's public parameters.
func (s *Server) Domain() *mikey.Domain { return s.authority.Domain() }

// KeySet issues the keys of any URI for a key period, without HTTP.
func (s *Server) KeySet(uri string, period mikey.Period) (*mikey.KeySet, error) {
	return s.authority.KeySet(uri, period)
}

// Ring returns the keys of another simulated server's identity, for the current
// key period and for a neighbour that is no more than an hour away. Call it for
// each use: it is cheap until those change, and then brings the same ring up to date.
func (s *Server) Ring(uri string) (*mikey.Ring, error) {
	s.ringMu.Lock()
	defer s.ringMu.Unlock()
	ring := s.rings[uri]
	if ring == nil {
		ring = mikey.NewRing()
	}
	domain := s.Domain()
	now := domain.Period(time.Now())
	var sets []*mikey.KeySet
	for _, period := range []mikey.Period{now, now + 1, max(now, 1) - 1} {
		if time.Until(domain.PeriodStart(period)) > time.Hour || time.Since(domain.PeriodStart(period+1)) > time.Hour {
			continue // each set costs a pairing
		}
		set, err := ring.At(domain.PeriodStart(period))
		if err != nil {
			if set, err = s.KeySet(uri, period); err != nil {
				return nil, err
			}
		}
		sets = append(sets, set)
	}
	ring.Replace(sets...)
	s.rings[uri] = ring
	return ring, nil
}

// Share records the keys that a user's device was given out of band.
func (s *Server) Share(user mcid.User, keys kms.SharedKeys) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.shared[user] = sharing{current: keys}
}

// Rotate delivers new keys to a user with the next init or keyprov response. One
// that is zero in keys stays as it is. The old ones work until the new are used.
func (s *Server) Rotate(user mcid.User, keys kms.SharedKeys) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	shared := s.shared[user]
	if shared.current.TrK.ID() == "" {
		return fmt.Errorf("keyserver: %s has no TrK to wrap new keys under", user)
	}
	if shared.next != nil {
		// The device may hold either generation, and a third would lock it out.
		return fmt.Errorf("keyserver: %s has not yet used the keys of the last rotation", user)
	}
	if keys.TrK.ID() == "" {
		keys.TrK = shared.current.TrK
	}
	if keys.InK.ID() == "" {
		keys.InK = shared.current.InK
	}
	s.shared[user] = sharing{shared.current, &keys}
	return nil
}

// Trust adds another KMS's certificate to the cache, as a new version of it.
func (s *Server) Trust(other *mikey.Domain) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.external = append(s.external, other)
}
