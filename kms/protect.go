package kms

import (
	"encoding/base64"
	"fmt"
	"time"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlsec"
	"github.com/mcpttgo/mcptt-go/mikey"
)

const (
	namespace          = "urn:3gpp:ns:mcsecKMSInterface:1.0"
	extensionNamespace = "urn:3gpp:ns:mcsecKMSInterface:extensions:1.0"
)

// The sizes of a user's keys, in octets, for parameter set 1 and P-256.
const (
	rskSize = 257
	sskSize = 32
	pvtSize = 65
)

// signedRequest returns a <SignedKmsRequest> (TS 33.180 D.2.2).
func signedRequest(user, kmsURI, url string, now time.Time, keys SharedKeys) ([]byte, error) {
	root := xmldoc.New("SignedKmsRequest", namespace)
	root.CreateAttr("Id", "xmldoc")
	request := root.CreateElement("KmsRequest")
	request.CreateAttr("Version", "1.1.0")
	xmldoc.Add(request, "UserUri", user)
	xmldoc.Add(request, "KmsUri", kmsURI)
	xmldoc.Add(request, "Time", now.UTC().Format(time.RFC3339))
	xmldoc.Add(request, "ClientReqUrl", url)
	if keys.TrK.id != "" {
		xmldoc.Add(request, "TrK-ID", keys.TrK.id).CreateAttr("xmlns", extensionNamespace)
	}
	xmldoc.Add(request, "Signature-ID", keys.signing().id).CreateAttr("xmlns", extensionNamespace)
	if err := xmlsec.SignEnveloped(root, keys.signing().xml()); err != nil {
		return nil, err
	}
	return xmldoc.Bytes(root), nil
}

// open verifies the document's signature, and then decrypts its message if that
// is encrypted whole (D.3.1).
func (d *document) open(keys SharedKeys, allowUnsigned bool) error {
	if key := keys.signing(); key.id != "" && (d.Signed || !allowUnsigned) {
		if err := xmlsec.VerifyEnveloped(d.root, key.xml()); err != nil {
			return fmt.Errorf("%w: signature: %w", ErrProtection, err)
		}
	}
	if d.Kind != KindEncrypted {
		return nil
	}
	nodes, err := xmlsec.Decrypt(xmldoc.Child(d.body, "KmsMessage", "EncryptedData"), keys.TrK.xml())
	if err != nil {
		return fmt.Errorf("%w: KmsMessage: %w", ErrProtection, err)
	}
	message := etree.NewElement("KmsMessage")
	for _, node := range nodes {
		message.AddChild(node)
	}
	d.decrypted, d.source = true, nil
	return d.readMessage(message)
}

// successors returns keys with those replaced that the document delivers.
func (d *document) successors(keys SharedKeys) (SharedKeys, error) {
	next := keys
	for _, delivery := range []struct {
		element *etree.Element
		id      string
		key     *SharedKey
	}{{d.newTrK, d.NewTrK, &next.TrK}, {d.newInK, d.NewInK, &next.InK}} {
		if delivery.element == nil {
			continue
		}
		secret, err := unwrapElement(delivery.element, keys.TrK)
		if err != nil {
			return keys, err
		}
		if *delivery.key, err = newSharedKey(delivery.id, secret); err != nil {
			return keys, fmt.Errorf("%w: %s: %w", ErrMalformed, delivery.element.Tag, err)
		}
	}
	return next, nil
}

// material returns the keys of the i-th key set.
func (d *document) material(i int, trk SharedKey) (mikey.KeyMaterial, error) {
	m := mikey.KeyMaterial{URI: d.KeySets[i].User, Period: d.KeySets[i].Period}
	set := d.keySets[i]
	r := reader{source: d.source}
	for _, field := range []struct {
		name   string
		size   int
		secret bool
		value  *[]byte
	}{
		{"UserDecryptKey", rskSize, true, &m.RSK},
		{"UserSigningKeySSK", sskSize, true, &m.SSK},
		{"UserPubTokenPVT", pvtSize, false, &m.PVT},
	} {
		if xmldoc.Child(set, field.name, "EncryptedKey") != nil {
			key, err := unwrapElement(xmldoc.Child(set, field.name), trk)
			if err != nil {
				return m, err
			}
			*field.value = unpad(key, field.size)
			continue
		}
		r.require(set, field.name)
		if r.err == nil && field.secret && trk.id != "" && !d.decrypted {
			return m, fmt.Errorf("%w: %s came in clear, not under the TrK", ErrProtection, field.name)
		}
		*field.value = r.hex(set, field.name)
	}
	return m, r.err
}

// unwrapElement returns the key in e's <EncryptedKey>. The names of the algorithm
// and of the wrapping key decide nothing: the wrap has its own integrity check.
func unwrapElement(e *etree.Element, trk SharedKey) ([]byte, error) {
	encrypted := xmldoc.Child(e, "EncryptedKey")
	name := xmldoc.Text(encrypted, "KeyInfo", "KeyName")
	if trk.id == "" {
		return nil, fmt.Errorf("%w: %s is wrapped under %.64q, and no TrK is configured", ErrProtection, e.Tag, name)
	}
	wrapped, err := base64.StdEncoding.DecodeString(withoutSpace(xmldoc.Text(encrypted, "CipherData", "CipherValue")))
	if err != nil {
		return nil, fmt.Errorf("%w: the CipherValue of %s is not base64", ErrMalformed, e.Tag)
	}
	key, err := unwrap(trk.Secret(), wrapped)
	if err != nil {
		return nil, fmt.Errorf("%w: %s, wrapped under %.64q, with the TrK %q: %w", ErrProtection, e.Tag, name, trk.id, err)
	}
	return key, nil
}
