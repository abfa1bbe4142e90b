//go:build interop

package protect_test

import (
	"bytes"
	"encoding/base64"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/body/protect"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
)

// tupleID matches the one attribute in which TS 24.379 9.3.1.2 (a URI) and the schema of RFC 3863 (an XML name) cannot both be obeyed.
var tupleID = regexp.MustCompile(`<tuple id="[^"]*"`)

func TestSchemas(t *testing.T) {
	refer := sample{"refer", "resource-lists", must(sipbody.ReferList(referTarget()))}
	for _, s := range append(samples(), refer) {
		t.Run(s.name, func(t *testing.T) {
			sealed := must(keyed(t, protect.Options{}).Seal(mimebody.Body{s.part}))
			for _, data := range [][]byte{s.part.Data, sealed[0].Data} {
				reftest.Validate(t, s.schema, tupleID.ReplaceAll(data, []byte(`<tuple id="t"`)))
			}
			reftest.Validate(t, "signed", sealed[1].Data)
		})
	}
}

// xmlsec1 runs in a folder with the files and with the CSK in "key".
func xmlsec1(t *testing.T, files map[string][]byte, args ...string) ([]byte, error) {
	t.Helper()
	dir := t.TempDir()
	files["key"] = secret
	for name, data := range files {
		if err := os.WriteFile(filepath.Join(dir, name), data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), reftest.Program(t, "xmlsec1"), args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		return stderr.Bytes(), err
	}
	return out, nil
}

func mustXmlsec1(t *testing.T, files map[string][]byte, args ...string) []byte {
	t.Helper()
	out, err := xmlsec1(t, files, args...)
	if err != nil {
		t.Fatalf("xmlsec1 %v: %v\n%s", args, err, out)
	}
	return out
}

func TestXmlsec1OpensOurs(t *testing.T) {
	for _, s := range samples() {
		t.Run(s.name, func(t *testing.T) {
			sealed := must(keyed(t, protect.Options{}).Seal(mimebody.Body{s.part}))
			files := map[string][]byte{"part": sealed[0].Data, "signed": sealed[1].Data}
			verify := []string{"--verify", "--hmackey:" + keyName, "key", "--url-map:cid:" + sealed[0].ID, "part", "signed"}
			mustXmlsec1(t, files, verify...)
			files["part"] = append(bytes.Clone(sealed[0].Data), ' ')
			if _, err := xmlsec1(t, files, verify...); err == nil {
				t.Error("xmlsec1 verified a changed part")
			}

			data := sealed[0].Data
			for bytes.Contains(data, []byte("<EncryptedData")) {
				data = mustXmlsec1(t, map[string][]byte{"in": data}, "--decrypt", "--aeskey:"+keyName, "key", "in")
			}
			// What is left for Open is the URIs, which are no part of XML Encryption, and the type attributes.
			data = bytes.ReplaceAll(data, []byte(`type="Encrypted"`), []byte(`type="Normal"`))
			opened := must(keyed(t, off).Open(mimebody.Body{{Type: s.part.Type, Data: data}}))
			if !bytes.Equal(opened[0].Data, s.part.Data) {
				t.Errorf("xmlsec1 decrypted it to %s\nwant %s", opened[0].Data, s.part.Data)
			}
		})
	}
}

func encryptedData(kind, cipherValue string) []byte {
	return []byte(`<xenc:EncryptedData xmlns:xenc="http://www.w3.org/2001/04/xmlenc#" Type="http://www.w3.org/2001/04/xmlenc#` + kind + `">
	  <xenc:EncryptionMethod Algorithm="http://www.w3.org/2009/xmlenc11#aes128-gcm"/>
	  <ds:KeyInfo xmlns:ds="http://www.w3.org/2000/09/xmldsig#"><ds:KeyName>` + keyName + `</ds:KeyName></ds:KeyInfo>
	  <xenc:CipherData><xenc:CipherValue>` + cipherValue + `</xenc:CipherValue></xenc:CipherData></xenc:EncryptedData>`)
}

// An encrypted URI has the IV, ciphertext and tag of XML Encryption in another order, so xmlsec1 can check it too.
func TestXmlsec1OpensOurURI(t *testing.T) {
	sealed := must(keyed(t, protect.Options{}).Seal(mimebody.Body{sipbody.ResourceList(group)}))
	m := regexp.MustCompile(`"sip:([^;]*);iv=([^;]*);`).FindStringSubmatch(string(sealed[0].Data))
	value := append(must(base64.URLEncoding.DecodeString(m[2])), must(base64.URLEncoding.DecodeString(m[1]))...)
	in := encryptedData("Octets", base64.StdEncoding.EncodeToString(value))
	if got := mustXmlsec1(t, map[string][]byte{"in": in}, "--decrypt", "--aeskey:"+keyName, "key", "in"); string(got) != group {
		t.Errorf("got %q", got)
	}
}

func TestWeOpenXmlsec1s(t *testing.T) {
	const info = `<m:mcpttinfo xmlns:m="urn:3gpp:ns:mcpttInfo:1.0">
	  <m:mcptt-Params>
	    <m:session-type>chat</m:session-type>
	    <m:mcptt-request-uri type="Encrypted"> <m:mcpttURI>` + group + `</m:mcpttURI> </m:mcptt-request-uri>
	  </m:mcptt-Params></m:mcpttinfo>`
	const signatures = `<signatures xmlns="urn:3gpp:ns:mcpttSignedDoc:1.0" xmlns:ds="http://www.w3.org/2000/09/xmldsig#">
	  <ds:Signature><ds:SignedInfo>
	    <ds:CanonicalizationMethod Algorithm="C14N"/>
	    <ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"/>
	    <ds:Reference URI="cid:info@example.org">TRANSFORMS<ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><ds:DigestValue/></ds:Reference>
	  </ds:SignedInfo><ds:SignatureValue/><ds:KeyInfo><ds:KeyName>` + keyName + `</ds:KeyName></ds:KeyInfo></ds:Signature></signatures>`

	for _, c := range []struct{ kind, node, c14n, transforms string }{
		{"Content", "mcptt-request-uri", "http://www.w3.org/TR/2001/REC-xml-c14n-20010315", ""},
		{"Element", "mcpttURI", "http://www.w3.org/2001/10/xml-exc-c14n#", ""},
		{"Content", "mcptt-request-uri", "http://www.w3.org/2006/12/xml-c14n11", `<ds:Transforms><ds:Transform Algorithm="http://www.w3.org/2006/12/xml-c14n11"/></ds:Transforms>`},
	} {
		part := mustXmlsec1(t, map[string][]byte{"in": []byte(info), "template": encryptedData(c.kind, "")},
			"--encrypt", "--aeskey:"+keyName, "key", "--xml-data", "in", "--node-name", "urn:3gpp:ns:mcpttInfo:1.0:"+c.node, "template")
		template := strings.NewReplacer("C14N", c.c14n, "TRANSFORMS", c.transforms).Replace(signatures)
		signed := mustXmlsec1(t, map[string][]byte{"part": part, "template": []byte(template)},
			"--sign", "--hmackey:"+keyName, "key", "--url-map:cid:info@example.org", "part", "template")
		body := mimebody.Body{{Type: sipbody.TypeSigned, Data: signed}, {Type: sipbody.TypeInfo, ID: "info@example.org", Data: part}}

		opened, err := keyed(t, protect.Options{}).Open(body)
		if err != nil {
			t.Fatalf("%+v: %v", c, err)
		}
		if got := must(sipbody.FindInfo(opened)); !reflect.DeepEqual(got, sipbody.Info{SessionType: sipbody.Chat, RequestURI: group}) {
			t.Errorf("%+v: got %+v", c, got)
		}
		wantRefusal(t, keyed(t, protect.Options{}), edit(t, body, 1, ">chat<", ">private<"), warning139)
	}
}
