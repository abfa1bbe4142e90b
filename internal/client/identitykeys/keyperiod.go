// Package identitykeys keeps a user's identity keys current from one key period to the next (TS 33.180 5.3).
package identitykeys

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/kms"
	"github.com/mcpttgo/mcptt-go/mikey"
)

const (
	// maxLead is how early the next period's keys are fetched, unless a quarter of the period is less.
	maxLead = 24 * time.Hour
	// maxSets bounds the periods held: the present one, its neighbours, and those of old group keys.
	maxSets = 6
)

// Keeper fills a ring from the KMS.
type Keeper struct {
	Ring *mikey.Ring

	kms     *kms.Client
	address string // of that KMS
	user    mcid.User

	mu      sync.Mutex
	home    *mikey.Domain
	foreign map[string]*kms.Certificate
}

// New returns a keeper with an empty ring, for a client of the KMS at an address.
func New(client *kms.Client, address string, user mcid.User) *Keeper {
	return &Keeper{Ring: mikey.NewRing(), kms: client, address: address, user: user, foreign: map[string]*kms.Certificate{}}
}

// Current reports whether the ring has the present period's keys.
func (k *Keeper) Current() bool {
	_, err := k.Ring.At(time.Now())
	return err == nil
}

// Provision fetches the KMS's certificate and, unless those held still fit it, the present keys.
func (k *Keeper) Provision(ctx context.Context) error {
	certificate, err := k.kms.Init(ctx)
	if err != nil {
		return err
	}
	domain, err := certificate.Domain(time.Now())
	if err != nil {
		return err
	}
	k.mu.Lock()
	if k.home != nil && !sameKeys(k.home.Config(), domain.Config()) {
		k.Ring.Replace()
	}
	k.home = domain
	k.mu.Unlock()
	if k.Current() {
		return nil
	}
	sets, err := k.kms.KeySets(ctx)
	if err != nil {
		return err
	}
	k.add(sets...)
	return k.fetch(ctx, domain.Period(time.Now()))
}

func sameKeys(a, b mikey.DomainConfig) bool {
	return bytes.Equal(a.PubEncKey, b.PubEncKey) && bytes.Equal(a.PubAuthKey, b.PubAuthKey)
}

func (k *Keeper) domain() *mikey.Domain {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.home
}

func (k *Keeper) holds(p mikey.Period) bool {
	return slices.ContainsFunc(k.Ring.Sets(), func(s *mikey.KeySet) bool { return s.Period() == p })
}

func (k *Keeper) fetch(ctx context.Context, p mikey.Period) error {
	if k.holds(p) {
		return nil
	}
	set, err := k.kms.KeySet(ctx, p)
	if err == nil {
		k.add(set)
	}
	return err
}

// add keeps the user's sets that lie nearest to the present.
func (k *Keeper) add(sets ...*mikey.KeySet) {
	k.mu.Lock()
	defer k.mu.Unlock()
	sets = slices.DeleteFunc(slices.Concat(sets, k.Ring.Sets()), func(s *mikey.KeySet) bool { return s.URI() != string(k.user) })
	now := k.home.Period(time.Now())
	distance := func(s *mikey.KeySet) mikey.Period { return max(s.Period(), now) - min(s.Period(), now) }
	slices.SortStableFunc(sets, func(a, b *mikey.KeySet) int { return cmp.Compare(distance(a), distance(b)) })
	k.Ring.Replace(sets[:min(len(sets), maxSets)]...)
}

// next returns the first period from the present on that the ring lacks.
func (k *Keeper) next() mikey.Period {
	p := k.domain().Period(time.Now())
	for k.holds(p) {
		p++
	}
	return p
}

// Due returns when Renew should run. Call it after Provision.
func (k *Keeper) Due() time.Time {
	d, p := k.domain(), k.next()
	start := d.PeriodStart(p)
	return start.Add(-min(maxLead, d.PeriodStart(p+1).Sub(start)/4))
}

// Renew fetches the next period's keys.
func (k *Keeper) Renew(ctx context.Context) error { return k.fetch(ctx, k.next()) }

// ErrOutOfReach marks a failure of [Keeper.Opening] that trying again may mend.
var ErrOutOfReach = errors.New("and the KMS is out of reach")

// Refused reports whether err is an answer of the KMS that asking again would not change.
func Refused(err error) bool {
	var e interface{ HTTPStatus() int }
	return errors.As(err, &e) && slices.Contains([]int{http.StatusBadRequest, http.StatusForbidden, http.StatusNotFound, http.StatusGone}, e.HTTPStatus())
}

// Opening runs open, which opens the messages. If it lacks a key set, those of
// the periods in which the messages were made are fetched and it runs again.
func (k *Keeper) Opening(ctx context.Context, open func() error, messages ...[]byte) error {
	err := open()
	if !errors.Is(err, mikey.ErrNoKeySet) {
		return err
	}
	var periods []mikey.Period
	for _, message := range messages {
		if summary, err := mikey.Inspect(message); err == nil {
			// A group key may belong to a neighbour of the period of its timestamp.
			p := k.domain().Period(summary.Created)
			periods = append(periods, p, p+1, p-1)
		}
	}
	var fault error
	var passing bool
	for _, p := range periods[:min(len(periods), maxSets)] {
		if k.holds(p) {
			continue
		}
		if failed := k.fetch(ctx, p); failed != nil {
			fault, passing = cmp.Or(fault, failed), passing || !Refused(failed)
		} else if err = open(); !errors.Is(err, mikey.ErrNoKeySet) {
			return err
		}
	}
	if passing {
		err = fmt.Errorf("%w, %w", err, ErrOutOfReach)
	}
	if fault != nil {
		// Not wrapped: the status of the KMS would be taken for that of the call.
		return fmt.Errorf("%w (%s)", err, fault.Error())
	}
	return err
}

// Domain returns the parameters of the KMS with a URI, or nil if that is empty or the user's own.
func (k *Keeper) Domain(ctx context.Context, uri string) (*mikey.Domain, error) {
	if uri == "" || uri == k.domain().URI() {
		return nil, nil
	}
	k.mu.Lock()
	certificate := k.foreign[uri]
	k.mu.Unlock()
	if certificate != nil {
		if domain, err := certificate.Domain(time.Now()); err == nil {
			return domain, nil
		}
	}
	certificate, err := k.kms.Certificate(ctx, uri)
	if err != nil {
		return nil, err
	}
	k.mu.Lock()
	k.foreign[uri] = certificate
	k.mu.Unlock()
	return certificate.Domain(time.Now())
}

// DomainAt is [Keeper.Domain] for "the URI used to contact the KMS" of a user
// profile (TS 24.484 8.3.2.7). That KMS may know itself by its host alone.
func (k *Keeper) DomainAt(ctx context.Context, address string) (*mikey.Domain, error) {
	if plain(address) == plain(k.address) {
		return nil, nil
	}
	if certificate := k.certificateAt(address); certificate != nil {
		return k.Domain(ctx, certificate.KMS)
	}
	domain, err := k.Domain(ctx, address)
	if host := hostOf(address); err != nil && host != "" {
		return k.Domain(ctx, host)
	}
	return domain, err
}

// IsGateway reports whether the certificate that [Keeper.DomainAt] got for an address is a security gateway's.
func (k *Keeper) IsGateway(address string) bool {
	certificate := k.certificateAt(address)
	return certificate != nil && certificate.SecurityGateway
}

// certificateAt returns the certificate held for another KMS, or nil.
func (k *Keeper) certificateAt(address string) *kms.Certificate {
	k.mu.Lock()
	defer k.mu.Unlock()
	return cmp.Or(k.foreign[address], k.foreign[hostOf(address)])
}

func hostOf(address string) string {
	if u, err := url.Parse(address); err == nil {
		return u.Hostname()
	}
	return ""
}

// plain returns a KMS's address without the parts that may be left out.
func plain(address string) string {
	return strings.TrimSuffix(strings.TrimRight(strings.TrimPrefix(address, "https://"), "/"), "/keymanagement/identity/v1")
}
