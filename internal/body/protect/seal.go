package protect

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlsec"
)

// Seal returns a clear body as it is to be sent: sensitive values encrypted, a
// Content-ID on each XML part that had none, and the signatures in a last part. b is not changed.
func (p *Protector) Seal(b mimebody.Body) (mimebody.Body, error) {
	o, _, _ := p.snapshot()
	return p.SealWith(o, b)
}

// SealWith is [Protector.Seal] with other options than the protector's own.
func (p *Protector) SealWith(o Options, b mimebody.Body) (mimebody.Body, error) {
	_, k, _ := p.snapshot()
	if o.NoConfidentiality && o.NoIntegrity || !slices.ContainsFunc(b, isProtectable) {
		return b, nil
	}
	if k == nil {
		return nil, fmt.Errorf("sealing a body: %w", ErrNoKey)
	}
	s := sealer{Options: o, cipherKey: k.key, macKey: k.key}
	if o.Derive {
		if o.User == "" {
			return nil, errors.New("sealing a body: keys cannot be derived without the user's ID")
		}
		s.cipherKey, s.macKey = k.derive(o.User)
	}
	return s.body(b)
}

func isProtectable(p mimebody.Part) bool {
	_, ok := ruleFor(p.Type)
	return ok
}

type sealer struct {
	Options
	cipherKey, macKey xmlsec.Key
}

func (s sealer) body(b mimebody.Body) (mimebody.Body, error) {
	b = slices.Clone(b)
	signatures := xmldoc.New("signatures", "urn:3gpp:ns:mcpttSignedDoc:1.0")
	for i := range b {
		if err := s.part(&b[i], signatures); err != nil {
			return nil, fmt.Errorf("sealing %s: %w", b[i].Type, err)
		}
	}
	if len(signatures.Child) > 0 {
		b = append(b, mimebody.Part{Type: sipbody.TypeSigned, Data: xmldoc.Bytes(signatures)})
	}
	return b, nil
}

// part encrypts and then signs: the receiver verifies before it decrypts (TS 24.379 6.6.1.4).
func (s sealer) part(p *mimebody.Part, signatures *etree.Element) error {
	r, ok := ruleFor(p.Type)
	if !ok {
		return nil
	}
	doc, err := xmldoc.Parse(p.Data)
	if err != nil {
		return err
	}
	if err := s.element(doc.Root(), r); err != nil {
		return err
	}
	p.Data = xmldoc.Bytes(doc.Root())
	if s.NoIntegrity {
		return nil
	}
	p.ID = cmp.Or(p.ID, sipbody.NewContentID())
	return xmlsec.SignDetached(signatures, sipbody.CID(p.ID), p.Data, s.macKey)
}

func (s sealer) element(e *etree.Element, r rule) error {
	for i := range e.Attr {
		if err := s.attribute(e, &e.Attr[i], r); err != nil {
			return err
		}
	}
	switch {
	case s.NoConfidentiality:
	case r.element(e) != none:
		if e.Tag == associatedGroup && len(e.ChildElements()) == 0 {
			group := xmldoc.Text(e)
			e.Child = nil
			xmldoc.Add(e, "mcpttURI", group).Space = e.Space
		}
		e.CreateAttr("type", "Encrypted")
		return xmlsec.EncryptContent(e, s.cipherKey)
	case r.isHost(e):
		return xmlsec.EncryptContent(e, s.cipherKey)
	}
	for _, child := range e.ChildElements() {
		if err := s.element(child, r); err != nil {
			return err
		}
	}
	return nil
}

func (s sealer) attribute(e *etree.Element, a *etree.Attr, r rule) (err error) {
	name := attributeName(e, a)
	if r.attributes[name] == none {
		return nil
	}
	if name == listEntry {
		if a.Value, err = s.target(a.Value); err != nil {
			return err
		}
	}
	if !s.NoConfidentiality {
		a.Value, err = s.uris().Encrypt(a.Value, s.cipherKey)
	}
	return err
}

// target seals the body inside a REFER's URI, which gets signatures of its own (TS 24.379 6.6.2.1, 6.6.3.1).
func (s sealer) target(uri string) (string, error) {
	t, ok, err := embeddedBody(uri)
	if err != nil || !ok {
		return uri, err
	}
	if t.Body, err = s.body(t.Body); err != nil {
		return "", err
	}
	return t.Encode()
}
