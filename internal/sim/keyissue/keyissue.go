// Package keyissue is the secret half of a KMS: it holds master secrets and
// issues users' identity keys. Only the simulator and tests need it.
package keyissue

import (
	"time"

	"github.com/mcpttgo/mcptt-go/internal/crypto/eccsi"
	"github.com/mcpttgo/mcptt-go/internal/crypto/sakke"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// DefaultKeyPeriod is 30 days, in seconds.
const DefaultKeyPeriod = 30 * 24 * 60 * 60

// Config describes a KMS.
type Config struct {
	URI       string
	KeyPeriod uint64 // in seconds; 0 means DefaultKeyPeriod
	KeyOffset uint64 // in seconds

	// Identifier turns a UID into what keys are issued for, to imitate a KMS
	// that uses the UID's hex or base64 text. Nil means the UID's own octets.
	Identifier func(mikey.UID) []byte
}

// Authority issues keys. It is safe for concurrent use.
type Authority struct {
	domain     *mikey.Domain
	encryption *sakke.MasterKey
	signing    *eccsi.MasterKey
	identifier func(mikey.UID) []byte
}

// New returns a KMS with fresh master secrets.
func New(c Config) (*Authority, error) {
	if c.KeyPeriod == 0 {
		c.KeyPeriod = DefaultKeyPeriod
	}
	if c.Identifier == nil {
		c.Identifier = func(uid mikey.UID) []byte { return uid[:] }
	}
	encryption, signing := sakke.GenerateMasterKey(), eccsi.GenerateMasterKey()
	domain, err := mikey.NewDomain(mikey.DomainConfig{
		URI:        c.URI,
		KeyPeriod:  c.KeyPeriod,
		KeyOffset:  c.KeyOffset,
		PubEncKey:  encryption.Public().Bytes(),
		PubAuthKey: signing.Public().Bytes(),
	})
	if err != nil {
		return nil, err
	}
	return &Authority{domain, encryption, signing, c.Identifier}, nil
}

// Domain returns the public parameters.
func (a *Authority) Domain() *mikey.Domain { return a.domain }

// Issue returns the keys of a URI for a key period, as a KMS sends them.
func (a *Authority) Issue(uri string, period mikey.Period) (mikey.KeyMaterial, error) {
	id := a.identifier(a.domain.UID(uri, period))
	rsk, err := a.encryption.Issue(id)
	if err != nil {
		return mikey.KeyMaterial{}, err
	}
	ssk, pvt := a.signing.Issue(id)
	return mikey.KeyMaterial{URI: uri, Period: period, RSK: rsk, SSK: ssk, PVT: pvt}, nil
}

// KeySet issues and validates the keys of a URI for a key period.
func (a *Authority) KeySet(uri string, period mikey.Period) (*mikey.KeySet, error) {
	material, err := a.Issue(uri, period)
	if err != nil {
		return nil, err
	}
	return mikey.NewKeySet(a.domain, material)
}

// Ring returns a ring with the keys of a URI for the period that t falls in.
func (a *Authority) Ring(uri string, t time.Time) (*mikey.Ring, error) {
	set, err := a.KeySet(uri, a.domain.Period(t))
	if err != nil {
		return nil, err
	}
	return mikey.NewRing(set), nil
}
