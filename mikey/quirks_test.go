package mikey

import (
	"bytes"
	"encoding/base64"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/crypto/eccsi"
	"github.com/mcpttgo/mcptt-go/internal/crypto/sakke"
)

const (
	sender    = "sip:dispatch@example.org"
	recipient = "sip:engine1@example.org"
	hexForm   = identityForm(1)
	textForm  = identityForm(2)
)

var (
	testTime       = time.Date(2030, 5, 17, 12, 0, 0, 0, time.UTC)
	testEncryption = must(sakke.NewMasterKey([]byte("a SAKKE master secret for tests")))
	testSigning    = must(eccsi.NewMasterKey([]byte("an ECCSI master secret for tests")))
	testDomain     = must(NewDomain(DomainConfig{"kms.example.org", 2592000, 0, testEncryption.Public().Bytes(), testSigning.Public().Bytes()}))
	testPeriod     = testDomain.Period(testTime)
	senderSet      = sync.OnceValue(func() *KeySet { return issue(sender, testPeriod, rawForm, rawForm) })
	recipientSet   = sync.OnceValue(func() *KeySet { return issue(recipient, testPeriod, rawForm, rawForm) })
)

func issue(uri string, period Period, receiverForm, signerForm identityForm) *KeySet {
	ids := testDomain.UID(uri, period).forms()
	ssk, pvt := testSigning.Issue(ids[signerForm])
	return must(NewKeySet(testDomain, KeyMaterial{uri, period, must(testEncryption.Issue(ids[receiverForm])), ssk, pvt}))
}

// draft is a message from sender to recipient that a test can bend before it is
// signed.
type draft struct {
	*message
	key *Key
}

func newDraft(key *Key) draft {
	return draft{must(parse(must(NewRing(senderSet()).Seal(key, recipient, SealOptions{Time: testTime})))), key}
}

func sign(unsigned []byte) []byte { return slices.Concat(unsigned, senderSet().signer.Sign(unsigned)) }

func (d draft) bytes() []byte { return sign(must(d.encode())) }

func (d draft) open(msg []byte) (*Key, error) {
	return NewRing(recipientSet()).Open(msg, d.key.Purpose(), sender, OpenOptions{})
}

func (d draft) opens(t *testing.T, msg []byte) *Key {
	t.Helper()
	key, err := d.open(msg)
	if err != nil {
		t.Fatal(err)
	}
	same(t, "ID", key.id, d.key.id)
	same(t, "key", must(key.value()), must(d.key.value()))
	return key
}

func (d draft) fails(t *testing.T, msg []byte, want error) {
	t.Helper()
	if key, err := d.open(msg); key != nil || !errors.Is(err, want) {
		t.Errorf("Open = %v, %v; want %v", key, err, want)
	}
}

// vector runs a message from the reference files that shows a quirk.
func vector(t *testing.T, file, name string) {
	t.Run(name, func(t *testing.T) {
		c := load[community](t, "community.json")
		messages := load[struct {
			Description remark
			Messages    []messageVector
		}](t, file).Messages
		v := messages[slices.IndexFunc(messages, func(v messageVector) bool { return v.Name == name })]
		users := slices.DeleteFunc(c.Users, func(u userVector) bool { return u.URI != v.ResponderURI })
		v.check(t, rings(t, c.kmsVector, users)[v.ResponderURI])
	})
}

func TestPeerQuirks(t *testing.T) {
	for name, test := range map[string]func(*testing.T){
		"identity-forms":         quirkIdentityForms,
		"leading-zeros":          quirkLeadingZeros,
		"signature-coverage":     quirkSignatureCoverage,
		"payload-order-and-maps": quirkLayout,
		"prf-0":                  quirkPRF,
		"hidden-identities":      quirkHidden,
		"gmk-of-another-period":  quirkPeriod,
		"key-parameter-framings": quirkParameters,
		"guk-id-salting":         quirkSalting,
		"binary-or-base64":       quirkEncodings,
		"degenerate-values":      quirkDegenerate,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t)
		})
	}
}

func quirkIdentityForms(t *testing.T) {
	for _, forms := range [][2]identityForm{{hexForm, hexForm}, {textForm, textForm}, {rawForm, hexForm}} {
		from, to := issue(sender, testPeriod, forms[0], forms[1]), issue(recipient, testPeriod, forms[0], forms[1])
		same(t, "forms learnt", [2]identityForm{to.receiverForm, to.signerForm}, forms)
		sent, msg, err := NewRing(from).Create(PCK, recipient, SealOptions{Time: testTime})
		same(t, "error", err, nil)
		same(t, "key", must(must(NewRing(to).Open(msg, PCK, sender, OpenOptions{})).value()), must(sent.value()))
	}
}

func quirkLeadingZeros(t *testing.T) {
	vector(t, "i_messages_quirks.json", "streamwide_w_unpadded")
	vector(t, "i_messages_quirks.json", "streamwide_h_short")

	ssv := sakke.SSV{56, 0} // found by trial
	_, startsWithZero, _ := testDomain.encryption.Encapsulate(recipientSet().uid[:], &ssv)
	same(t, "w starts with zero", startsWithZero, true)
	awkward := newKey(1<<purposeShift, ssv, random(16))
	d := newDraft(awkward)
	d.opens(t, d.bytes())
	next := awkward
	draw := func() (key *Key) {
		key, next = next, NewKey(PCK)
		return key
	}
	key, msg, err := NewRing(senderSet()).create(draw, recipient, SealOptions{Time: testTime})
	if err != nil || key == awkward {
		t.Fatalf("Create kept a key whose w starts with zero (%v)", err)
	}
	draft{key: key}.opens(t, msg)
}

func quirkSignatureCoverage(t *testing.T) {
	d := newDraft(NewKey(CSK))
	body := d.signed[:len(d.signed)-2]
	same(t, "SIGN header", d.signed[len(body):], []byte{0x20, 129})
	same(t, "header is signed", testDomain.signing.Verify(senderSet().uid[:], d.signed, d.signature), nil)
	d.opens(t, slices.Concat(d.signed, senderSet().signer.Sign(body)))
	d.opens(t, sign(slices.Concat(body, []byte{0x20, 32})))
}

func quirkLayout(t *testing.T) {
	d := newDraft(NewKey(PCK))
	id := d.key.id.Bytes()
	idr := func(next, role byte, name string) []byte {
		return append([]byte{next, role, 1, 0, byte(len(name))}, name...)
	}
	seconds := []byte{0xF5, 0x3A, 0x4B, 0xC0}
	same(t, "what is sent", d.signed, slices.Concat(
		[]byte{1, 26, 5, 1}, id, []byte{0, 1},
		[]byte{11, 0}, seconds, []byte{0, 0, 0, 0},
		[]byte{14, 16}, d.rand,
		idr(14, 1, sender), idr(14, 2, recipient), idr(14, 6, "kms.example.org"), idr(26, 7, "kms.example.org"),
		[]byte{4, 1, 2, 1, 17}, d.encapsulated,
		[]byte{0x20, 129}))

	for _, sessions := range [][]byte{
		{1, 0, 0, 1, 2, 3, 4, 0, 0, 0, 0},
		{0, 2},
		{2, 2, 0, 0, 0x81, 0, 0, 4, 1, 2, 3, 4, 0, 1, 0, 0, 0, 0, 1, 9},
	} {
		d.opens(t, sign(slices.Concat(
			[]byte{1, 26, 26, 0x81}, id, sessions,
			[]byte{10, 1, 2, 1, 17}, d.encapsulated,
			[]byte{21, 0, 0, 0, 3, 0, 1, 6},
			[]byte{14, 0, 0, 2, 'v', '1'},
			idr(14, 6, "kms.example.org\x00"), idr(14, 2, recipient), idr(11, 1, string(senderSet().uid[:])),
			[]byte{5, 16}, d.rand,
			[]byte{4, 3}, seconds,
			[]byte{0x20, 129})))
	}
}

// The expected values are from OpenSSL's TLS1-PRF with SHA-1, which is the same
// function.
func quirkPRF(t *testing.T) {
	d := newDraft(must(ImportKey(0x21234567, []byte("0123456789abcdef"), []byte("fedcba9876543210"))))
	d.prf = prfSHA1
	got := must(d.opens(t, d.bytes()).FloorControl())
	same(t, "key", base64.StdEncoding.EncodeToString(got.Key), "7McotUywo105zgKseDT5UA==")
	same(t, "salt", base64.StdEncoding.EncodeToString(got.Salt), "Z3s/+dYd/MbiBnd+")
}

func quirkHidden(t *testing.T) {
	d := newDraft(NewKey(PCK))
	d.sender = party{senderSet().uid[:], true, testDomain.uri}
	d.recipient = party{recipientSet().uid[:], true, testDomain.uri}
	d.opens(t, d.bytes())
	other := testDomain.UID("sip:medic2@example.org", testPeriod)
	d.sender.id = other[:]
	d.fails(t, d.bytes(), ErrSignature)
	d.sender.id, d.recipient.id = senderSet().uid[:], other[:]
	d.fails(t, d.bytes(), ErrNoKeySet)
}

func quirkPeriod(t *testing.T) {
	d := newDraft(NewKey(GMK))
	d.created = testDomain.PeriodStart(testPeriod + 1)
	ring := NewRing(issue(recipient, testPeriod+1, rawForm, rawForm), recipientSet())
	for _, to := range []party{d.recipient, {recipientSet().uid[:], true, testDomain.uri}} {
		d.recipient = to
		same(t, "ID", must(ring.Open(d.bytes(), GMK, sender, OpenOptions{})).id, d.key.id)
	}
}

func quirkParameters(t *testing.T) {
	d := newDraft(NewKey(GMK))
	value := must(d.key.value())
	protect := func(plaintext []byte) []byte {
		header := slices.Concat([]byte{0x0A}, make([]byte, 10), []byte{1}, random(16), d.bundle.Bytes())
		sealed := must(parameterCipher(&value, d.bundle.Bytes())).Seal(nil, header[12:28], plaintext, header)
		return slices.Concat(header, []byte{0, 0, byte(len(sealed))}, sealed)
	}
	for status := range byte(2) {
		content := []byte{0, 0, 0, 0, status, 0, 0, 0, 0, 9, 1, 0, 0, 0, 0, 0, 2, 'h', 'q', 0, 1, 0}
		for _, d.parameters = range [][]byte{protect(append([]byte{0x79, 0, 22}, content...)), protect(content), content} {
			key := d.opens(t, d.bytes())
			same(t, "parameters", key.Parameters(), Parameters{
				Activation: time.Unix(9, 0).UTC(), Expiry: time.Unix(1<<32, 0).UTC(), Revoked: status == 0, Name: "hq",
			})
			_, err := key.GroupSpeech(0)
			same(t, "refused as revoked", errors.Is(err, ErrRevoked), status == 0)
		}
	}
	d.parameters = protect([]byte{0, 0, 0, 0, 1})
	d.fails(t, d.bytes(), ErrDecrypt)
	d.parameters = protect(make([]byte, 17))
	d.parameters[1] ^= 1
	d.fails(t, d.bytes(), ErrDecrypt)
}

func quirkSalting(t *testing.T) {
	d := newDraft(must(ImportKey(0x01234567, []byte("0123456789abcdef"), []byte("fedcba9876543210"))))
	same(t, "CSB ID", d.bundle, 0x052EE856)
	key := d.opens(t, d.bytes())
	same(t, "talker's MKI", must(key.GroupSpeech(key.UserKeyID(sender))).MKI, append(key.id.Bytes(), KeyID(0x08C4EF06).Bytes()...))
}

func quirkEncodings(t *testing.T) {
	d := newDraft(NewKey(CSK))
	msg := d.bytes()
	for !bytes.ContainsAny(msg[len(msg)-1:], " \t\r\n") {
		set := *senderSet()
		ssk, pvt := testSigning.Issue(set.uid[:])
		set.signer, _, _ = eccsi.NewSigningKey(testDomain.signing, ssk, pvt, set.uid[:])
		msg = slices.Concat(d.signed, set.signer.Sign(d.signed))
	}
	text := base64.StdEncoding.EncodeToString(msg)
	for _, form := range []string{string(msg), string(msg) + "\r\n", text, "mikey " + text, " " + text[:76] + "\r\n" + text[76:] + "\r\n"} {
		d.opens(t, []byte(form))
	}
}

func quirkDegenerate(t *testing.T) {
	vector(t, "i_messages_invalid.json", "r_plus_order_2_point")
	d := newDraft(NewKey(PCK))
	d.fails(t, slices.Concat(d.signed, make([]byte, 64), d.signature[64:]), ErrSignature)
	clear(d.encapsulated[1:sakke.PointSize]) // (0, 0) has order 2
	d.fails(t, d.bytes(), ErrDecrypt)
}
