package sipua

import (
	"bytes"
	"cmp"
	"crypto/md5"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"
	"slices"
	"strings"

	"github.com/icholy/digest"
)

// The qualities of protection (RFC 2617 3.2.1).
const (
	qopAuth    = "auth"
	qopAuthInt = "auth-int" // the body too
)

// hashes are those of RFC 8760 2.7, and SHA-512, which is not registered.
var hashes = map[string]func() hash.Hash{
	"MD5": md5.New, "SHA-256": sha256.New, "SHA-512-256": sha512.New512_256, "SHA-512": sha512.New,
}

// akaVersion is 0 for a digest with a password.
type akaVersion int

const (
	akaV1 akaVersion = 1 // RFC 3310
	akaV2 akaVersion = 2 // RFC 4169
)

// algorithm is a digest algorithm, such as AKAv2-SHA-256 or MD5-sess.
type algorithm struct {
	name    string // as the server wrote it; empty for MD5
	aka     akaVersion
	hash    string // a key of hashes
	session bool
}

func parseAlgorithm(name string) (algorithm, error) {
	a := algorithm{name: name}
	a.hash, a.session = strings.CutSuffix(strings.ToUpper(cmp.Or(name, "MD5")), "-SESS")
	if rest, ok := strings.CutPrefix(a.hash, "AKAV1-"); ok {
		a.aka, a.hash = akaV1, rest
	} else if rest, ok := strings.CutPrefix(a.hash, "AKAV2-"); ok {
		a.aka, a.hash = akaV2, rest
	}
	if hashes[a.hash] == nil {
		return algorithm{}, fmt.Errorf("the digest algorithm %.40q is not supported, only MD5, SHA-256 and SHA-512-256 are", name)
	}
	return a, nil
}

func (a algorithm) sum(parts ...string) string {
	h := hashes[a.hash]()
	h.Write([]byte(strings.Join(parts, ":")))
	return hex.EncodeToString(h.Sum(nil))
}

// digestChallenge is a challenge that this package can answer.
type digestChallenge struct {
	realm, nonce, opaque string
	algorithm            algorithm
	qop                  string // the one chosen; empty if none is offered
	stale                bool
}

// parseChallenge stands in for the library's parser, which knows only lower-case
// names and a part of the tokens and white space that RFC 3261 25.1 allows.
func parseChallenge(value string) (digestChallenge, error) {
	scheme, params := ParseAuth(value)
	if !strings.EqualFold(scheme, "Digest") {
		return digestChallenge{}, fmt.Errorf("the authentication scheme %.40q is not supported, only Digest is", scheme)
	}
	alg, err := parseAlgorithm(params.Get("algorithm"))
	if err != nil {
		return digestChallenge{}, err
	}
	ch := digestChallenge{
		realm: params.Get("realm"), nonce: params.Get("nonce"), opaque: params.Get("opaque"),
		algorithm: alg, stale: strings.EqualFold(params.Get("stale"), "true"),
	}
	// auth is preferred, since a proxy on the way may rewrite a body.
	switch offered := SplitList(strings.ToLower(params.Get("qop"))); {
	case slices.Contains(offered, qopAuth), len(offered) == 0 && alg.session: // a session needs the cnonce that comes with a qop
		ch.qop = qopAuth
	case slices.Contains(offered, qopAuthInt):
		ch.qop = qopAuthInt
	case len(offered) > 0:
		return digestChallenge{}, fmt.Errorf("the digest qop %.40q is not supported, only auth and auth-int are", params.Get("qop"))
	}
	return ch, nil
}

// usableChallenges returns, topmost first, the challenges of a 401 or 407 that pass a check. If there are none, the error says why.
func usableChallenges(res *Message, check func(digestChallenge) error) ([]digestChallenge, error) {
	const maxReasons = 4
	var (
		usable  []digestChallenge
		reasons []string
	)
	name := authHeaders[challengeKind(res)].challenge
	for _, value := range res.Header.Values(name) {
		ch, err := parseChallenge(value)
		if err == nil {
			err = check(ch)
		}
		if err == nil {
			usable = append(usable, ch)
		} else if len(reasons) < maxReasons {
			reasons = append(reasons, err.Error())
		}
	}
	switch {
	case len(usable) > 0:
		return usable, nil
	case len(reasons) == 0:
		return nil, errors.New("it has no " + name + " header field")
	}
	return nil, errors.New("its challenge cannot be answered: " + strings.Join(reasons, "; "))
}

// answer answers one challenge, as often as need be.
type answer struct {
	challenge digestChallenge
	username  string
	secret    func() string // H(A1) of RFC 7616 3.4.2, out of any printer's reach
	cnonce    string        // empty for a new one each time
	count     int
	counted   string // the Call-ID and CSeq of the request that has that count
}

func newAnswer(ch digestChallenge, username, password string) *answer {
	k := &answer{challenge: ch, username: username}
	secret := ch.algorithm.sum(username, ch.realm, password)
	if ch.algorithm.session {
		k.cnonce = newToken()
		secret = ch.algorithm.sum(secret, ch.nonce, k.cnonce)
	}
	k.secret = func() string { return secret }
	return k
}

// header returns the credentials for m, whose body must not change any more.
func (k *answer) header(m *Message) (string, error) {
	ch := k.challenge
	// A request that had to wait for a connection comes here twice, but is sent once.
	if request := m.CallID() + " " + m.Header.Get("CSeq"); request != k.counted {
		k.count++
		k.counted = request
	}
	options := digest.Options{Method: string(m.Method), URI: m.URI, Count: k.count, Username: k.username, A1: k.secret(), Cnonce: k.cnonce}
	if ch.qop == qopAuthInt {
		body, err := m.fixBody()
		if err != nil {
			return "", err
		}
		options.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
	}
	credentials, err := digest.Digest(&digest.Challenge{
		Realm: ch.realm, Nonce: ch.nonce, Opaque: ch.opaque, Algorithm: ch.algorithm.hash, QOP: strings.Fields(ch.qop),
	}, options)
	if err != nil {
		return "", err
	}
	credentials.Algorithm = ch.algorithm.name
	return credentials.String(), nil
}
