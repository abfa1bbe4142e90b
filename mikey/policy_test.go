package mikey

import (
	"encoding/hex"
	"errors"
	"strings"
	"testing"
)

// gcm is the start of each table of TS 33.180 annex E, as type, length and value.
const gcm = "000106 010110 04010c 050100 060100 140110 "

func srtpPolicy(number uint8, parameters string) policyPayload {
	return policyPayload{number, protocolSRTP, must(hex.DecodeString(strings.ReplaceAll(parameters, " ", "")))}
}

func rocRatesOf(key *Key) (rates [2]uint16) {
	switch key.Purpose() {
	case GMK:
		rates[0] = must(key.GroupSpeech(0)).ROCRate
	case PCK:
		caller, callee, _ := key.PrivateSpeech()
		rates = [2]uint16{caller.ROCRate, callee.ROCRate}
	default:
		rates[0] = must(key.FloorControl()).ROCRate
	}
	return rates
}

func TestPoliciesThatAreObeyed(t *testing.T) {
	t.Parallel()
	drafts := map[Purpose]draft{GMK: newDraft(NewKey(GMK)), PCK: newDraft(NewKey(PCK)), CSK: newDraft(NewKey(CSK))}
	one := func(parameters string) []policyPayload { return []policyPayload{srtpPolicy(0, parameters)} }
	counterMode, withROC := srtpPolicy(1, "000101"), srtpPolicy(2, gcm+"020104 0d020010")
	for name, c := range map[string]struct {
		purpose  Purpose
		sessions []cryptoSession
		policies []policyPayload
		want     [2]uint16
	}{
		"no policy for a GMK":            {GMK, nil, nil, [2]uint16{1}},
		"no policy for a PCK":            {PCK, nil, nil, [2]uint16{}},
		"an empty policy":                {GMK, nil, one(""), [2]uint16{1}},
		"the GMK's table":                {GMK, nil, one(gcm + "020104 0d0101 120104 130100"), [2]uint16{1}},
		"no ROC":                         {GMK, nil, one(gcm), [2]uint16{}},
		"the specific algorithm counts":  {GMK, nil, one(gcm + "020101 0b010a 0e0104 120104 0d020100"), [2]uint16{256}},
		"SRTCP is no matter for a GMK":   {GMK, nil, one(gcm + "020104 080100 0f0101"), [2]uint16{1}},
		"the GMK's table for a PCK":      {PCK, nil, one(gcm + "020104 120104 130100"), [2]uint16{1, 1}},
		"the GMK's table for a CSK":      {CSK, nil, one(gcm + "020104 120104 130100"), [2]uint16{}},
		"a choice":                       {GMK, []cryptoSession{{4, []uint8{1, 2}}}, []policyPayload{counterMode, withROC}, [2]uint16{16}},
		"video has another":              {GMK, []cryptoSession{{5, []uint8{1}}}, []policyPayload{counterMode}, [2]uint16{1}},
		"each direction has its own one": {PCK, []cryptoSession{{0, []uint8{0}}, {1, []uint8{2}}}, append(one(gcm), withROC), [2]uint16{0, 16}},
	} {
		t.Run(name, func(t *testing.T) {
			d := drafts[c.purpose]
			d.sessions, d.policies = c.sessions, c.policies
			key := d.opens(t, d.bytes())
			same(t, "the ROC rates", rocRatesOf(key), c.want)
			passedOn := must(NewRing(senderSet()).Seal(key, recipient, SealOptions{Time: testTime}))
			same(t, "the ROC rates of the key, passed on", rocRatesOf(d.opens(t, passedOn)), c.want)
		})
	}
}

func TestPoliciesThatAreRefused(t *testing.T) {
	t.Parallel()
	both := map[string]string{
		"000101":        "encryption algorithm (parameter 0) is 1 (AES-CM), and only 6 (AES-GCM)",
		"000100":        "is 0 (NULL)",
		"000106 010120": "session encryption key length (parameter 1) is 32",
		"04010e":        "session salt key length (parameter 4) is 14",
		"050101":        "SRTP PRF (parameter 5) is 1",
		"060400010000":  "key derivation rate (parameter 6) is 65536",
		"0c0104":        "SRTP prefix length (parameter 12) is 4",
		"140108":        "AEAD authentication tag length (parameter 20) is 8",
		gcm + "020101":  "authentication algorithm (parameter 2) is 1 (HMAC-SHA-1)",
		gcm + "0b010a":  "authentication tag length (parameter 11) is 10",
		gcm + "000101":  "is both 6 and 1",
		"630107":        "parameter 99, with the value 0x07, is unknown",
		"0002":          "cut short",
		"0000":          "has 0 octets",
	}
	speech := map[string]string{
		"070100":          "SRTP encryption (parameter 7) is 0 (off)",
		"0e0103":          "SRTP authentication algorithm (parameter 14) is 3 (RCCm2)",
		"020104 0d020000": "ROC transmission rate (parameter 13) is 0",
		"020104 12010e":   "SRTP authentication tag length (parameter 18) is 14",
	}
	control := map[string]string{"080100": "SRTCP encryption (parameter 8) is 0 (off)", "13010a": "SRTCP authentication tag length (parameter 19) is 10"}
	for purpose, own := range map[Purpose]map[string]string{GMK: speech, PCK: speech, CSK: control} {
		d := newDraft(NewKey(purpose))
		for _, cases := range []map[string]string{both, own} {
			for parameters, want := range cases {
				d.policies = []policyPayload{srtpPolicy(0, parameters)}
				if _, err := d.rocRates(); err == nil || !strings.Contains(err.Error(), want) {
					t.Errorf("a %v with %s: got %v, want %q", purpose, parameters, err, want)
				}
			}
		}
		d.policies = []policyPayload{srtpPolicy(0, "000101")}
		if _, err := d.open(d.bytes()); !errors.Is(err, ErrPolicy) || !strings.Contains(err.Error(), "AES-CM") {
			t.Errorf("opening a %v: %v", purpose, err)
		}
	}
}

func TestRevocationNeedsNoUsablePolicy(t *testing.T) {
	t.Parallel()
	key := NewKey(GMK)
	d := draft{must(parse(must(NewRing(senderSet()).Seal(key, recipient, SealOptions{Time: testTime, Parameters: &Parameters{Revoked: true}})))), key}
	d.policies = []policyPayload{srtpPolicy(0, "000101")}
	same(t, "Revoked", must(d.open(d.bytes())).Parameters().Revoked, true)
}

// The octets are those of RFC 6043 6.1.1, RFC 3830 6.10 and TS 33.180 table E.2.2-1.
func TestStatedPolicy(t *testing.T) {
	t.Parallel()
	sealed := must(NewRing(senderSet()).Seal(NewKey(GMK), recipient, SealOptions{Time: testTime, StatePolicy: true}))
	same(t, "HasPolicy", must(Inspect(sealed)).HasPolicy, true)
	msg := hex.EncodeToString(sealed)
	same(t, "the map", msg[16:34], "0102"+"04000100"+"0000"+"00")
	payload := strings.ReplaceAll("1a 00 00 001f 000106 010110 020104 04010c 050100 060100 0d020001 120104 130100 140110", " ", "")
	if !strings.Contains(msg, payload) {
		t.Errorf("the message lacks %s: %s", payload, msg)
	}
}

func TestPolicyThatTheMapDoesNotLeadToIsNotOverlooked(t *testing.T) {
	t.Parallel()
	d := newDraft(NewKey(GMK))
	d.policies = []policyPayload{srtpPolicy(0, "000101")}
	for _, sessions := range [][]cryptoSession{{{4, nil}}, {{4, []uint8{9}}}, {{5, nil}}} {
		d.sessions = sessions
		if _, err := d.rocRates(); err == nil {
			t.Errorf("AES-CM passes with the map %v", sessions)
		}
	}
}
