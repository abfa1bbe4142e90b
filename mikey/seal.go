package mikey

import (
	"errors"
	"fmt"
	"time"
)

// SealOptions are the choices in making a message. The zero value suits a
// recipient that has the sender's KMS.
type SealOptions struct {
	// Domain is the recipient's KMS, if that is not the sender's.
	Domain *Domain
	// HideIdentities writes UIDs in place of the two URIs (TS 33.180 E.7).
	HideIdentities bool
	// Parameters, if not nil, are sent with the key, encrypted under it.
	Parameters *Parameters
	// StatePolicy spells out the key's SRTP policy, which is the default profile of TS 33.180 annex E. An
	// opened key that came with another policy is always sent on with that.
	StatePolicy bool
	// Time is the message's timestamp, and chooses the key period. The zero
	// time means now.
	Time time.Time
}

// Create makes a new key, and the I_MESSAGE that carries it to a URI: for a PCK
// the callee's MCPTT ID, and for a CSK the public service identity of the
// participating function.
//
// It avoids the one key in 150 that some implementations fail to open.
func (r *Ring) Create(p Purpose, to string, o SealOptions) (*Key, []byte, error) {
	if int(p) >= len(purposeNames) {
		return nil, nil, fmt.Errorf("%w: %v is not defined", ErrPurpose, p)
	}
	return r.create(func() *Key { return NewKey(p) }, to, o)
}

func (r *Ring) create(draw func() *Key, to string, o SealOptions) (*Key, []byte, error) {
	for {
		key := draw()
		msg, awkward, err := r.seal(key, to, o)
		if err != nil {
			return nil, nil, err
		}
		if !awkward {
			return key, msg, nil
		}
	}
}

// Seal returns an I_MESSAGE that carries an existing key to a URI, signed with
// the ring's keys (TS 33.180 5.2.2). The message is binary; SDP and XML carry it
// in base64.
func (r *Ring) Seal(key *Key, to string, o SealOptions) ([]byte, error) {
	msg, _, err := r.seal(key, to, o)
	return msg, err
}

func (r *Ring) seal(key *Key, to string, o SealOptions) (msg []byte, awkward bool, err error) {
	if err := checkURI("recipient", to); err != nil {
		return nil, false, err
	}
	value, err := key.usableValue()
	if err != nil {
		return nil, false, err
	}
	if o.Time.IsZero() {
		o.Time = time.Now()
	}
	own, err := r.At(o.Time)
	if err != nil {
		return nil, false, err
	}
	domain, form := own.domain, own.receiverForm
	if o.Domain != nil && o.Domain.uri != domain.uri {
		domain, form = o.Domain, rawForm
	}
	if domain.encryption == nil {
		return nil, false, errors.New("mikey: the recipient's domain is not from NewDomain")
	}

	uid := domain.UID(to, domain.Period(o.Time))
	encapsulated, awkward, err := domain.encryption.Encapsulate(uid.forms()[form], &value)
	if err != nil {
		return nil, false, err
	}
	m := message{
		prf:          key.prf,
		bundle:       key.id.salted(&value, to),
		created:      o.Time,
		rand:         key.rand,
		sender:       party{[]byte(own.uri), o.HideIdentities, own.domain.uri},
		recipient:    party{[]byte(to), o.HideIdentities, domain.uri},
		encapsulated: encapsulated[:],
	}
	if o.HideIdentities {
		m.sender.id, m.recipient.id = own.uid[:], uid[:]
	}
	if o.StatePolicy || key.departsFromDefault() {
		m.statePolicy(key)
	}
	if o.Parameters != nil {
		if m.parameters, err = o.Parameters.seal(&value, m.bundle, o.Time); err != nil {
			return nil, false, fmt.Errorf("mikey: key parameters: %w", err)
		}
	}
	if msg, err = m.encode(); err != nil {
		return nil, false, fmt.Errorf("mikey: %w", err)
	}
	return append(msg, own.signer.Sign(msg)...), awkward, nil
}
