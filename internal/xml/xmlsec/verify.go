package xmlsec

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

// ErrUnsigned is wrapped when an element that should hold a signature has none.
var ErrUnsigned = errors.New("no signature")

// Reference is what an authentic signature says about one piece of data.
type Reference struct {
	URI     string
	element *etree.Element
}

// VerifyDetached checks that a <Signature> was made with one of the keys, and
// returns its references. Data is authentic only once [Reference.Check] has passed it.
func VerifyDetached(signature *etree.Element, keys ...Key) ([]Reference, error) {
	infos := xmldoc.Children(signature, "SignedInfo")
	if len(infos) != 1 {
		return nil, fmt.Errorf("the signature has %d <SignedInfo> elements, not one", len(infos))
	}
	info := infos[0]
	size, err := macSize(xmldoc.Child(info, "SignatureMethod"))
	if err != nil {
		return nil, err
	}
	value, err := decodeBase64("<SignatureValue>", xmldoc.Text(signature, "SignatureValue"))
	if err != nil {
		return nil, err
	}
	if keys, err = named(keys, xmldoc.Text(signature, "KeyInfo", "KeyName")); err != nil {
		return nil, err
	}
	if err := checkScope(info); err != nil {
		return nil, err
	}
	signed, err := canonical(standalone(info), xmldoc.Child(info, "CanonicalizationMethod"))
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(keys, func(k Key) bool { return hmac.Equal(k.mac(signed)[:size], value) }) {
		return nil, errors.New("the signature was changed or is under another key")
	}
	var references []Reference
	for _, e := range xmldoc.Children(info, "Reference") {
		references = append(references, Reference{URI: xmldoc.Attr(e, "URI"), element: e})
	}
	if references == nil {
		return nil, errors.New("the signature has no <Reference>")
	}
	return references, nil
}

// macSize returns how many bytes of the HMAC a <SignatureMethod> keeps. The
// sender states it, so fewer than half are refused (XML Signature 1.1, 4.4.2).
func macSize(method *etree.Element) (int, error) {
	if algorithm := xmldoc.Attr(method, "Algorithm"); algorithm != "" && algorithm != algHMACSHA256 {
		return 0, fmt.Errorf("signature method %.80q is not HMAC-SHA256", algorithm)
	}
	text := xmldoc.Text(method, "HMACOutputLength")
	if text == "" {
		return sha256.Size, nil
	}
	bits, err := strconv.Atoi(text)
	if err != nil || bits < 128 || bits > 256 || bits%8 != 0 {
		return 0, fmt.Errorf("<HMACOutputLength> %.20q is not 128 to 256 bits in whole bytes", text)
	}
	return bits / 8, nil
}

// Check reports whether data is what the reference was made over.
func (r Reference) Check(data []byte) error {
	transforms := r.transforms()
	if len(transforms) == 0 {
		return r.checkDigest(data)
	}
	doc, err := xmldoc.Parse(data)
	if err != nil {
		return err
	}
	return r.checkElement(doc.Root(), transforms, nil)
}

// VerifyEnveloped checks that e holds one <Signature>, made with one of the
// keys, that covers all else in e: by naming e, or e's only other child element.
func VerifyEnveloped(e *etree.Element, keys ...Key) error {
	signatures := xmldoc.Children(e, "Signature")
	if len(signatures) == 0 {
		return ErrUnsigned
	}
	if len(signatures) > 1 {
		return fmt.Errorf("<%s> has %d signatures, not one", e.Tag, len(signatures))
	}
	signature := signatures[0]
	references, err := VerifyDetached(signature, keys...)
	if err != nil {
		return err
	}
	others := slices.DeleteFunc(e.ChildElements(), func(c *etree.Element) bool { return c == signature })
	for _, r := range references {
		// The signature is taken out whether or not it says so: the examples of TS 33.180 D.3.4 do not.
		transforms := slices.DeleteFunc(r.transforms(), func(t *etree.Element) bool {
			return xmldoc.Attr(t, "Algorithm") == algEnveloped
		})
		switch {
		case r.names(e):
			return r.checkElement(e, transforms, signature)
		case len(others) == 1 && r.names(others[0]):
			return r.checkElement(others[0], transforms, nil)
		}
	}
	return fmt.Errorf("the signature covers something other than <%s>", e.Tag)
}

func (r Reference) names(e *etree.Element) bool {
	id := xmldoc.Attr(e, "Id")
	return id != "" && r.URI == "#"+id || r.URI == "" && isRoot(e)
}

func (r Reference) transforms() []*etree.Element {
	return xmldoc.Children(xmldoc.Child(r.element, "Transforms"), "Transform")
}

// checkElement digests e without its child omit. The only transform it takes is one canonicalisation.
func (r Reference) checkElement(e *etree.Element, transforms []*etree.Element, omit *etree.Element) error {
	if len(transforms) > 1 {
		return errors.New("a chain of transforms is not supported")
	}
	if err := checkScope(e); err != nil {
		return err
	}
	var method *etree.Element
	if len(transforms) == 1 {
		method = transforms[0]
	}
	e = standalone(e)
	if omit != nil {
		e.RemoveChildAt(omit.Index())
	}
	// A reference within the document leaves comments out, whatever the transform (XML Signature 1.1, 4.4.3.3).
	if r.URI == "" || r.URI[0] == '#' {
		dropComments(e)
	}
	data, err := canonical(e, method)
	if err != nil {
		return err
	}
	return r.checkDigest(data)
}

func (r Reference) checkDigest(data []byte) error {
	if algorithm := xmldoc.Attr(xmldoc.Child(r.element, "DigestMethod"), "Algorithm"); algorithm != "" && algorithm != algSHA256 {
		return fmt.Errorf("digest method %.80q is not SHA-256", algorithm)
	}
	want, err := decodeBase64("<DigestValue>", xmldoc.Text(r.element, "DigestValue"))
	if err != nil {
		return err
	}
	if got := sha256.Sum256(data); !hmac.Equal(got[:], want) {
		return errors.New("the content is not what was signed")
	}
	return nil
}
