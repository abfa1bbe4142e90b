package kms

import (
	"fmt"
	"time"

	"github.com/mcpttgo/mcptt-go/mikey"
)

// Role says whose a certificate is.
type Role string

// The roles of TS 33.180 D.3.2.2.
const (
	Root     Role = "Root"     // that of the KMS that sent it
	External Role = "External" // another domain's
)

// Certificate holds the public parameters of a KMS (TS 33.180 D.3.2.2). It is not
// an X.509 certificate. Fields that the KMS left out are zero.
type Certificate struct {
	Role               Role
	URI                string // of this certificate, which replaces any other with the same
	KMS                string // the KMS's URI
	Issuer             string
	ValidFrom, ValidTo time.Time
	Revoked            bool
	// SecurityGateway is set if the KMS is a gateway's, where encryption ends.
	SecurityGateway bool
	// Domains are the domain names of the users that the KMS serves.
	Domains []string

	UserIDFormat string
	ParameterSet uint64
	KeyPeriod    uint64 // in seconds
	KeyOffset    uint64 // in seconds from 1900
	PubEncKey    []byte // SAKKE's Z
	PubAuthKey   []byte // ECCSI's KPAK
}

// Domain returns the parameters for package mikey, if they are sound and the
// certificate may be used at the given time.
func (c *Certificate) Domain(at time.Time) (*mikey.Domain, error) {
	domain, err := c.domain(at)
	if err != nil {
		return nil, fmt.Errorf("kms: %w", err)
	}
	return domain, nil
}

func (c *Certificate) domain(at time.Time) (domain *mikey.Domain, err error) {
	switch {
	case c.Revoked:
		err = ErrRevoked
	case at.Before(c.ValidFrom):
		err = fmt.Errorf("not valid before %s", c.ValidFrom.Format(time.RFC3339))
	case !c.ValidTo.IsZero() && at.After(c.ValidTo):
		err = fmt.Errorf("expired at %s", c.ValidTo.Format(time.RFC3339))
	case c.UserIDFormat != "" && c.UserIDFormat != "2":
		err = fmt.Errorf("UserIdFormat is %.16q, not 2", c.UserIDFormat)
	case c.ParameterSet > 1:
		err = fmt.Errorf("ParameterSet is %d, not 1", c.ParameterSet)
	default:
		domain, err = mikey.NewDomain(mikey.DomainConfig{
			URI: c.KMS, KeyPeriod: c.KeyPeriod, KeyOffset: c.KeyOffset, PubEncKey: c.PubEncKey, PubAuthKey: c.PubAuthKey,
		})
	}
	if err != nil {
		return nil, fmt.Errorf("certificate of %.200q: %w", c.KMS, err)
	}
	return domain, nil
}
