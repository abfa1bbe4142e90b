package sipua

import (
	"cmp"
	"context"
	"crypto/hmac"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

// maxInvalidChallenges is how many in a row are answered (TS 24.229 5.1.1.5.12).
const maxInvalidChallenges = 2

// ErrNoSecurityAgreement means that the proxy offered no IPsec that we support.
var ErrNoSecurityAgreement = errors.New("the SIP proxy agreed to no IPsec mechanism")

// ErrUnchallenged means that the registrar took a device with a SIM without proving itself to that.
var ErrUnchallenged = errors.New("REGISTER was accepted without a challenge")

// AKA has a registration authenticate with a SIM (RFC 3310, RFC 4169, TS 24.229 5.1.1.5).
type AKA struct {
	// Private is the private user identity.
	Private string
	SIM     ims.SIM
	// IPsec, if set, is agreed with the proxy and then protects everything. The
	// agent then ends with the registration, having no other way to the proxy.
	IPsec ims.IPsec
}

// akaAnswer is the answer to one challenge, which later REGISTERs repeat.
type akaAnswer struct {
	*answer
	auts string // in base64, if the answer only asks for a new sequence number
}

func (k *akaAnswer) header(m *Message) (string, error) {
	credentials, err := k.answer.header(m)
	if k.auts != "" {
		credentials += ", auts=" + Quote(k.auts)
	}
	return credentials, err
}

// akaPassword returns the digest's password (RFC 3310 3.3, RFC 4169 2.1).
func akaPassword(alg algorithm, keys ims.Answer) string {
	if alg.aka == akaV1 {
		return string(keys.RES)
	}
	return base64.StdEncoding.EncodeToString(prf(alg, slices.Concat(keys.RES, keys.IK, keys.CK), "http-digest-akav2-password"))
}

// sessionKeys returns the keys for IPsec. RFC 4169 2.2 masks those of AKAv2, but
// TS 24.229 5.1.1.5.1 has IK and CK themselves for AKAv2-SHA-256, the only AKAv2 that it knows.
func sessionKeys(alg algorithm, keys ims.Answer) ims.Answer {
	if alg.aka == akaV1 || alg.hash == "SHA-256" {
		return keys
	}
	return ims.Answer{
		IK: prf(alg, keys.IK, "http-digest-akav2-integritykey")[:len(keys.IK)],
		CK: prf(alg, keys.CK, "http-digest-akav2-cipherkey")[:len(keys.CK)],
	}
}

func prf(alg algorithm, secret ims.Secret, label string) ims.Secret {
	mac := hmac.New(hashes[alg.hash], secret)
	mac.Write([]byte(label))
	return mac.Sum(nil)
}

// akaAttempt is one registration or removal, through its challenges.
type akaAttempt struct {
	r        *Registration
	aka      *AKA
	security *security     // nil without IPsec
	m        *Message      // the next REGISTER
	set      *associations // offered in Security-Client
	answer   *akaAnswer    // to a challenge of this attempt
	invalid  int
	distrust error // why the last challenge was not answered
}

func (r *Registration) sendAKA(ctx context.Context, m *Message) (*Message, error) {
	t := &akaAttempt{r: r, aka: r.opts.AKA, m: m.Clone()}
	t.m.Header.Set("Authorization", emptyAnswer(t.aka.Private, r.opts.Domain, "", m.URI))
	t.m.akaAnswer = r.answer // it takes that one's place, if there is one (TS 24.229 5.1.1.4.2)
	if t.aka.IPsec != nil {
		t.security = r.c.security
		defer func() { t.security.discard(t.set) }()
	}
	for {
		res, err := t.send(ctx)
		switch {
		case err == nil && t.distrust != nil:
			return nil, fmt.Errorf("REGISTER: %w", t.distrust)
		case err == nil && t.answer == nil && r.answer == nil:
			return nil, fmt.Errorf("%w: %w", ErrUnchallenged, ims.ErrNetworkAuthentication)
		case err == nil:
			r.answer = cmp.Or(t.answer, r.answer)
			return res, nil
		case StatusOf(err) != 401 || t.answer != nil:
			return nil, errors.Join(t.distrust, err)
		}
		if err := t.challenged(ctx, res); err != nil {
			return nil, fmt.Errorf("REGISTER: %w", err)
		}
	}
}

func (t *akaAttempt) send(ctx context.Context) (res *Message, err error) {
	a, m := t.r.a, t.m.Clone()
	var p *path
	a.locked(func() { p = a.client.path })
	temporary := t.security != nil && t.answer != nil
	if temporary {
		p = t.set.path
	} else if t.security != nil { // new values each time (TS 24.229 5.1.1.5.3)
		t.security.discard(t.set)
		if t.set, err = t.security.newOffer(ctx); err != nil {
			return nil, err
		}
	}
	if t.security != nil {
		m.Header.Add("Security-Client", t.set.offer[0].String()+", "+t.set.offer[1].String())
	}
	x, err := a.prepare(t.r.d, m.With("Contact", t.r.contact(p)))
	if err != nil {
		return nil, err
	}
	x.path, x.answered[0] = p, true // a password must not stand in for the SIM
	var lost error
	res, err = x.run(ctx, func(res *Message, err error) {
		if temporary && err == nil && res.Status < 300 {
			lost = t.security.promote(t.set)
		}
	})
	return res, cmp.Or(err, lost)
}

// challenged prepares the REGISTER that follows a 401 (TS 24.229 5.1.1.5.1).
func (t *akaAttempt) challenged(ctx context.Context, res *Message) error {
	ch, err := akaChallenge(res)
	if err != nil {
		return err
	}
	t.r.c.noteHabits(ch)
	private := t.aka.Private
	if t.security != nil && len(ParseMechanisms(res.Header.List("Security-Server"))) == 0 {
		t.r.a.locked(func() { t.r.d.callID = newToken() })
		return t.refuse(ErrNoSecurityAgreement)
	}
	nonce, _ := akaNonce(ch) // akaChallenge has checked it
	keys, err := t.aka.SIM.Authenticate(ctx, nonce)
	if sync, ok := errors.AsType[*ims.SyncError](err); ok {
		// With AUTS the password is empty (RFC 3310 3.4).
		t.m.akaAnswer = &akaAnswer{newAnswer(ch, private, ""), base64.StdEncoding.EncodeToString(sync.AUTS[:])}
		return t.refuse(err)
	}
	needsKeys := t.security != nil || ch.algorithm.aka == akaV2
	switch {
	case errors.Is(err, ims.ErrNetworkAuthentication):
		t.m.akaAnswer = nil
		t.m.Header.Set("Authorization", emptyAnswer(private, ch.realm, ch.nonce, t.m.URI)+", algorithm="+ch.algorithm.name)
		return t.refuse(err)
	case err != nil:
		return fmt.Errorf("SIM: %w", err)
	case len(keys.RES) < 4 || len(keys.RES) > 16 || needsKeys && (len(keys.CK) != 16 || len(keys.IK) != 16):
		return fmt.Errorf("SIM gave a RES, CK and IK of %d, %d and %d bytes", len(keys.RES), len(keys.CK), len(keys.IK))
	}
	t.answer = &akaAnswer{answer: newAnswer(ch, private, akaPassword(ch.algorithm, keys))}
	t.m.akaAnswer, t.distrust = t.answer, nil
	if t.security == nil {
		return nil
	}
	return t.security.install(ctx, t.set, res, sessionKeys(ch.algorithm, keys))
}

// refuse counts an invalid challenge, and returns its cause once there are too many.
func (t *akaAttempt) refuse(cause error) error {
	if t.invalid++; t.invalid > maxInvalidChallenges {
		return cause
	}
	t.distrust = cause
	return nil
}

// akaChallenge returns the topmost challenge of the highest version (RFC 4169 4.1).
func akaChallenge(res *Message) (digestChallenge, error) {
	usable, err := usableChallenges(res, func(ch digestChallenge) error {
		if ch.algorithm.aka == 0 {
			return fmt.Errorf("the digest algorithm %s needs SIP.Password in place of SIP.SIM", cmp.Or(ch.algorithm.name, "MD5"))
		}
		_, err := akaNonce(ch)
		return err
	})
	if err != nil {
		return digestChallenge{}, fmt.Errorf("%w: %w", statusError(res), err)
	}
	return slices.MaxFunc(usable, func(a, b digestChallenge) int { return cmp.Compare(a.algorithm.aka, b.algorithm.aka) }), nil
}

// akaNonce returns the RAND and AUTN that a nonce starts with (RFC 3310 3.2).
func akaNonce(ch digestChallenge) (ims.Challenge, error) {
	nonce, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(ch.nonce, "="))
	if err != nil || len(nonce) < 32 {
		return ims.Challenge{}, fmt.Errorf("the AKA nonce %.60q is not RAND and AUTN in base64", ch.nonce)
	}
	return ims.Challenge{RAND: [16]byte(nonce), AUTN: [16]byte(nonce[16:])}, nil
}
