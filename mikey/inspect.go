package mikey

import (
	"encoding/base64"
	"time"
	"unicode/utf8"
)

// Summary is what anyone can read from a message. None of it is verified.
type Summary struct {
	Purpose Purpose
	// KeyID is the ID in the header. For a GMK it is the recipient's GUK-ID.
	KeyID             KeyID
	Created           time.Time
	Sender, Recipient Party
	// HasParameters tells whether the message carries key parameters.
	HasParameters bool
	// HasPolicy tells whether it carries an SRTP policy.
	HasPolicy bool
}

// Party is the sender or recipient of a message, as the message names it.
type Party struct {
	URI string // empty if the identity is hidden
	UID string // in base64; empty unless the identity is hidden
	KMS string // the URI of its KMS
}

// Inspect reads a message, in binary or base64, without any keys. It serves to
// route or display a message; only [Ring.Open] tells who sent it.
func Inspect(msg []byte) (Summary, error) {
	m, err := parse(msg)
	if err != nil {
		return Summary{}, err
	}
	return Summary{m.bundle.Purpose(), m.bundle, m.created, m.sender.summary(), m.recipient.summary(), m.parameters != nil, m.policies != nil}, nil
}

func (p *party) summary() Party {
	// An older form has UIDs under the roles of URIs.
	if p.hidden || !utf8.Valid(p.id) {
		return Party{UID: base64.StdEncoding.EncodeToString(p.id), KMS: p.kms}
	}
	return Party{URI: string(p.id), KMS: p.kms}
}
