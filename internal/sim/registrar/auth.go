package registrar

import (
	"crypto/hmac"
	"crypto/md5"
	"crypto/rand"
	"crypto/subtle"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

// maxChallenges is how many of a user's challenges can be answered.
const maxChallenges = 64

// amf is the operator's field in AUTN, which a SIM does not interpret. These
// are two letters, the only form in which SIPp can be told it.
const amf = 'A'<<8 | 'M'

type challenge struct {
	nonce    string
	password ims.Secret // with AKA, RES or what is derived from it
	rand     [16]byte
	count    uint64 // the last nonce count
	set      *associations
}

// authenticate returns the associations that m was right to use, if any, or
// the challenge or refusal to answer it with.
func (r *Registrar) authenticate(acct *account, m *sipua.Message) (*associations, *sipua.Message, error) {
	if r.cfg.Habits.Has(habit.GIBA) {
		return nil, refuseUnlessGIBA(acct, m), nil
	}
	if acct.keys == nil && len(acct.Password) == 0 {
		return nil, nil, nil
	}
	_, auth := sipua.ParseAuth(m.Header.Get("Authorization"))
	if (auth != nil || acct.keys != nil) && auth.Get("username") != acct.Private {
		return nil, nil, sipua.Refuse(403, 0, "Authorization does not name the private identity")
	}
	if i := slices.IndexFunc(acct.challenges, func(c *challenge) bool { return c.nonce == auth.Get("nonce") }); i >= 0 {
		c := acct.challenges[i]
		if !auth.Has("auts") {
			return c.set, nil, r.check(acct, c, auth, m)
		}
		if err := r.resynchronise(acct, c, auth, m); err != nil {
			return nil, nil, err
		}
		acct.challenges = slices.Delete(acct.challenges, i, i+1)
	}
	res, err := r.challenge(acct, m, auth.Get("nonce") != "")
	return nil, res, err
}

func (r *Registrar) challenge(acct *account, m *sipua.Message, stale bool) (*sipua.Message, error) {
	res, algorithm := sipua.NewResponse(401), r.algorithm(acct)
	c := &challenge{nonce: rand.Text(), password: acct.Password}
	if acct.keys != nil { // RFC 3310 3.2
		_, _ = rand.Read(c.rand[:])
		acct.SQN++
		autn := acct.keys.AUTN(c.rand, acct.SQN, amf)
		xres, ck, ik := acct.keys.Keys(c.rand)
		c.nonce, c.password = base64.StdEncoding.EncodeToString(append(c.rand[:], autn[:]...)), xres[:]
		session := ims.Answer{CK: ck[:], IK: ik[:]}
		if r.cfg.Habits.Has(habit.AKAv2) { // RFC 4169 2.1, 2.2
			c.password = base64.StdEncoding.AppendEncode(nil, hmacMD5(slices.Concat(xres[:], ik[:], ck[:]), "http-digest-akav2-password"))
			session = ims.Answer{CK: hmacMD5(ck[:], "http-digest-akav2-cipherkey"), IK: hmacMD5(ik[:], "http-digest-akav2-integritykey")}
		}
		if r.cfg.SecAgree {
			var err error
			if c.set, err = r.agree(m, session); err != nil {
				return nil, err
			}
			res.Header.Add("Security-Server", strings.Join(c.set.server, ", "))
		}
	} else if stale {
		algorithm += ", stale=true"
	}
	acct.challenges = append(acct.challenges[max(0, len(acct.challenges)+1-maxChallenges):], c)
	return res.With("WWW-Authenticate", fmt.Sprintf(`Digest realm=%s, nonce="%s", opaque="%s", algorithm=%s, qop="%s"`,
		sipua.Quote(r.cfg.Domain), c.nonce, c.opaque(), algorithm, r.qop())), nil
}

func (r *Registrar) algorithm(acct *account) string {
	switch {
	case acct.keys == nil:
		return "MD5"
	case r.cfg.Habits.Has(habit.AKAv2):
		return "AKAv2-MD5"
	}
	return "AKAv1-MD5"
}

func (r *Registrar) qop() string {
	if r.cfg.Habits.Has(habit.AuthInt) {
		return "auth-int"
	}
	return "auth"
}

// refuseUnlessGIBA returns an early IMS's refusal of a REGISTER that is not as TS 24.229 5.1.1.2.6 has it, or nil.
func refuseUnlessGIBA(acct *account, m *sipua.Message) *sipua.Message {
	switch {
	case m.Header.Contains("Proxy-Require", "sec-agree"):
		return sipua.NewResponse(420).With("Unsupported", "sec-agree")
	case m.Header.Has("Authorization") || m.Header.Has("Security-Client") || m.Header.Has("Security-Verify"):
		return sipua.NewResponse(403)
	case !sipua.SameURI(m.To().URI, acct.Temporary):
		return &sipua.Message{Status: 403, Reason: "Not The Temporary Identity"}
	}
	return nil
}

func (c *challenge) opaque() string { return hash(c.nonce)[:8] }

func (r *Registrar) check(acct *account, c *challenge, auth sipua.Params, m *sipua.Message) error {
	if auth.Get("response") == "" {
		return sipua.Refuse(403, 0, "the client did not accept the challenge")
	}
	if c.set != nil {
		if err := c.set.verify(m); err != nil {
			return err
		}
		// RFC 3329 2.3.1: the offer made in clear is repeated under protection.
		if c.count == 0 && !slices.Equal(m.Header.List("Security-Client"), c.set.client) {
			return sipua.Refuse(494, 0, "Security-Client differs from the one that was challenged")
		}
	}
	count, _ := strconv.ParseUint(auth.Get("nc"), 16, 32)
	switch {
	case auth.Get("realm") != r.cfg.Domain || auth.Get("uri") != m.URI || auth.Get("opaque") != c.opaque():
		return sipua.Refuse(400, 0, "wrong realm, uri or opaque in Authorization")
	case auth.Get("qop") != r.qop() || auth.Get("cnonce") == "" || auth.Get("algorithm") != r.algorithm(acct):
		return sipua.Refuse(400, 0, "wrong qop, cnonce or algorithm in Authorization")
	case !correct(auth, c.password, m):
		return sipua.Refuse(403, 0, "wrong credentials")
	case count <= c.count:
		return sipua.Refuse(403, 0, "the nonce count did not rise")
	}
	c.count = count
	return nil
}

// resynchronise takes the SIM's sequence number from AUTS (RFC 3310 3.4).
func (r *Registrar) resynchronise(acct *account, c *challenge, auth sipua.Params, m *sipua.Message) error {
	auts, err := base64.StdEncoding.DecodeString(auth.Get("auts"))
	if err != nil || len(auts) != 14 || acct.keys == nil || !correct(auth, nil, m) {
		return sipua.Refuse(403, 0, "malformed AUTS, or a response not made with an empty password")
	}
	if c.set != nil && slices.Equal(m.Header.List("Security-Client"), c.set.client) {
		return sipua.Refuse(494, 0, "Security-Client needs new values after an invalid challenge")
	}
	sqn, ok := acct.keys.OpenAUTS(c.rand, [14]byte(auts))
	if !ok {
		return sipua.Refuse(403, 0, "AUTS is not the SIM's")
	}
	acct.SQN = sqn
	r.retire(c.set, 0)
	return nil
}

// correct computes the digest of RFC 2617 3.2.2.1 without the client's library.
func correct(auth sipua.Params, password ims.Secret, m *sipua.Message) bool {
	request := []string{"REGISTER", auth.Get("uri")}
	if auth.Get("qop") == "auth-int" {
		request = append(request, hash(string(m.RawBody)))
	}
	want := hash(hash(auth.Get("username"), auth.Get("realm"), string(password)),
		auth.Get("nonce"), auth.Get("nc"), auth.Get("cnonce"), auth.Get("qop"), hash(request...))
	return subtle.ConstantTimeCompare([]byte(want), []byte(auth.Get("response"))) == 1
}

func hash(parts ...string) string {
	sum := md5.Sum([]byte(strings.Join(parts, ":")))
	return hex.EncodeToString(sum[:])
}

func hmacMD5(key []byte, text string) []byte {
	mac := hmac.New(md5.New, key)
	mac.Write([]byte(text))
	return mac.Sum(nil)
}
