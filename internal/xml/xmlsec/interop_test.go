//go:build interop

package xmlsec

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
)

func xmlsec1(t *testing.T, verb, document string) (string, error) {
	t.Helper()
	dir := t.TempDir()
	for name, data := range map[string]string{"key": string(secret), "in.xml": document} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(data), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	cmd := exec.CommandContext(t.Context(), reftest.Program(t, "xmlsec1"), verb,
		"--hmackey:"+key.Name(), "key", "--id-attr:Id", "SignedKmsResponse", "in.xml")
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	return string(out), err
}

func TestXmlsec1VerifiesEnveloped(t *testing.T) {
	for _, document := range []string{response, `<p:a xmlns:p="urn:p" xmlns="urn:d" z="&#9;" a="&quot;"><UserUri>engine1&#13;</UserUri></p:a>`} {
		text := signed(t, document)
		if out, err := xmlsec1(t, "--verify", text); err != nil {
			t.Errorf("%v: %s", err, out)
		}
		if _, err := xmlsec1(t, "--verify", strings.Replace(text, "engine1", "medic2", 1)); err == nil {
			t.Error("xmlsec1 verified a changed document")
		}
	}
}

func TestEnvelopedByXmlsec1(t *testing.T) {
	for _, c14n := range []string{
		"http://www.w3.org/TR/2001/REC-xml-c14n-20010315",
		"http://www.w3.org/TR/2001/REC-xml-c14n-20010315#WithComments",
		"http://www.w3.org/2006/12/xml-c14n11",
		"http://www.w3.org/2001/10/xml-exc-c14n#",
		"http://www.w3.org/2001/10/xml-exc-c14n#WithComments",
	} {
		prefixed := `<ds:Signature xmlns:ds="http://www.w3.org/2000/09/xmldsig#">
		  <ds:SignedInfo><!-- inside -->
		    <ds:CanonicalizationMethod Algorithm="` + c14n + `"/>
		    <ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"><ds:HMACOutputLength>256</ds:HMACOutputLength></ds:SignatureMethod>
		    <ds:Reference URI="#xmldoc">
		      <ds:Transforms><ds:Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/><ds:Transform Algorithm="` + c14n + `"/></ds:Transforms>
		      <ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><ds:DigestValue/>
		    </ds:Reference>
		  </ds:SignedInfo><ds:SignatureValue/><ds:KeyInfo><ds:KeyName>` + key.Name() + `</ds:KeyName></ds:KeyInfo></ds:Signature>`
		for _, signature := range []string{prefixed, strings.NewReplacer("ds:", "", ":ds", "").Replace(prefixed)} {
			out, err := xmlsec1(t, "--sign", strings.Replace(response, "</SignedKms", signature+"\n</SignedKms", 1))
			if err != nil {
				t.Fatalf("%v: %s", err, out)
			}
			if err := VerifyEnveloped(parse(out), key); err != nil {
				t.Errorf("%s: %v", c14n, err)
			}
		}
	}
}
