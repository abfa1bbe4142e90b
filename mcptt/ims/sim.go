package ims

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/mcpttgo/mcptt-go/internal/crypto/milenage"
)

// SIM answers the network's challenges, as the AUTHENTICATE command of an ISIM
// or USIM does.
type SIM interface {
	// Authenticate checks that the challenge is the home network's and fresh,
	// and answers it. It returns [ErrNetworkAuthentication] if it is not the
	// network's, and a [*SyncError] if it is not fresh.
	Authenticate(ctx context.Context, c Challenge) (Answer, error)
}

// Challenge is what the network sends (TS 33.102 6.3.3).
type Challenge struct {
	RAND [16]byte // a random number
	AUTN [16]byte // the network's proof, with a sequence number
}

// Answer is what a SIM makes of a good challenge.
type Answer struct {
	RES Secret // the response, of 4 to 16 bytes
	CK  Secret // the cipher key, of 16 bytes
	IK  Secret // the integrity key, of 16 bytes
}

// ErrNetworkAuthentication means that the network did not prove that it knows
// the SIM's key: the key is wrong, or the network is not the SIM's own.
var ErrNetworkAuthentication = errors.New("the network failed to authenticate itself to the SIM")

// SyncError means that a challenge's sequence number is out of range. The
// client sends AUTS to the network, which then challenges again.
type SyncError struct{ AUTS [14]byte }

func (*SyncError) Error() string { return "the SIM and the network disagree on the sequence number" }

// SoftSIMConfig is what an operator provisions for a subscriber.
type SoftSIMConfig struct {
	// K is the subscriber's key, of 16 bytes.
	K Secret
	// OP is the operator's constant, and OPc its form for this subscriber.
	// Give one of them, of 16 bytes.
	OP, OPc Secret
	// SQN is the highest sequence number accepted so far: see [SoftSIM.SQN].
	SQN uint64
}

// SoftSIM is a [SIM] in software, with the MILENAGE algorithms (TS 35.206).
// It accepts only rising sequence numbers. It is safe for concurrent use.
type SoftSIM struct {
	keys *milenage.Subscriber
	mu   sync.Mutex
	sqn  uint64
}

// NewSoftSIM returns a SIM with the keys.
func NewSoftSIM(config SoftSIMConfig) (*SoftSIM, error) {
	switch {
	case len(config.K) != 16:
		return nil, fmt.Errorf("ims: K has %d bytes, want 16", len(config.K))
	case (len(config.OP) == 0) == (len(config.OPc) == 0):
		return nil, errors.New("ims: give either OP or OPc")
	case len(config.OP)+len(config.OPc) != 16:
		return nil, fmt.Errorf("ims: OP or OPc has %d bytes, want 16", len(config.OP)+len(config.OPc))
	case config.SQN > milenage.MaxSQN:
		return nil, errors.New("ims: SQN has more than 48 bits")
	}
	var opc [16]byte
	if copy(opc[:], config.OPc) == 0 {
		opc = milenage.OPc([16]byte(config.K), [16]byte(config.OP))
	}
	return &SoftSIM{keys: milenage.New([16]byte(config.K), opc), sqn: config.SQN}, nil
}

// Authenticate implements [SIM].
func (s *SoftSIM) Authenticate(_ context.Context, c Challenge) (Answer, error) {
	sqn, ok := s.keys.OpenAUTN(c.RAND, c.AUTN)
	if !ok {
		return Answer{}, ErrNetworkAuthentication
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if sqn <= s.sqn {
		return Answer{}, &SyncError{AUTS: s.keys.AUTS(c.RAND, s.sqn)}
	}
	s.sqn = sqn
	res, ck, ik := s.keys.Keys(c.RAND)
	return Answer{RES: res[:], CK: ck[:], IK: ik[:]}, nil
}

// SQN returns the highest sequence number accepted. Store it, and give it to
// the next [NewSoftSIM]: a SIM that forgets it accepts a recorded challenge.
func (s *SoftSIM) SQN() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sqn
}

// Format prints no key.
func (*SoftSIM) Format(f fmt.State, _ rune) { _, _ = f.Write([]byte("ims.SoftSIM")) }
