package mikey

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"math"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/crypto/eccsi"
	"github.com/mcpttgo/mcptt-go/internal/crypto/kdf"
	"github.com/mcpttgo/mcptt-go/internal/crypto/sakke"
)

// ntpToUnix is the number of seconds from 1900 to 1970.
const ntpToUnix = 2208988800

// DomainConfig holds the fields of a KMS certificate (TS 33.180 D.3.2.2) that
// MIKEY-SAKKE uses. None is secret.
type DomainConfig struct {
	URI        string // KmsUri
	KeyPeriod  uint64 // UserKeyPeriod: the length of a key period, in seconds
	KeyOffset  uint64 // UserKeyOffset: seconds from 1900 to the start of period 0
	PubEncKey  []byte // the SAKKE public key Z, an uncompressed point
	PubAuthKey []byte // the ECCSI public key KPAK, an uncompressed point
}

// Domain is the validated public parameters of one KMS.
type Domain struct {
	uri            string
	period, offset uint64
	encryption     *sakke.PublicKey
	signing        *eccsi.PublicKey
}

// NewDomain checks a KMS's parameters.
func NewDomain(c DomainConfig) (*Domain, error) {
	if err := checkURI("KMS", c.URI); err != nil {
		return nil, err
	}
	// The bound keeps sums of times far from overflowing.
	const longest = 1 << 48
	if c.KeyPeriod == 0 || c.KeyPeriod > longest || c.KeyOffset > longest {
		return nil, fmt.Errorf("%w: key period %d s with offset %d s is out of range", ErrInvalidKey, c.KeyPeriod, c.KeyOffset)
	}
	signing, err := eccsi.ParsePublicKey(c.PubAuthKey)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalidKey, err)
	}
	encryption, err := sakke.ParsePublicKey(c.PubEncKey)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalidKey, err)
	}
	return &Domain{c.URI, c.KeyPeriod, c.KeyOffset, encryption, signing}, nil
}

// checkURI asks no more than that a URI fits its length fields: real systems
// use bare host names and addresses.
func checkURI(whose, uri string) error {
	if uri == "" || len(uri) > math.MaxUint16 {
		return fmt.Errorf("mikey: the %s's URI must have 1 to 65535 octets, not %d", whose, len(uri))
	}
	return nil
}

// URI returns the name of the KMS.
func (d *Domain) URI() string { return d.uri }

// Config returns a copy of the parameters.
func (d *Domain) Config() DomainConfig {
	return DomainConfig{d.uri, d.period, d.offset, d.encryption.Bytes(), d.signing.Bytes()}
}

// Period is the number of a key period, counted from 1900.
type Period uint64

// Period returns the key period that t falls in (TS 33.180 F.2.1.1).
func (d *Domain) Period(t time.Time) Period {
	return Period(uint64(max(0, t.Unix()+ntpToUnix-int64(d.offset))) / d.period)
}

// PeriodStart returns when a key period begins. It ends when the next begins.
func (d *Domain) PeriodStart(p Period) time.Time {
	const farFuture = 1 << 56
	seconds := min(uint64(p), farFuture/d.period)*d.period + d.offset
	return time.Unix(int64(seconds)-ntpToUnix, 0).UTC()
}

// UID is the public key of a URI in one domain and key period. It stands in for
// the URI in a message that hides identities.
type UID [sha256.Size]byte

// UID returns the UID of a user's or server's URI (TS 33.180 F.2.1).
func (d *Domain) UID(uri string, p Period) UID {
	return sha256.Sum256(kdf.Input(0, []byte("MIKEY-SAKKE-UID"), []byte(uri), []byte(d.uri),
		kdf.Integer(d.period), kdf.Integer(d.offset), kdf.Integer(uint64(p))))
}

// String returns the UID in base64, as a KMS writes it.
func (u UID) String() string { return base64.StdEncoding.EncodeToString(u[:]) }

// identityForm is an index into UID.forms.
type identityForm int

const rawForm identityForm = 0

// forms returns the identifiers that KMSs are known to issue keys for. Their
// lengths differ, so one identity's form is never another's.
func (u UID) forms() [][]byte {
	return [][]byte{u[:], hex.AppendEncode(nil, u[:]), []byte(u.String())}
}
