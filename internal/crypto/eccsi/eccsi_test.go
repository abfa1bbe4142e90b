package eccsi

import (
	"bytes"
	"crypto/elliptic"
	"encoding/hex"
	"encoding/json"
	"slices"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
)

// The example of RFC 6507 appendix A.
var (
	rfcID      = []byte("2011-02\x00tel:+447700900123\x00")
	rfcMessage = []byte("message\x00")
	rfcMaster  = must(NewMasterKey(unhex("012345")))
	rfcSSK     = unhex("23f374ae1f4033f3e9dbddaaef20f4cf0b86bbd5a138a5ae9e7e006b34489a0d")
	rfcHS      = unhex("490f3febbc1c902f6289723d7f8cbf79db88930849d19f38f0295b5c276c14d1")
	rfcR       = unhex("269d4c8fdeb66a74e4ef8c0d5dcc597ddfe6029c2affc4936008cd2cc1045d81")
	rfcS       = unhex("e09b528d0ef8d6df1aa3ecbf80110cfcec9fc68252cebb679f4134846940ccfd")
	rfcKPAK    = unhex("" +
		"0450d4670bde75244f28d2838a0d25558a7a72686d4522d4c8273fb6442aebfa" +
		"93dbdd37551afd263b5dfd617f3960c65a8c298850ff99f20366dce7d4367217" +
		"f4")
	rfcPVT = unhex("" +
		"04758a142779be89e829e71984cb40ef758cc4ad775fc5b9a3e1c8ed52f6fa36" +
		"d9a79d247692f4eda3a6bdab77d6aa6474a464ae4934663c5265ba7018ba091f" +
		"79")
)

func unhex(s string) []byte { return must(hex.DecodeString(s)) }

func number(s string) scalar {
	n, _ := parseScalar(unhex(s))
	return n
}

func same(t *testing.T, what string, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Errorf("%s = %x, want %x", what, got, want)
	}
}

func signingKey(t testing.TB, kms *PublicKey, ssk, pvt, id []byte) *SigningKey {
	t.Helper()
	key, index, err := NewSigningKey(kms, ssk, pvt, []byte("another"), id)
	if err != nil || index != 1 {
		t.Fatalf("NewSigningKey: index %d, %v", index, err)
	}
	return key
}

func TestRFC6507(t *testing.T) {
	same(t, "KPAK", rfcMaster.Public().Bytes(), rfcKPAK)
	ssk, pvt, _ := rfcMaster.issue(rfcID, number("023456"))
	same(t, "SSK", ssk, rfcSSK)
	same(t, "PVT", pvt, rfcPVT)
	key := signingKey(t, rfcMaster.Public(), ssk, pvt, rfcID)
	same(t, "HS", key.hs[:], rfcHS)
	signature, _ := key.sign(rfcMessage, number("034567"))
	same(t, "signature", signature, slices.Concat(rfcR, rfcS, rfcPVT))
	if err := must(ParsePublicKey(rfcKPAK)).Verify(rfcID, rfcMessage, signature); err != nil {
		t.Error(err)
	}
}

func TestSignaturesFromNonces(t *testing.T) {
	var community struct {
		KPAK  string
		Users []struct{ UID, SSK, PVT, HS string }
	}
	var cases struct {
		ECCSI []struct{ Name, UID, Message, J, Signature string }
	}
	if json.Unmarshal(reftest.Read(t, "vectors/mikey/community.json"), &community) != nil ||
		json.Unmarshal(reftest.Read(t, "vectors/mikey/primitives.json"), &cases) != nil || len(cases.ECCSI) == 0 {
		t.Fatal("cannot read the vectors")
	}
	keys := map[string]*SigningKey{}
	for _, u := range community.Users {
		keys[u.UID] = signingKey(t, must(ParsePublicKey(unhex(community.KPAK))), unhex(u.SSK), unhex(u.PVT), unhex(u.UID))
		same(t, "HS", keys[u.UID].hs[:], unhex(u.HS))
	}
	for _, c := range cases.ECCSI {
		signature, _ := keys[c.UID].sign(unhex(c.Message), number(c.J))
		same(t, c.Name, signature, unhex(c.Signature))
	}
}

func TestFreshKeys(t *testing.T) {
	master := GenerateMasterKey()
	ssk, pvt := master.Issue(rfcID)
	key := signingKey(t, master.Public(), ssk, pvt, rfcID)
	first, second := key.Sign(rfcMessage), key.Sign(rfcMessage)
	if bytes.Equal(first[:scalarSize], second[:scalarSize]) {
		t.Error("two signatures share a nonce")
	}
	if err := master.Public().Verify(rfcID, rfcMessage, first); err != nil {
		t.Error(err)
	}
	if master.Public().Verify([]byte("another"), rfcMessage, first) == nil || rfcMaster.Public().Verify(rfcID, rfcMessage, first) == nil {
		t.Error("the signature fits another identity or KMS")
	}
}

var (
	zero       = make([]byte, scalarSize)
	groupOrder = elliptic.P256().Params().N.Bytes()
	offCurve   = slices.Concat(rfcPVT[:pointSize-1], []byte{0})
)

func TestBadSignatures(t *testing.T) {
	for name, signature := range map[string][]byte{
		"r = s = 0":     slices.Concat(zero, zero, rfcPVT),
		"r = 0":         slices.Concat(zero, rfcS, rfcPVT),
		"s = 0":         slices.Concat(rfcR, zero, rfcPVT),
		"s = q":         slices.Concat(rfcR, groupOrder, rfcPVT),
		"r = q":         slices.Concat(groupOrder, rfcS, rfcPVT),
		"PVT off curve": slices.Concat(rfcR, rfcS, offCurve),
		"another PVT":   slices.Concat(rfcR, rfcS, rfcKPAK),
		"neutral PVT":   slices.Concat(rfcR, rfcS, []byte{0}),
		"empty":         nil,
	} {
		if rfcMaster.Public().Verify(rfcID, rfcMessage, signature) == nil {
			t.Errorf("%s: accepted", name)
		}
	}
}

func TestBadKeys(t *testing.T) {
	for name, key := range map[string][2][]byte{
		"SSK = 0":       {zero, rfcPVT},
		"SSK = q":       {groupOrder, rfcPVT},
		"long SSK":      {rfcPVT, rfcPVT},
		"another SSK":   {rfcS, rfcPVT},
		"PVT off curve": {rfcSSK, offCurve},
		"neutral PVT":   {rfcSSK, {0}},
	} {
		if _, _, err := NewSigningKey(rfcMaster.Public(), key[0], key[1], rfcID); err == nil {
			t.Errorf("%s: accepted", name)
		}
	}
	if _, err := NewMasterKey(zero); err == nil {
		t.Error("KSAK = 0: accepted")
	}
}

func FuzzVerify(f *testing.F) {
	f.Add(rfcMessage, slices.Concat(rfcR, rfcS, rfcPVT))
	f.Add(rfcMessage, slices.Concat(zero, zero, rfcPVT))
	f.Fuzz(func(t *testing.T, message, signature []byte) {
		if rfcMaster.Public().Verify(rfcID, message, signature) == nil && !bytes.Equal(message, rfcMessage) {
			t.Fatal("forged a signature")
		}
	})
}

func BenchmarkSign(b *testing.B) {
	key := signingKey(b, rfcMaster.Public(), rfcSSK, rfcPVT, rfcID)
	for b.Loop() {
		key.Sign(rfcMessage)
	}
}

func BenchmarkVerify(b *testing.B) {
	signature := slices.Concat(rfcR, rfcS, rfcPVT)
	for b.Loop() {
		if err := rfcMaster.Public().Verify(rfcID, rfcMessage, signature); err != nil {
			b.Fatal(err)
		}
	}
}
