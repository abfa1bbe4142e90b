package sipua

import (
	"fmt"

	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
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
	answer *answer
	method Method // of the request that was challenged
}

var authHeaders = [2]struct{ challenge, answer string }{
	{"WWW-Authenticate", "Authorization"},
	{"Proxy-Authenticate", "Proxy-Authorization"},
}

// challengeKind returns the index in authHeaders for a 401 or 407.
func challengeKind(res *Message) int {
	if res.Status == 407 {
		return 1
	}
	return 0
}

func takesPassword(ch digestChallenge) error {
	if ch.algorithm.aka != 0 {
		return fmt.Errorf("the digest algorithm %s needs SIP.SIM", ch.algorithm.name)
	}
	return nil
}

// takeChallenge stores the challenge of a 401 or 407, and reports whether
// sending x again can help.
func (c *client) takeChallenge(x *exchange, res *Message) bool {
	credentials := c.cfg.Credentials
	usable, err := usableChallenges(res, takesPassword)
	if credentials.password == nil || err != nil {
		return false
	}
	ch, kind := usable[0], challengeKind(res)
	// A second challenge means a wrong password, unless it says otherwise.
	if x.answered[kind] && !ch.stale {
		c.challenges[kind] = challenge{}
		return false
	}
	x.answered[kind] = true
	c.challenges[kind] = challenge{newAnswer(ch, credentials.username, credentials.password()), res.Method}
	c.a.enqueue(res.CallID(), func() { c.noteHabits(ch) })
	return true
}

// noteHabits runs the logger, so the lock must not be held.
func (c *client) noteHabits(ch digestChallenge) {
	if ch.qop == qopAuthInt {
		c.cfg.Habits.Met(habit.AuthInt, "the SIP core's challenges offer only auth-int: the client's answers cover the body too")
	}
	if ch.algorithm.aka == akaV2 {
		c.cfg.Habits.Met(habit.AKAv2, "the SIP core challenges the SIM with "+ch.algorithm.name+": the client derives the password from RES, IK and CK")
	}
}

// explainChallenge returns a refusal, with the reason if that is a challenge which no password can answer.
func explainChallenge(refusal *StatusError) error {
	res := refusal.Response
	answeredBySIM := res.Status == 401 && res.Request != nil && res.Request.akaAnswer != nil
	if res.Status != 401 && res.Status != 407 || answeredBySIM {
		return refusal
	}
	if _, err := usableChallenges(res, takesPassword); err != nil {
		return fmt.Errorf("%w: %w", refusal, err)
	}
	return refusal
}

// authorize adds the credentials to a request that is about to be encoded.
func (c *client) authorize(m *Message) {
	for kind, ch := range c.challenges {
		// A 401 speaks for one server, and a 407 for the proxy on every path.
		if ch.answer == nil || kind == 0 && ch.method != m.Method {
			continue
		}
		// A body that cannot be encoded fails the request a moment later.
		if credentials, err := ch.answer.header(m); err == nil {
			m.Header.Set(authHeaders[kind].answer, credentials)
		}
	}
	if m.akaAnswer != nil {
		if credentials, err := m.akaAnswer.header(m); err == nil {
			m.Header.Set("Authorization", credentials)
		}
	}
}
