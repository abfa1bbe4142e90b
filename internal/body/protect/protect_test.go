package protect_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/body/protect"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlsec"
)

var (
	signOnly    = protect.Options{NoConfidentiality: true}
	encryptOnly = protect.Options{NoIntegrity: true}
	off         = protect.Options{NoConfidentiality: true, NoIntegrity: true}
	xmlKey      = xmlsec.NewKey(keyName, secret)
)

func TestRoundTrip(t *testing.T) {
	regroup := sample{name: "regroup", part: sipbody.Info{AssociatedGroup: group}.Part()}
	for _, s := range append(samples(), regroup) {
		for _, o := range []protect.Options{{}, signOnly, encryptOnly, off, {User: user, Derive: true}} {
			t.Run(fmt.Sprintf("%s/%v", s.name, o), func(t *testing.T) {
				before := bytes.Clone(s.part.Data)
				body := mimebody.Body{{Type: sipbody.TypeSDP, Data: []byte("v=0\r\n")}, s.part}
				sealed := must(keyed(t, o).Seal(body))
				if _, signed := sealed.Find("application/vnd.3gpp.mcptt-signed+xml"); signed == o.NoIntegrity {
					t.Errorf("has a signature part: %v", signed)
				}
				if s.name != "configuration" && !o.NoConfidentiality {
					for _, word := range sensitive {
						if bytes.Contains(sealed[1].Data, []byte(word)) {
							t.Errorf("%q is in clear in %s", word, sealed[1].Data)
						}
					}
				} else if !bytes.Equal(sealed[1].Data, before) {
					t.Errorf("changed to %s", sealed[1].Data)
				}
				opened, err := keyed(t, o).Open(must(mimebody.Decode(must(sealed.Encode()))))
				if err != nil {
					t.Fatal(err)
				}
				if len(opened) != 2 || !reflect.DeepEqual(opened[0], body[0]) || !bytes.Equal(opened[1].Data, before) {
					t.Errorf("opened as %q\nwant %s", opened, before)
				}
				if !reflect.DeepEqual(body[1], s.part) || !bytes.Equal(s.part.Data, before) {
					t.Error("Seal changed its argument")
				}
			})
		}
	}
}

func TestWireForm(t *testing.T) {
	sealed := must(keyed(t, protect.Options{}).Seal(mimebody.Body{infoPart(group), sipbody.ResourceList(user)}))
	for i, pattern := range []string{
		`<session-type>prearranged</session-type><mcptt-request-uri type="Encrypted">` +
			`<EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#" Type="http://www.w3.org/2001/04/xmlenc#Content">` +
			`<EncryptionMethod Algorithm="http://www.w3.org/2009/xmlenc11#aes128-gcm"/>.*<KeyName>Krz//g==</KeyName>`,
		`uri="sip:[-\w]+=*;iv=[-\w]{16};key-id=Krz__g==;alg=128-aes-gcm@mc1-encrypted.3gppnetwork.org"`,
		`<signatures xmlns="urn:3gpp:ns:mcpttSignedDoc:1.0"><Signature .*URI="cid:` + sealed[0].ID + `".*</Signature><Signature .*URI="cid:` + sealed[1].ID + `"`,
	} {
		if !regexp.MustCompile(pattern).Match(sealed[i].Data) {
			t.Errorf("part %d is %s\nwant %s", i, sealed[i].Data, pattern)
		}
	}
}

func TestRefer(t *testing.T) {
	list := must(sipbody.ReferList(referTarget()))
	check := func(t *testing.T, p *protect.Protector, b mimebody.Body) {
		t.Helper()
		opened, err := p.Open(b)
		if err != nil {
			t.Fatal(err)
		}
		got := must(sipbody.ParseReferList(opened[0].Data))[0]
		for i := range got.Body {
			got.Body[i].ID = ""
		}
		if !reflect.DeepEqual(got, referTarget()) {
			t.Errorf("opened as %q", got)
		}
	}
	for _, o := range []protect.Options{{}, signOnly, encryptOnly} {
		sealed := must(keyed(t, o).Seal(mimebody.Body{list}))
		if sealed[0].ID != list.ID || sealed[0].Disposition != "recipient-list" {
			t.Errorf("Refer-To would no longer point to %+v", sealed[0])
		}
		uri := must(sipbody.ParseResourceList(sealed[0].Data))[0]
		if !o.NoConfidentiality {
			uri = must(xmlsec.DecryptURI(uri, xmlKey))
		}
		inner := must(sipbody.ParseTarget(uri)).Body
		if _, signed := inner.Find(sipbody.TypeSigned); signed == o.NoIntegrity {
			t.Errorf("%+v: inner body signed: %v", o, signed)
		}
		if bytes.Contains(inner.Data(sipbody.TypeInfo), []byte(client)) != o.NoConfidentiality {
			t.Errorf("%+v: inner body is %q", o, inner)
		}
		check(t, keyed(t, o), sealed)
	}

	p := keyed(t, encryptOnly)
	target := referTarget()
	target.URI = must(xmlsec.EncryptURI(group, xmlKey))
	t.Run("clear body after an encrypted identity", func(t *testing.T) {
		wantRefusal(t, p, mimebody.Body{must(sipbody.ReferList(target))}, warning140)
	})
	t.Run("sealed body after an encrypted identity", func(t *testing.T) {
		target.Body = must(p.Seal(target.Body))
		check(t, p, mimebody.Body{must(sipbody.ReferList(target))})
	})
	t.Run("clear body inside an encrypted URI", func(t *testing.T) {
		check(t, p, mimebody.Body{sipbody.ResourceList(must(xmlsec.EncryptURI(must(referTarget().Encode()), xmlKey)))})
	})
	t.Run("bad inner signature", func(t *testing.T) {
		target := referTarget()
		target.Body = edit(t, must(keyed(t, signOnly).Seal(target.Body)), 1, "chat", "private")
		wantRefusal(t, keyed(t, off), mimebody.Body{must(sipbody.ReferList(target))}, warning139)
	})
	t.Run("nested", func(t *testing.T) {
		outer := must(sipbody.ReferList(sipbody.Target{URI: group, Body: mimebody.Body{list}}))
		if _, err := keyed(t, off).Open(mimebody.Body{outer}); err == nil || !strings.Contains(err.Error(), "another inside it") {
			t.Errorf("got %v", err)
		}
	})
}

func TestKeysOverlap(t *testing.T) {
	sealUnder := func(id uint32) mimebody.Body {
		p := protect.New(protect.Options{})
		if err := p.SetKey(id, bytes.Repeat([]byte{byte(id)}, 16)); err != nil {
			t.Fatal(err)
		}
		return must(p.Seal(mimebody.Body{infoPart(group)}))
	}
	var p protect.Protector
	expect := func(seals uint32, opens ...uint32) {
		t.Helper()
		for id := uint32(1); id <= 3; id++ {
			if _, err := p.Open(sealUnder(id)); (err == nil) != slices.Contains(opens, id) {
				t.Errorf("opening under key %d: %v", id, err)
			}
		}
		if sealed := must(p.Seal(mimebody.Body{infoPart(group)})); !bytes.Contains(sealed[0].Data, []byte(xmlsec.KeyName(seals))) {
			t.Errorf("not sealed under key %d: %s", seals, sealed[0].Data)
		}
	}
	use := func(set func(uint32, []byte) error, id uint32) {
		if err := set(id, bytes.Repeat([]byte{byte(id)}, 16)); err != nil {
			t.Fatal(err)
		}
	}
	use(p.SetKey, 1)
	expect(1, 1)
	use(p.AcceptKey, 2)
	expect(1, 1, 2)
	use(p.SetKey, 2)
	use(p.SetKey, 2)
	expect(2, 1, 2)
	if p.SetKey(3, []byte("short")) == nil || p.AcceptKey(3, nil) == nil {
		t.Error("a short key was taken")
	}
	expect(2, 1, 2)
	use(p.SetKey, 3)
	expect(3, 2, 3)
	p.Retire()
	expect(3, 3)
}

func TestKeyChangesWhileInUse(t *testing.T) {
	p := keyed(t, protect.Options{})
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			if _, err := p.Open(must(p.Seal(mimebody.Body{infoPart(group)}))); err != nil {
				t.Error(err)
			}
		})
	}
	if err := p.SetKey(1, []byte("fedcba9876543210")); err != nil {
		t.Error(err)
	}
	p.SetOptions(protect.Options{User: user})
	wg.Wait()
}

func TestOtherPartsNeedNoKey(t *testing.T) {
	var p protect.Protector
	b := mimebody.Body{{Type: "application/mikey", Data: []byte{1, 26}}, {Type: "application/reginfo+xml", Data: []byte("<reginfo/>")}}
	for _, pass := range []func(mimebody.Body) (mimebody.Body, error){p.Seal, p.Open} {
		if got, err := pass(b); err != nil || !reflect.DeepEqual(got, b) {
			t.Errorf("got %q, %v", got, err)
		}
	}
}

func TestMalformedPart(t *testing.T) {
	b := mimebody.Body{{Type: sipbody.TypeInfo, Data: []byte("<mcpttinfo>")}}
	if _, err := keyed(t, protect.Options{}).Seal(b); err == nil {
		t.Error("sealed")
	}
	_, err := keyed(t, off).Open(b)
	if refusal, ok := errors.AsType[*protect.Error](err); !ok || refusal.Status != 400 {
		t.Errorf("got %v", err)
	}
}

func TestSecurity(t *testing.T) {
	p := keyed(t, protect.Options{})
	clearBody := mimebody.Body{infoPart(group)}
	sealed := must(p.Seal(clearBody))
	other := must(p.Seal(mimebody.Body{infoPart(user)}))

	t.Run("no-key-no-fallback", func(t *testing.T) {
		if b, err := new(protect.Protector).Seal(clearBody); b != nil || !errors.Is(err, protect.ErrNoKey) {
			t.Errorf("got %q, %v", b, err)
		}
		wantRefusal(t, new(protect.Protector), sealed, warning139)
	})
	t.Run("unsigned-body", func(t *testing.T) {
		for _, s := range samples() {
			wantRefusal(t, p, must(p.Seal(mimebody.Body{s.part}))[:1], warning139, protect.ErrUnsigned)
		}
	})
	t.Run("clear-body", func(t *testing.T) {
		for _, s := range samples() {
			if !slices.Contains([]string{"settings", "filter", "command", "request", "configuration"}, s.name) {
				signed := must(keyed(t, signOnly).Seal(mimebody.Body{s.part}))
				wantRefusal(t, p, signed, warning140, protect.ErrClear)
			}
		}
	})
	t.Run("clear-selectors-by-option", func(t *testing.T) {
		lenient := keyed(t, protect.Options{ClearSelectors: true})
		for _, s := range samples() {
			signed := must(keyed(t, signOnly).Seal(mimebody.Body{s.part}))
			_, strictErr := p.Open(signed)
			if _, err := lenient.Open(signed); (err == nil) != (strictErr == nil || s.part.Type == sipbody.TypeXCAPDiff) {
				t.Errorf("%s: got %v", s.name, err)
			}
		}
	})
	t.Run("clear-value-beside-encrypted", func(t *testing.T) {
		for _, value := range []string{"<mcpttURI>sip:x@example.org</mcpttURI>", "sip:x@example.org"} {
			wantRefusal(t, keyed(t, encryptOnly), edit(t, sealed[:1], 0, "<EncryptedData", value+"<EncryptedData"), warning140)
		}
	})
	t.Run("changed-body", func(t *testing.T) {
		changed := edit(t, sealed, 0, "prearranged", "chat")
		wantRefusal(t, p, changed, warning139)
		wantRefusal(t, keyed(t, off), changed, warning139)
	})
	t.Run("changed-ciphertext", func(t *testing.T) {
		wantRefusal(t, keyed(t, encryptOnly), edit(t, sealed[:1], 0, "<CipherValue>", "<CipherValue>AAAA"), warning140)
		list := must(p.Seal(mimebody.Body{sipbody.ResourceList(user)}))
		wantRefusal(t, keyed(t, encryptOnly), edit(t, list[:1], 0, `"sip:`, `"sip:AAAA`), warning140)
	})
	t.Run("marked-but-not-encrypted", func(t *testing.T) {
		wantRefusal(t, keyed(t, off), edit(t, clearBody, 0, "Normal", "Encrypted"), warning140)
	})
	t.Run("wrong-key", func(t *testing.T) {
		for _, id := range []uint32{keyID, keyID + 1} {
			stranger := protect.New(protect.Options{})
			if err := stranger.SetKey(id, []byte("fedcba9876543210")); err != nil {
				t.Fatal(err)
			}
			wantRefusal(t, stranger, sealed, warning139)
			stranger.SetOptions(encryptOnly)
			wantRefusal(t, stranger, sealed[:1], warning140)
		}
	})
	t.Run("signature-covers-another-part", func(t *testing.T) {
		sameID, hidden := other[0], sealed[0]
		sameID.ID, hidden.Type = sealed[0].ID, "text/plain"
		for _, b := range []mimebody.Body{
			{other[0], sealed[0], sealed[1]},
			{sealed[0], other[0], sealed[1]},
			{other[0], sealed[1]},
			{sameID, sealed[0], sealed[1]},
			{sealed[0], sameID, sealed[1]},
			{hidden, sameID, sealed[1]},
			edit(t, mimebody.Body{other[0], sealed[1]}, 1, sealed[0].ID, other[0].ID),
		} {
			wantRefusal(t, p, b, warning139)
		}
	})
	t.Run("keys-do-not-print", func(t *testing.T) {
		printed := fmt.Sprintf("%v %+v %#v %s", p, p, p, must(json.Marshal(struct{ P any }{p})))
		for _, form := range []string{string(secret), "48 49 50", "0x30, 0x31"} {
			if strings.Contains(printed, form) {
				t.Errorf("printed %s", printed)
			}
		}
	})
}

func TestPeerQuirks(t *testing.T) {
	opensAs := func(t *testing.T, o protect.Options, b mimebody.Body, want string) {
		t.Helper()
		opened, err := keyed(t, o).Open(b)
		if err != nil || !bytes.Contains(opened[0].Data, []byte(want)) {
			t.Errorf("got %q, %v; want %s in it", opened, err, want)
		}
	}
	t.Run("derived-keys", func(t *testing.T) {
		sealed := must(keyed(t, protect.Options{User: user, Derive: true}).Seal(mimebody.Body{infoPart(group)}))
		opensAs(t, protect.Options{User: user}, sealed, group)
		wantRefusal(t, keyed(t, protect.Options{User: group}), sealed, warning139)
	})
	t.Run("protected-though-off", func(t *testing.T) {
		opensAs(t, off, must(keyed(t, protect.Options{}).Seal(mimebody.Body{infoPart(group)})), group)
	})
	t.Run("list-encrypted-as-content", func(t *testing.T) {
		for _, path := range [][]string{nil, {"list"}} {
			list := sipbody.ResourceList(user)
			root := must(xmldoc.Parse(list.Data)).Root()
			if err := xmlsec.EncryptContent(xmldoc.Child(root, path...), xmlKey); err != nil {
				t.Fatal(err)
			}
			opensAs(t, encryptOnly, mimebody.Body{{Type: list.Type, Data: xmldoc.Bytes(root)}}, string(list.Data))
		}
	})
	t.Run("whole-document-encrypted", func(t *testing.T) {
		holder := xmldoc.New("holder", "")
		holder.AddChild(must(xmldoc.Parse(infoPart(group).Data)).Root())
		if err := xmlsec.EncryptContent(holder, xmlKey); err != nil {
			t.Fatal(err)
		}
		part := mimebody.Part{Type: sipbody.TypeInfo, Data: xmldoc.Bytes(holder.ChildElements()[0])}
		opensAs(t, encryptOnly, mimebody.Body{part}, string(infoPart(group).Data))
	})
	t.Run("clear-tuple-id", func(t *testing.T) {
		pidf := func(id string) mimebody.Body {
			entity := must(xmlsec.EncryptURI(user, xmlKey))
			return mimebody.Body{xmlPart(sipbody.TypePIDF, `<presence entity="`+entity+`"><tuple id="`+id+`"/></presence>`)}
		}
		opensAs(t, encryptOnly, pidf("acD4rhU87bK"), user)
		wantRefusal(t, keyed(t, encryptOnly), pidf(user), warning140)
	})
	t.Run("content-id-is-a-url", func(t *testing.T) {
		sealed := must(keyed(t, protect.Options{}).Seal(mimebody.Body{infoPart(group)}))
		sealed[0].ID = "cid:" + sealed[0].ID
		opensAs(t, protect.Options{}, sealed, group)
	})
	t.Run("reference-without-uri", func(t *testing.T) {
		signatures := xmldoc.New("signatures", "urn:3gpp:ns:mcpttSignedDoc:1.0")
		if err := xmlsec.SignDetached(signatures, "", infoPart(group).Data, xmlKey); err != nil {
			t.Fatal(err)
		}
		signed := mimebody.Part{Type: sipbody.TypeSigned, Data: xmldoc.Bytes(signatures)}
		opensAs(t, signOnly, mimebody.Body{infoPart(group), signed}, group)
		wantRefusal(t, keyed(t, signOnly), mimebody.Body{infoPart(user), signed}, warning139)
	})
}

func FuzzOpen(f *testing.F) {
	p := keyed(f, protect.Options{})
	for _, s := range append(samples(), sample{part: must(sipbody.ReferList(referTarget()))}) {
		s.part.ID = "a@b"
		sealed := must(p.Seal(mimebody.Body{s.part}))
		f.Add(sealed[0].Type, sealed[0].Data, sealed[1].Data)
		f.Add(s.part.Type, s.part.Data, []byte(nil))
	}
	lenient := keyed(f, off)
	f.Fuzz(func(t *testing.T, mediaType string, data, signatures []byte) {
		b := mimebody.Body{{Type: mediaType, ID: "a@b", Data: data}, {Type: sipbody.TypeSigned, Data: signatures}}
		_, strictErr := p.Open(b)
		_, lenientErr := lenient.Open(b[:1])
		for _, err := range []error{strictErr, lenientErr} {
			if _, ok := errors.AsType[*protect.Error](err); err != nil && !ok {
				t.Errorf("%v carries no response", err)
			}
		}
	})
}

func BenchmarkInvite(b *testing.B) {
	p := keyed(b, protect.Options{})
	body := mimebody.Body{sipbody.Info{SessionType: sipbody.Prearranged, RequestURI: group, Client: client}.Part()}
	sealed := must(p.Seal(body))
	b.Run("seal", func(b *testing.B) {
		for b.Loop() {
			must(p.Seal(body))
		}
	})
	b.Run("open", func(b *testing.B) {
		for b.Loop() {
			must(p.Open(sealed))
		}
	})
}
