package mikey

import (
	"errors"
	"fmt"

	"github.com/mcpttgo/mcptt-go/internal/crypto/eccsi"
	"github.com/mcpttgo/mcptt-go/internal/crypto/sakke"
)

// KeyMaterial is what a KMS issues to a user for a key period (TS 33.180
// D.3.3.2), with any transport wrapping removed.
type KeyMaterial struct {
	URI    string // UserUri
	Period Period // KeyPeriodNo
	RSK    []byte `json:"-" xml:"-"` // UserDecryptKey, secret
	SSK    []byte `json:"-" xml:"-"` // UserSigningKeySSK, secret
	PVT    []byte // UserPubTokenPVT
}

// Format prints the owner and period, and no key.
func (m KeyMaterial) Format(f fmt.State, _ rune) {
	fmt.Fprintf(f, "keys of %s for period %d", m.URI, m.Period)
}

// KeySet is the validated private keys of one URI for one key period.
type KeySet struct {
	domain   *Domain
	uri      string
	period   Period
	uid      UID
	receiver *sakke.ReceiverKey
	signer   *eccsi.SigningKey

	// The KMS is taken to have issued everyone's keys in the forms it issued
	// ours. One vendor uses a different form for each algorithm.
	receiverForm, signerForm identityForm
}

// NewKeySet checks that the domain's KMS issued the keys for their URI and
// period (RFC 6507 5.1.2, RFC 6508 6.1.2).
//
// A KMS may issue keys for the octets of a UID, or for its hex or base64 text.
// The set learns which, and addresses others in the same domain that way.
func NewKeySet(d *Domain, m KeyMaterial) (*KeySet, error) {
	if d == nil || d.signing == nil {
		return nil, errors.New("mikey: a key set needs a domain from NewDomain")
	}
	if err := checkURI("user", m.URI); err != nil {
		return nil, err
	}
	uid := d.UID(m.URI, m.Period)
	signer, signerForm, err := eccsi.NewSigningKey(d.signing, m.SSK, m.PVT, uid.forms()...)
	if err != nil {
		return nil, fmt.Errorf("%w: %v: %w", ErrInvalidKey, m, err)
	}
	receiver, receiverForm, err := sakke.NewReceiverKey(d.encryption, m.RSK, uid.forms()...)
	if err != nil {
		return nil, fmt.Errorf("%w: %v: %w", ErrInvalidKey, m, err)
	}
	return &KeySet{d, m.URI, m.Period, uid, receiver, signer, identityForm(receiverForm), identityForm(signerForm)}, nil
}

// Domain returns the parameters of the KMS that issued the keys.
func (s *KeySet) Domain() *Domain { return s.domain }

// URI returns whose keys these are.
func (s *KeySet) URI() string { return s.uri }

// Period returns the key period that the keys are for.
func (s *KeySet) Period() Period { return s.period }

// UID returns the UID of the owner for that period.
func (s *KeySet) UID() UID { return s.uid }

// Format prints the owner and period, and no key.
func (s KeySet) Format(f fmt.State, verb rune) {
	KeyMaterial{URI: s.uri, Period: s.period}.Format(f, verb)
}
