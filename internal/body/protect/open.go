package protect

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlsec"
)

// ErrClear is the cause when confidentiality protection is on and a sensitive value is not encrypted.
var ErrClear = errors.New("is not encrypted")

// Open verifies and decrypts a received body, and returns it in clear, without
// the signatures. b is not changed. Every error is an [*Error].
func (p *Protector) Open(b mimebody.Body) (mimebody.Body, error) {
	options, _, keys := p.snapshot()
	o := opener{Options: options}
	for _, k := range keys {
		if o.User != "" && (o.Derive || !o.OwnKeysOnly) {
			cipherKey, macKey := k.derive(o.User)
			o.cipherKeys, o.macKeys = append(o.cipherKeys, cipherKey), append(o.macKeys, macKey)
		}
		if !o.Derive || !o.OwnKeysOnly {
			o.cipherKeys, o.macKeys = append(o.cipherKeys, k.key), append(o.macKeys, k.key)
		}
	}
	return o.body(b)
}

// opener is passed by value: below what was encrypted as a whole, NoConfidentiality is set.
type opener struct {
	Options
	cipherKeys, macKeys []xmlsec.Key
	embedded            bool // the body is inside a URI
	rule                rule
	part                string
}

func (o opener) body(b mimebody.Body) (mimebody.Body, error) {
	if err := o.verify(b); err != nil {
		return nil, err
	}
	b = slices.DeleteFunc(slices.Clone(b), isSignatures)
	for i, p := range b {
		var ok bool
		if o.rule, ok = ruleFor(p.Type); !ok {
			continue
		}
		o.part = p.Type
		doc, err := xmldoc.Parse(p.Data)
		if err != nil {
			return nil, syntaxError(p.Type, err)
		}
		// From above the root, which can itself be <EncryptedData> (TS 33.180 9.3.2).
		if err := o.children(&doc.Element); err != nil {
			return nil, err
		}
		if len(doc.ChildElements()) != 1 {
			return nil, decryptError(p.Type, errors.New("the decrypted document has no single root element"))
		}
		b[i].Data = xmldoc.Bytes(doc.Root())
	}
	return b, nil
}

func isEncrypted(e *etree.Element) bool { return e.Tag == "EncryptedData" }

// children puts in place of each <EncryptedData> what it stands for, wherever it is (TS 24.379 6.6.2.4.1).
func (o opener) children(parent *etree.Element) error {
	return o.adopt(parent, xmldoc.TakeChildren(parent, 0))
}

func (o opener) adopt(parent *etree.Element, nodes []etree.Token) (err error) {
	for _, node := range nodes {
		switch e, isElement := node.(*etree.Element); {
		case !isElement:
			parent.AddChild(node)
		case isEncrypted(e):
			err = o.decrypt(parent, e)
		default:
			parent.AddChild(e)
			err = o.element(e)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (o opener) decrypt(parent, data *etree.Element) error {
	content, err := xmlsec.Decrypt(data, o.cipherKeys...)
	if err != nil {
		return decryptError(o.part, fmt.Errorf("<%s>: %w", parent.Tag, err))
	}
	o.NoConfidentiality = true
	return o.adopt(parent, content)
}

func (o opener) element(e *etree.Element) error {
	for i := range e.Attr {
		if err := o.attribute(e, &e.Attr[i]); err != nil {
			return err
		}
	}
	children := e.ChildElements()
	encrypted := slices.ContainsFunc(children, isEncrypted)
	marked := strings.EqualFold(xmldoc.Attr(e, "type"), "Encrypted")
	if marked && !encrypted {
		return decryptError(o.part, fmt.Errorf("<%s> has no <EncryptedData>", e.Tag))
	}
	// A clear value beside the encrypted one could be the one that is read.
	hasClear := xmldoc.Text(e) != "" || len(slices.DeleteFunc(children, isEncrypted)) > 0
	if !o.NoConfidentiality && hasClear && o.rule.element(e) == always {
		return decryptError(o.part, fmt.Errorf("<%s> %w", e.Tag, ErrClear))
	}
	if err := o.children(e); err != nil {
		return err
	}
	if marked {
		e.SelectAttr("type").Value = "Normal"
	}
	if uri := xmldoc.Child(e, "mcpttURI"); uri != nil && e.Tag == associatedGroup {
		e.Child, e.Attr = nil, slices.DeleteFunc(e.Attr, func(a etree.Attr) bool { return a.Key == "type" })
		e.SetText(xmldoc.Text(uri))
	}
	return nil
}

func (o opener) attribute(e *etree.Element, a *etree.Attr) (err error) {
	name := attributeName(e, a)
	identity, headers := sipbody.CutHeaders(strings.TrimSpace(a.Value))
	switch {
	case o.OwnURIsOnly && xmlsec.IsEncryptedURI(identity) && !o.uris().Fits(identity):
		return decryptError(o.part, fmt.Errorf("%s of <%s> is encrypted in an unknown form", a.Key, e.Tag))
	case xmlsec.IsEncryptedURI(identity):
		value, err := xmlsec.DecryptURI(identity, o.cipherKeys...)
		if err != nil {
			return decryptError(o.part, fmt.Errorf("%s of <%s>: %w", a.Key, e.Tag, err))
		}
		a.Value = value + headers
		o.NoConfidentiality = o.NoConfidentiality || headers == ""
	case o.ClearSelectors && o.part == sipbody.TypeXCAPDiff:
	case !o.NoConfidentiality && o.rule.attributes[name].demands(a.Value):
		return decryptError(o.part, fmt.Errorf("%s of <%s> %w", a.Key, e.Tag, ErrClear))
	}
	if name == listEntry && o.rule.attributes[name] != none {
		a.Value, err = o.target(strings.TrimSpace(a.Value))
	}
	return err
}

// target opens the body inside a REFER's URI.
func (o opener) target(uri string) (string, error) {
	t, ok, err := embeddedBody(uri)
	switch {
	case err != nil:
		return "", syntaxError(o.part, err)
	case !ok:
		return uri, nil
	case o.embedded:
		return "", syntaxError(o.part, errors.New("a body inside a URI has another inside it"))
	}
	// The list's signature covers this body. One of its own is checked if there is one.
	o.embedded, o.NoIntegrity = true, true
	if t.Body, err = o.body(t.Body); err != nil {
		return "", err
	}
	if uri, err = t.Encode(); err != nil {
		return "", syntaxError(o.part, err)
	}
	return uri, nil
}
