package sipua

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"github.com/icholy/digest"

	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

const akaAlgorithm = "AKAv1-MD5"

// maxInvalidChallenges is how many in a row are answered (TS 24.229 5.1.1.5.12).
const maxInvalidChallenges = 2

// ErrNoSecurityAgreement means that the proxy offered no IPsec that we support.
var ErrNoSecurityAgreement = errors.New("the SIP proxy agreed to no IPsec mechanism")

// AKA has a registration authenticate with a SIM (RFC 3310, TS 24.229 5.1.1.5).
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
	challenge *digest.Challenge
	res       ims.Secret
	count     int
}

func (k *akaAnswer) header(username, uri string) (string, error) {
	k.count++
	md5 := *k.challenge
	md5.Algorithm = "MD5"
	cred, err := digest.Digest(&md5, digest.Options{
		Method: string(REGISTER), URI: uri, Count: k.count, Username: username, Password: string(k.res),
	})
	if err != nil {
		return "", err
	}
	cred.Algorithm = akaAlgorithm
	return cred.String(), nil
}

// akaAttempt is one registration or removal, through its challenges.
type akaAttempt struct {
	r             *Registration
	aka           *AKA
	security      *security // nil without IPsec
	m             *Message
	authorization string
	set           *associations // offered in Security-Client
	answer        *akaAnswer    // to a challenge of this attempt
	invalid       int
	distrust      error // why the last challenge was not answered
}

func (r *Registration) sendAKA(ctx context.Context, m *Message) (*Message, error) {
	t := &akaAttempt{r: r, aka: r.opts.AKA, m: m}
	t.authorization = emptyAnswer(t.aka.Private, r.opts.Domain, "", m.URI)
	if r.answer != nil { // TS 24.229 5.1.1.4.2
		var err error
		if t.authorization, err = r.answer.header(t.aka.Private, m.URI); err != nil {
			return nil, err
		}
	}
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
			return nil, fmt.Errorf("REGISTER was accepted without a challenge: %w", ims.ErrNetworkAuthentication)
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
	a, m := t.r.a, t.m.Clone().With("Authorization", t.authorization)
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
	ch, nonce, err := akaChallenge(res)
	if err != nil {
		return err
	}
	private, uri := t.aka.Private, t.m.URI
	if t.security != nil && len(ParseMechanisms(res.Header.List("Security-Server"))) == 0 {
		t.r.a.locked(func() { t.r.d.callID = newToken() })
		return t.refuse(ErrNoSecurityAgreement)
	}
	keys, err := t.aka.SIM.Authenticate(ctx, nonce)
	if sync, ok := errors.AsType[*ims.SyncError](err); ok {
		// With AUTS the password is empty (RFC 3310 3.4).
		header, errHeader := (&akaAnswer{challenge: ch}).header(private, uri)
		t.authorization = header + ", auts=" + Quote(base64.StdEncoding.EncodeToString(sync.AUTS[:]))
		return cmp.Or(errHeader, t.refuse(err))
	}
	switch {
	case errors.Is(err, ims.ErrNetworkAuthentication):
		t.authorization = emptyAnswer(private, ch.Realm, ch.Nonce, uri) + ", algorithm=" + akaAlgorithm
		return t.refuse(err)
	case err != nil:
		return fmt.Errorf("SIM: %w", err)
	case len(keys.RES) < 4 || len(keys.RES) > 16 || t.security != nil && (len(keys.CK) != 16 || len(keys.IK) != 16):
		return fmt.Errorf("SIM gave a RES, CK and IK of %d, %d and %d bytes", len(keys.RES), len(keys.CK), len(keys.IK))
	}
	t.answer, t.distrust = &akaAnswer{challenge: ch, res: keys.RES}, nil
	if t.authorization, err = t.answer.header(private, uri); err != nil || t.security == nil {
		return err
	}
	return t.security.install(ctx, t.set, res, keys)
}

// refuse counts an invalid challenge, and returns its cause once there are too many.
func (t *akaAttempt) refuse(cause error) error {
	if t.invalid++; t.invalid > maxInvalidChallenges {
		return cause
	}
	t.distrust = cause
	return nil
}

// akaChallenge returns the topmost AKA challenge, and the RAND and AUTN that
// its nonce starts with (RFC 3310 3.2).
func akaChallenge(res *Message) (*digest.Challenge, ims.Challenge, error) {
	for _, value := range res.Header.Values("WWW-Authenticate") {
		ch, err := parseChallenge(value)
		if err != nil || !strings.EqualFold(ch.Algorithm, akaAlgorithm) {
			continue
		}
		nonce, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(ch.Nonce, "="))
		if err != nil || len(nonce) < 32 {
			return nil, ims.Challenge{}, errors.New("the AKA nonce is not RAND and AUTN in base64")
		}
		return ch, ims.Challenge{RAND: [16]byte(nonce), AUTN: [16]byte(nonce[16:])}, nil
	}
	return nil, ims.Challenge{}, fmt.Errorf("the network does not offer %s: %w", akaAlgorithm, statusError(res))
}
