package xmlsec

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

const (
	algHMACSHA256 = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"
	algSHA256     = nsEnc + "sha256"
	algEnveloped  = nsDsig + "enveloped-signature"
)

// SignDetached appends to parent a <Signature> over the very bytes of data, which uri names (TS 33.180 9.3.5).
// The signature covers the namespaces in scope, so parent must not move to another document afterwards.
func SignDetached(parent *etree.Element, uri string, data []byte, key Key) error {
	return sign(parent, uri, data, "", key)
}

// SignEnveloped appends to e a <Signature> over e, as in a SignedKmsRequest or
// SignedKmsResponse (TS 33.180 D.2.2, D.3.4). It refers to e by its Id attribute,
// or without one to the whole document. Write the document with xmldoc.Bytes, and do not indent it.
func SignEnveloped(e *etree.Element, key Key) error {
	data, err := canonical(standalone(e), nil)
	if err != nil {
		return err
	}
	uri := ""
	if id := xmldoc.Attr(e, "Id"); id != "" {
		uri = "#" + id
	} else if !isRoot(e) {
		return fmt.Errorf("<%s> needs an Id to be signed", e.Tag)
	}
	// The examples of D.3.4 leave the transform out, but without it a signature would have to cover itself.
	return sign(e, uri, data, algEnveloped, key)
}

func sign(parent *etree.Element, uri string, data []byte, transform string, key Key) error {
	if len(key.bytes()) == 0 {
		return fmt.Errorf("%v is empty", key)
	}
	signature := xmldoc.New("Signature", nsDsig)
	parent.AddChild(signature)
	info := signature.CreateElement("SignedInfo")
	info.CreateElement("CanonicalizationMethod").CreateAttr("Algorithm", algC14N)
	info.CreateElement("SignatureMethod").CreateAttr("Algorithm", algHMACSHA256)
	reference := info.CreateElement("Reference")
	reference.CreateAttr("URI", uri)
	if transform != "" {
		reference.CreateElement("Transforms").CreateElement("Transform").CreateAttr("Algorithm", transform)
	}
	reference.CreateElement("DigestMethod").CreateAttr("Algorithm", algSHA256)
	digest := sha256.Sum256(data)
	xmldoc.Add(reference, "DigestValue", base64.StdEncoding.EncodeToString(digest[:]))

	signed, err := canonical(standalone(info), nil)
	if err != nil {
		return err
	}
	xmldoc.Add(signature, "SignatureValue", base64.StdEncoding.EncodeToString(key.mac(signed)))
	addKeyInfo(signature, key)
	return nil
}

// isRoot allows for etree's document node, which is an element without a name.
func isRoot(e *etree.Element) bool { return e.Parent() == nil || e.Parent().Tag == "" }
