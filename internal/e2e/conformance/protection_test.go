package conformance

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"regexp"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// The client and the simulator share their XML security, so the checks here do it again from TS 33.180 9.3.

const (
	nsSignature  = "http://www.w3.org/2000/09/xmldsig#"
	algHMAC      = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"
	algCanonical = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
	gcmNonceSize = 12
)

var (
	keyName      = regexp.MustCompile(`KeyName>([^<\s]+)</|;key-id=([^;]+);`)
	encryptedURI = regexp.MustCompile(`sip:([\w=+/-]+);iv=([^;]+);key-id=[^;]+;alg=128-aes-gcm@[\w.-]+`)

	// sensitive are the elements of these cases' messages that TS 24.379 F.1.3 and F.3.3 have encrypted.
	sensitive = []string{
		"mcptt-access-token", "mcptt-request-uri", "mcptt-client-id", "emergency-ind", "alert-ind", "imminentperil-ind",
		"longitude", "latitude",
	}
)

// unbase64 reads either alphabet. What cannot be read then fails to decrypt or to match.
func unbase64(text string) []byte {
	data, _ := base64.StdEncoding.DecodeString(strings.NewReplacer("-", "+", "_", "/").Replace(strings.TrimSpace(text)))
	return data
}

func mac(key, data []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(data)
	return h.Sum(nil)
}

// xmlKey derives one of user A's XML keys from a CSK (TS 33.180 F.1.4): fc is 0x51 to encrypt, and 0x52 to sign.
func (s *script) xmlKey(csk *mikey.Key, fc byte) []byte {
	input := []byte{fc}
	for _, p := range [][]byte{[]byte(userA), csk.ID().Bytes()} {
		input = binary.BigEndian.AppendUint16(append(input, p...), uint16(len(p)))
	}
	return mac(must(csk.Secret())(s), input)[16:]
}

// csk returns the key that user A and a server should use in a message: the last that either has sent to the other.
func (s *script) csk(m message) *mikey.Key {
	peer := func(m message) string {
		switch m.Server {
		case mcptttest.ServerCMS:
			return cms
		case mcptttest.ServerGMS:
			return gms
		default:
			return server
		}
	}
	for _, earlier := range slices.Backward(s.Messages()[:m.Index+1]) {
		data := []byte(earlier.Text(typeMIKEY))
		summary, err := mikey.Inspect(data)
		if err != nil || summary.Purpose != mikey.CSK || earlier.User != userA || peer(earlier) != peer(m) {
			continue
		}
		from, to := userA, peer(m)
		if earlier.ToClient {
			from, to = to, from
		}
		if s.csks[summary.KeyID] == nil {
			s.csks[summary.KeyID], _ = must(s.net.IdentityKeys(to))(s).Open(data, mikey.CSK, from, mikey.OpenOptions{}) // or it is no key
		}
		if key := s.csks[summary.KeyID]; key != nil {
			return key
		}
	}
	s.t.Fatalf("no CSK that opens has passed between user A and %s before %v", peer(m), m)
	return nil
}

// protected checks that each XML part of a message is encrypted and signed under the CSK
// in force, and that no user, group or client is named in clear (TS 24.379 6.6).
func (v verdict) protected(m message) {
	v.holds("the body of "+m.String()+" opens", len(m.Body) > 0)
	csk := v.s.csk(m)
	v.under(m, csk.ID())
	var signatures string
	if i := slices.IndexFunc(m.WireBody, func(p mcptttest.Part) bool { return p.Type == typeSigned }); i >= 0 {
		signatures = string(m.WireBody[i].Data)
	}
	for _, p := range m.WireBody {
		if !strings.HasSuffix(p.Type, "+xml") || p.Type == typeSigned {
			continue
		}
		v.signed(p, signatures, v.s.xmlKey(csk, 0x52))
		v.encrypted(string(p.Data), v.s.xmlKey(csk, 0x51))
		if p.Type != typeSettings { // whose <entity> TS 24.379 4.8 leaves in clear
			v.equal("the client's ID is in clear in "+p.Type, bytes.Contains(p.Data, []byte(v.s.ue.ID())), false)
		}
	}
	for _, name := range []string{"engine1", "dispatch", "medic2", "fire", "chat", "commander"} {
		inClear := bytes.Contains(m.Wire, []byte(name+"@")) || bytes.Contains(m.Wire, []byte(name+"%40"))
		v.equal(name+" is in clear in "+m.String(), inClear, false)
	}
}

// signed checks the digest of a part, and the HMAC over it (TS 33.180 9.3.5).
func (v verdict) signed(p mcptttest.Part, signatures string, key []byte) {
	reference := parse(signatures).FindElement(
		"/signatures[namespace-uri()='urn:3gpp:ns:mcpttSignedDoc:1.0']/Signature/SignedInfo/Reference[@URI='cid:" + p.ID + "']")
	v.holds(p.Type+" is signed", reference != nil)
	if reference == nil {
		return
	}
	signature := etree.NewDocumentWithRoot(reference.Parent().Parent().Copy())
	signedInfo := etree.NewDocumentWithRoot(reference.Parent().Copy())
	signedInfo.Root().CreateAttr("xmlns", nsSignature)
	signedInfo.WriteSettings = etree.WriteSettings{CanonicalEndTags: true, CanonicalText: true, CanonicalAttrVal: true}
	digest := sha256.Sum256(p.Data)
	v.xml(must(signature.WriteToString())(v.s),
		"/Signature/SignedInfo/CanonicalizationMethod/@Algorithm", algCanonical,
		"/Signature/SignedInfo/SignatureMethod/@Algorithm", algHMAC,
		"/Signature/SignedInfo/Reference/DigestValue", base64.StdEncoding.EncodeToString(digest[:]),
		"/Signature/SignatureValue", base64.StdEncoding.EncodeToString(mac(key, must(signedInfo.WriteToBytes())(v.s))))
}

// encrypted checks that a document's sensitive elements are encrypted, and that
// those and its encrypted URIs open under a key (TS 33.180 9.3.4.2, 9.3.4.3).
func (v verdict) encrypted(document string, key []byte) {
	gcm := must(cipher.NewGCM(must(aes.NewCipher(key))(v.s)))(v.s)
	open := func(what string, sealed []byte) string {
		v.holds(what+" has an IV", len(sealed) > gcmNonceSize)
		if len(sealed) <= gcmNonceSize {
			return ""
		}
		v.s.ivs.check(v, sealed)
		plain, err := gcm.Open(nil, sealed[:gcmNonceSize], sealed[gcmNonceSize:], nil)
		v.succeeds("decrypting "+what, err)
		return string(plain)
	}
	for _, name := range sensitive {
		const data = "/EncryptedData[namespace-uri()='http://www.w3.org/2001/04/xmlenc#']"
		if values(document, "//"+name) != "" {
			v.xml(document, "//"+name+"/@type", "Encrypted", "//"+name+data+"/EncryptionMethod/@Algorithm", "http://www.w3.org/2009/xmlenc11#aes128-gcm")
			open("<"+name+">", unbase64(values(document, "//"+name+data+"/CipherData/CipherValue")))
		}
	}
	for _, found := range encryptedURI.FindAllStringSubmatch(document, -1) {
		uri := open("a URI", append(unbase64(found[2]), unbase64(found[1])...))
		if strings.Contains(uri, "body=") { // the entry of a REFER, which holds bodies of its own
			_, nested := v.s.entry(uri)
			for mediaType, text := range nested {
				if mediaType != typeSDP {
					v.encrypted(text, key)
				}
			}
		}
	}
}

// ivs are the ciphertexts of a case by their initialisation vectors.
type ivs map[string]string

// check fails if two ciphertexts share a vector, which breaks AES-GCM. A message may be checked twice.
func (seen ivs) check(v verdict, sealed []byte) {
	iv, text := string(sealed[:gcmNonceSize]), string(sealed[gcmNonceSize:])
	earlier, used := seen[iv]
	v.holds("no other ciphertext has the IV", !used || earlier == text)
	seen[iv] = text
}

// under checks that all of a message's encryption and signatures name one key (TS 33.180 9.3.4, 9.3.5).
func (v verdict) under(m message, id mikey.KeyID) {
	var names [][]byte
	for _, found := range keyName.FindAllStringSubmatch(string(m.Wire), -1) {
		names = append(names, unbase64(found[1]+found[2]))
	}
	v.equal("the keys that protect "+m.String(), slices.CompactFunc(names, bytes.Equal), [][]byte{id.Bytes()})
}

// uploadsKey checks that a request hands a CSK from user A to a server, and is protected under it.
func (v verdict) uploadsKey(m message, to string) {
	key, err := must(v.s.net.IdentityKeys(to))(v.s).Open([]byte(m.Text(typeMIKEY)), mikey.CSK, userA, mikey.OpenOptions{})
	v.succeeds("opening the CSK as "+to, err)
	if err == nil {
		v.equal("the purpose tag of the CSK-ID", uint32(key.ID())>>28, 2)
		v.under(m, key.ID())
	}
	v.protected(m)
}
