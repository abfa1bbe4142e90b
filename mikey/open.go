package mikey

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
)

// OpenOptions are the choices in opening a message. The zero value accepts
// senders that have the recipient's KMS.
type OpenOptions struct {
	// Domains returns the parameters of another KMS, which a message names as
	// its sender's. A KMS can issue keys for any URI, so return only one that is
	// trusted to speak for the expected sender. The name is not yet verified.
	Domains func(kmsURI string) (*Domain, error)
}

// Open verifies an I_MESSAGE, in binary or base64, and returns its key
// (TS 33.180 5.2.2). The message must carry a key of purpose p, and be signed by
// the URI from: the one entitled to send that key, as known from configuration
// or shown by SIP, and never taken from the message itself.
//
// A revoked key is returned too, so that its ID can be withdrawn, but nothing
// can be derived from it. See [Key.Usable]. Any other key whose SRTP policy cannot
// be obeyed is refused with [ErrPolicy].
func (r *Ring) Open(msg []byte, p Purpose, from string, o OpenOptions) (*Key, error) {
	if err := checkURI("expected sender", from); err != nil {
		return nil, err
	}
	m, err := parse(msg)
	if err != nil {
		return nil, err
	}
	if m.bundle.Purpose() != p {
		return nil, fmt.Errorf("%w: the message carries a %v, not a %v", ErrPurpose, m.bundle.Purpose(), p)
	}
	sets := r.addressed(m)
	if len(sets) == 0 {
		return nil, fmt.Errorf("%w for the recipient, %v: the ring has %v", ErrNoKeySet, &m.recipient, r.Sets())
	}
	domain, err := o.senderDomain(m.sender.kms, sets[0].domain)
	if err != nil {
		return nil, err
	}
	var first error
	for _, set := range sets {
		key, err := set.open(m, from, domain)
		if err == nil || errors.Is(err, ErrPolicy) {
			return key, err
		}
		if first == nil {
			first = err
		}
	}
	return nil, first
}

// addressed returns the sets that a message may be for, the likeliest first. A
// UID settles it. A URI leaves the period open, since a stored GMK is not always
// encrypted for the period of its timestamp.
func (r *Ring) addressed(m *message) []*KeySet {
	sets := slices.DeleteFunc(r.Sets(), func(s *KeySet) bool { return !m.recipient.mayBe(s.uri, s.uid) })
	rank := func(s *KeySet) (n int) {
		if s.domain.uri != m.recipient.kms {
			n += 2
		}
		if s.period != s.domain.Period(m.created) {
			n++
		}
		return n
	}
	slices.SortStableFunc(sets, func(a, b *KeySet) int { return rank(a) - rank(b) })
	return sets
}

// mayBe reports whether the message names a party so, or not at all. The role
// is ignored, as an older form has UIDs under the roles of URIs.
func (p *party) mayBe(uri string, uid UID) bool {
	return p.id == nil || string(p.id) == uri ||
		slices.ContainsFunc(uid.forms(), func(id []byte) bool { return bytes.Equal(id, p.id) })
}

// String is for errors, so it quotes and shortens what a stranger wrote.
func (p *party) String() string {
	s := p.summary()
	if s.UID != "" {
		return fmt.Sprintf("UID %.88s of KMS %.100q", s.UID, s.KMS)
	}
	return fmt.Sprintf("%.100q of KMS %.100q", s.URI, s.KMS)
}

func (o *OpenOptions) senderDomain(kms string, own *Domain) (*Domain, error) {
	if kms == "" || kms == own.uri {
		return own, nil
	}
	if o.Domains != nil {
		domain, err := o.Domains(kms)
		if err != nil {
			return nil, fmt.Errorf("%w %.100q: %w", ErrUnknownDomain, kms, err)
		}
		if domain != nil && domain.uri == kms {
			return domain, nil
		}
	}
	return nil, fmt.Errorf("%w %.100q", ErrUnknownDomain, kms)
}

func (s *KeySet) open(m *message, from string, domain *Domain) (*Key, error) {
	if domain.uri == s.domain.uri {
		// Each set has the public keys that went with its own period.
		domain = s.domain
	}
	// The signature comes first: nothing from a stranger meets our secret key.
	if err := s.verify(m, from, domain); err != nil {
		return nil, err
	}
	value, err := s.receiver.Decapsulate(m.encapsulated)
	if err != nil {
		return nil, fmt.Errorf("%w the key with the %v: %w", ErrDecrypt, s, err)
	}
	key := newKey(m.bundle.salted(&value, s.uri), value, m.rand)
	key.prf, key.created = m.prf, m.created
	if m.parameters != nil {
		// Parameters that do not open might have said "revoked" (TS 33.180 5.2.4).
		if key.parameters, err = openParameters(m.parameters, &value, m.bundle, m.created); err != nil {
			return nil, fmt.Errorf("%w the parameters of %v: %w", ErrDecrypt, key, err)
		}
	}
	if !key.parameters.Revoked { // a revocation counts whatever else the message says
		if key.rocRates, err = m.rocRates(); err != nil {
			key.Erase()
			return nil, fmt.Errorf("%w of %v: %w", ErrPolicy, key, err)
		}
	}
	return key, nil
}

func (s *KeySet) verify(m *message, from string, domain *Domain) error {
	periods := s.signingPeriods(m, domain)
	if len(periods) == 0 {
		return fmt.Errorf("%w %s: the timestamp is far from key period %d", ErrSignature, from, s.period)
	}
	err := fmt.Errorf("the message is from %v", &m.sender)
	for _, period := range periods {
		uid := domain.UID(from, period)
		if !m.sender.mayBe(from, uid) {
			continue
		}
		ids := uid.forms()
		ids[0], ids[s.signerForm] = ids[s.signerForm], ids[0]
		// RFC 3830 5.2 signs the header of SIGN too. Some senders stop before it.
		for _, signed := range [][]byte{m.signed, m.signed[:len(m.signed)-signHeaderSize]} {
			for _, id := range ids {
				if err = domain.signing.Verify(id, signed, m.signature); err == nil {
					return nil
				}
			}
		}
	}
	return fmt.Errorf("%w %s: %w", ErrSignature, from, err)
}

// signingPeriods returns the periods of the sender's domain whose keys may have
// signed a message to this set. The sender chooses the timestamp, so it counts
// only near the set's own period: or else signing keys would never expire.
func (s *KeySet) signingPeriods(m *message, domain *Domain) (periods []Period) {
	if domain == s.domain {
		periods = append(periods, s.period)
	}
	stamped := s.domain.Period(m.created)
	near := max(stamped, s.period)-min(stamped, s.period) <= 1
	if p := domain.Period(m.created); near && !slices.Contains(periods, p) {
		periods = append(periods, p)
	}
	return periods
}
