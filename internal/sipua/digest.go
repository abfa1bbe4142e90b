package sipua

import (
	"fmt"
	"slices"
	"strings"

	"github.com/icholy/digest"
)

// Credentials are a user name and password for digest authentication.
type Credentials struct {
	username string
	password func() string // a function, so that no printer can reach it
}

// NewCredentials returns credentials. In IMS the user name is the private
// user identity.
func NewCredentials(username, password string) Credentials {
	return Credentials{username, func() string { return password }}
}

// Format prints only the user name.
func (c Credentials) Format(f fmt.State, _ rune) { _, _ = f.Write([]byte(c.username)) }

// challenge is the last challenge of a kind. Answering it again unasked saves
// a round trip on each request (RFC 3261 22.3).
type challenge struct {
	*digest.Challenge
	method Method // of the request that was challenged
	count  int
}

var authHeaders = [2]struct{ challenge, answer string }{
	{"WWW-Authenticate", "Authorization"},
	{"Proxy-Authenticate", "Proxy-Authorization"},
}

// takeChallenge stores the challenge of a 401 or 407, and reports whether
// sending x again can help.
func (c *client) takeChallenge(x *exchange, res *Message) bool {
	if c.cfg.Credentials.password == nil {
		return false
	}
	kind := 0
	if res.Status == 407 {
		kind = 1
	}
	for _, value := range res.Header.Values(authHeaders[kind].challenge) {
		ch, err := parseChallenge(value)
		if err != nil || !digest.CanDigest(ch) {
			continue
		}
		// A second challenge means a wrong password, unless it says otherwise.
		if x.answered[kind] && !ch.Stale {
			c.challenges[kind] = challenge{}
			return false
		}
		x.answered[kind] = true
		c.challenges[kind] = challenge{Challenge: ch, method: res.Method}
		return true
	}
	return false
}

// parseChallenge stands in for the library's parser, which knows only lower-case
// names and a part of the tokens and white space that RFC 3261 25.1 allows.
func parseChallenge(value string) (*digest.Challenge, error) {
	scheme, params := ParseAuth(value)
	if !strings.EqualFold(scheme, "Digest") {
		return nil, fmt.Errorf("authentication scheme %.40q is not Digest", scheme)
	}
	ch := &digest.Challenge{
		Realm: params.Get("realm"), Nonce: params.Get("nonce"), Opaque: params.Get("opaque"),
		Algorithm: params.Get("algorithm"), Stale: strings.EqualFold(params.Get("stale"), "true"),
	}
	// auth-int is not answered: the body's bytes are not yet known.
	if qop := SplitList(params.Get("qop")); slices.Contains(qop, "auth") {
		ch.QOP = []string{"auth"}
	} else if len(qop) > 0 {
		return nil, fmt.Errorf("digest qop %q is not supported", qop)
	}
	return ch, nil
}

func (c *client) authorize(m *Message) {
	for kind := range c.challenges {
		ch := &c.challenges[kind]
		// A 401 speaks for one server, and a 407 for the proxy on every path.
		if ch.Challenge == nil || kind == 0 && ch.method != m.Method {
			continue
		}
		ch.count++
		answer, err := digest.Digest(ch.Challenge, digest.Options{
			Method: string(m.Method), URI: m.URI, Count: ch.count,
			Username: c.cfg.Credentials.username, Password: c.cfg.Credentials.password(),
		})
		if err == nil {
			m.Header.Set(authHeaders[kind].answer, answer.String())
		}
	}
}
