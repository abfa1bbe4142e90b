package sipua_test

import (
	"context"
	"crypto/md5"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"hash"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

// verify computes the response of RFC 7616 3.4 from what was on the wire, and compares.
func verify(t *testing.T, req raw, field string, newHash func() hash.Hash, password, algorithm, qop string) {
	t.Helper()
	h := func(parts ...string) string {
		sum := newHash()
		sum.Write([]byte(strings.Join(parts, ":")))
		return hex.EncodeToString(sum.Sum(nil))
	}
	_, got := sipua.ParseAuth(req.h(field))
	equal(t, got.Get("algorithm"), algorithm)
	equal(t, got.Get("qop"), qop)
	a1 := h(got.Get("username"), "example.org", password)
	if strings.HasSuffix(algorithm, "-sess") {
		a1 = h(a1, got.Get("nonce"), got.Get("cnonce"))
	}
	a2 := strings.Fields(req.line())[:2]
	if qop == "auth-int" {
		a2 = append(a2, h(req.body()))
	}
	equal(t, got.Get("response"), h(a1, got.Get("nonce"), got.Get("nc"), got.Get("cnonce"), qop, h(a2...)))
}

func TestEveryKindOfDigest(t *testing.T) {
	for name, newHash := range map[string]func() hash.Hash{"MD5": md5.New, "sha-256": sha256.New, "SHA-512-256": sha512.New512_256} {
		for _, algorithm := range []string{name, name + "-sess"} {
			for offered, qop := range map[string]string{"auth-int,auth": "auth", "auth-conf, Auth-Int": "auth-int"} {
				// On UDP the large one is encoded twice, since it then goes by TCP.
				scenario(t, sipua.UDP, withPassword, func(p *peer) {
					done := p.do(sipua.NewRequest(sipua.MESSAGE, "sip:dispatch@example.org", text("a"), text("b")))
					p.reply(p.expect("MESSAGE"), "407 Who",
						fmt.Sprintf(`Proxy-Authenticate: Digest realm="example.org", nonce="n", algorithm=%s, qop="%s"`, algorithm, offered))
					for _, next := range []*sipua.Message{
						sipua.NewRequest(sipua.MESSAGE, "sip:dispatch@example.org"),
						sipua.NewRequest(sipua.MESSAGE, "sip:dispatch@example.org", text("a"), text(strings.Repeat("b", 2000))),
						nil,
					} {
						req := p.expect("MESSAGE")
						verify(p.t, req, "Proxy-Authorization", newHash, "open sesame", algorithm, qop)
						p.reply(req, "200 OK")
						done.must(p.t)
						if next != nil {
							done = p.do(next)
						}
					}
				})
			}
		}
	}
}

func TestUnanswerableChallengeIsNamed(t *testing.T) {
	for header, want := range map[string]string{
		`WWW-Authenticate: Digest realm="a", nonce="n", qop="auth-conf"`:     `qop "auth-conf"`,
		`WWW-Authenticate: Digest realm="a", nonce="n", algorithm=SHA-1`:     `algorithm "SHA-1"`,
		`WWW-Authenticate: Digest realm="a", nonce="n", algorithm=AKAv2-MD5`: `AKAv2-MD5 needs SIP.SIM`,
		`WWW-Authenticate: NTLM realm="a"`:                                   `scheme "NTLM"`,
		`Proxy-Authenticate: Digest realm="a", nonce="n"`:                    `no WWW-Authenticate`,
	} {
		scenario(t, sipua.TCP, withPassword, func(p *peer) {
			done := p.do(message("x"))
			p.reply(p.expect("MESSAGE"), "401 Unauthorized", header)
			err := done.failure()
			equal(p.t, sipua.StatusOf(err), 401)
			match(p.t, err.Error(), want)
		})
	}
}

// The SIM and its challenge are those of test set 1 of TS 35.208.
var testSet1 = `realm="example.org", nonce="` +
	base64.StdEncoding.EncodeToString(must(hex.DecodeString("23553cbe9637a89d218ae64dae47bf3555f328b43577b9b94a9ffac354dfafb3"))) + `"`

func testSIM() *sipua.AKA {
	k, op := must(hex.DecodeString("465b5ce8b199b49faa5f0a2ee238a6bc")), must(hex.DecodeString("cdc202d5123e20f62b6d676ac72cb318"))
	return &sipua.AKA{Private: "impi@example.org", SIM: must(ims.NewSoftSIM(ims.SoftSIMConfig{K: k, OP: op}))}
}

// The passwords of AKAv2 were computed from that set's RES, IK and CK with Python's hmac module, by RFC 4169 2.1.
func TestAKAVersions(t *testing.T) {
	for _, c := range []struct {
		algorithm, password string
		newHash             func() hash.Hash
	}{
		{"AKAv1-MD5", "\xa5\x42\x11\xd5\xe3\xba\x50\xbf", md5.New},
		{"AKAv2-MD5", "shzt3q8CWaZnCAWqs3WmEQ==", md5.New},
		{"AKAv2-SHA-256", "wpC+5dv/7kC35JEI2hluv8XcBd+vf8XcfedJBan1buk=", sha256.New},
	} {
		scenario(t, sipua.TCP, nil, func(p *peer) {
			done := start(func() (*sipua.Registration, error) {
				return p.a.Register(p.t.Context(), sipua.RegisterOptions{AKA: testSIM(), Body: twoParts})
			})
			p.reply(p.expect("REGISTER"), "401 Unauthorized",
				`WWW-Authenticate: Digest algorithm=AKAv1-MD5, qop="auth-int", `+testSet1,
				`WWW-Authenticate: Digest algorithm=`+c.algorithm+`, qop="auth-int", `+testSet1)
			req := p.expect("REGISTER")
			verify(p.t, req, "Authorization", c.newHash, c.password, c.algorithm, "auth-int")
			p.reply(req, "200 OK")
			registration := done.must(p.t)

			refreshed := run(func() error { return registration.Refresh(p.t.Context()) })
			req = p.expect("REGISTER")
			match(p.t, req.h("Authorization"), "nc=00000002")
			verify(p.t, req, "Authorization", c.newHash, c.password, c.algorithm, "auth-int")
			p.reply(req, "200 OK")
			refreshed.must(p.t)
		})
	}
}

func TestSIMChallengedForAPassword(t *testing.T) {
	scenario(t, sipua.TCP, nil, func(p *peer) {
		done := start(func() (*sipua.Registration, error) {
			return p.a.Register(p.t.Context(), sipua.RegisterOptions{AKA: testSIM()})
		})
		p.reply(p.expect("REGISTER"), "401 Unauthorized",
			`WWW-Authenticate: Digest algorithm=AKAv3-MD5, `+testSet1, `WWW-Authenticate: Digest `+testSet1)
		match(p.t, done.failure().Error(), `"AKAv3-MD5" is not supported.*MD5 needs SIP.Password`)
	})
}

func twoParts(context.Context) (mimebody.Body, error) {
	return mimebody.Body{text("a"), text("b")}, nil
}
