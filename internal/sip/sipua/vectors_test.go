package sipua

import (
	"encoding/hex"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

// The values are those of RFC 7616 3.9.1.
func TestDigestVectors(t *testing.T) {
	for algorithm, response := range map[string]string{
		"MD5":     "8ca523f5e9506fed4657c9700eebdbec",
		"SHA-256": "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1",
	} {
		ch, err := parseChallenge(`Digest realm="http-auth@example.org", qop="auth, auth-int", ` +
			`nonce="7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v", algorithm=` + algorithm)
		if err != nil {
			t.Fatal(err)
		}
		k := newAnswer(ch, "Mufasa", "Circle of Life")
		k.cnonce = "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ"
		got, err := k.header(NewRequest("GET", "/dir/index.html"))
		if err != nil || !strings.Contains(got, response) {
			t.Errorf("%s: got %s, %v", algorithm, got, err)
		}
	}
}

// IK and CK are those of test set 1 of TS 35.208. They were masked with Python's hmac module, by RFC 4169 2.2.
func TestSessionKeys(t *testing.T) {
	const ik, ck = "f769bcd751044604127672711c6d3441", "b40ba9a3c58b2a05bbf0d987b21bf8cb"
	both, _ := hex.DecodeString(ik + ck)
	for name, want := range map[string]string{
		"AKAv1-MD5":     ik + ck,
		"AKAv2-SHA-256": ik + ck,
		"AKAv2-MD5":     "81905d9d7ab8cce8b7884d599d5e6a18" + "235bedbfc6b418b8f04a63a41d31ac62",
	} {
		alg, _ := parseAlgorithm(name)
		keys := sessionKeys(alg, ims.Answer{IK: both[:16], CK: both[16:]})
		if got := hex.EncodeToString(keys.IK) + hex.EncodeToString(keys.CK); got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
}
