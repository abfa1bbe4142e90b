package keyserver

import (
	"crypto/aes"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/beevik/etree"
	josecipher "github.com/go-jose/go-jose/v4/cipher"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlsec"
	"github.com/mcpttgo/mcptt-go/kms"
	"github.com/mcpttgo/mcptt-go/mikey"
)

const (
	namespace          = "urn:3gpp:ns:mcsecKMSInterface:1.0"
	extensionNamespace = "urn:3gpp:ns:mcsecKMSInterface:extensions:1.0"
	xmlenc             = "http://www.w3.org/2001/04/xmlenc#"
)

// response wraps a message or a refusal (D.3.1), signed if the request was.
func (s *Server) response(r *request, message *etree.Element, refused *refusal) (*etree.Element, error) {
	key := signing(r.keys.current)
	root := xmldoc.New("KmsResponse", namespace)
	body := root
	if key.ID() != "" {
		root = xmldoc.New("SignedKmsResponse", namespace)
		root.CreateAttr("Id", "xmldoc")
		body = root.CreateElement("KmsResponse")
	}
	root.CreateAttr("xmlns:xsi", "http://www.w3.org/2001/XMLSchema-instance")
	body.CreateAttr("Version", "1.0.0")
	xmldoc.Add(body, "UserUri", string(r.user))
	xmldoc.Add(body, "KmsUri", s.Domain().URI())
	xmldoc.Add(body, "Time", dateTime(time.Now()))
	xmldoc.Add(body, "ClientReqUrl", r.url)
	if refused != nil {
		e := body.CreateElement("KmsError")
		xmldoc.Add(e, "ErrorCode", fmt.Sprint(refused.status))
		xmldoc.Add(e, "ErrorMsg", refused.reason)
	} else {
		body.CreateElement("KmsMessage").AddChild(message)
	}
	if key.ID() == "" {
		return root, nil
	}
	if id := r.keys.current.TrK.ID(); id != "" {
		xmldoc.Add(body, "TrK-ID", id).CreateAttr("xmlns", extensionNamespace)
	}
	xmldoc.Add(body, "Signature-ID", key.ID()).CreateAttr("xmlns", extensionNamespace)
	return root, xmlsec.SignEnveloped(root, xmlKey(key))
}

func newMessage(name string) *etree.Element {
	message := etree.NewElement(name)
	message.CreateAttr("Version", "1.0.0")
	return message
}

func dateTime(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// addCertificate follows table D.3.2.2-1.
func addCertificate(message *etree.Element, role string, domain *mikey.Domain) {
	c := domain.Config()
	e := message.CreateElement("KmsCertificate")
	e.CreateAttr("Version", "1.1.0")
	e.CreateAttr("Role", role)
	xmldoc.Add(e, "KmsUri", c.URI)
	xmldoc.Add(e, "UserIdFormat", "2")
	xmldoc.Add(e, "UserKeyPeriod", fmt.Sprint(c.KeyPeriod))
	xmldoc.Add(e, "UserKeyOffset", fmt.Sprint(c.KeyOffset))
	xmldoc.Add(e, "PubEncKey", fmt.Sprintf("%X", c.PubEncKey))
	xmldoc.Add(e, "PubAuthKey", fmt.Sprintf("%X", c.PubAuthKey))
	xmldoc.Add(e, "ParameterSet", "1")
}

// addKeySet follows table D.3.3.2-1.
func addKeySet(message *etree.Element, domain *mikey.Domain, m mikey.KeyMaterial, trk kms.SharedKey) error {
	e := message.CreateElement("KmsKeySet")
	e.CreateAttr("Version", "1.1.0")
	xmldoc.Add(e, "KmsUri", domain.URI())
	xmldoc.Add(e, "UserUri", m.URI)
	xmldoc.Add(e, "UserID", domain.UID(m.URI, m.Period).String())
	xmldoc.Add(e, "ValidFrom", dateTime(domain.PeriodStart(m.Period)))
	xmldoc.Add(e, "ValidTo", dateTime(domain.PeriodStart(m.Period+1).Add(-time.Second)))
	xmldoc.Add(e, "KeyPeriodNo", fmt.Sprint(uint64(m.Period)))
	add := func(name string, key []byte) error {
		field := e.CreateElement(name)
		if trk.ID() == "" {
			field.CreateAttr("xsi:type", "KeyContentType")
			field.SetText(fmt.Sprintf("%X", key))
			return nil
		}
		field.CreateAttr("xsi:type", "EncKeyContentType")
		return addWrapped(field, key, trk, "")
	}
	return errors.Join(add("UserDecryptKey", m.RSK), add("UserSigningKeySSK", m.SSK), add("UserPubTokenPVT", m.PVT))
}

// addNewKeys delivers the keys of a rotation, as in D.3.4.1.
func addNewKeys(message *etree.Element, keys sharing) error {
	if keys.next == nil {
		return nil
	}
	message.CreateAttr("xsi:type", message.Tag+"TkIkType")
	add := func(name string, old, next kms.SharedKey) error {
		if next.ID() == old.ID() {
			return nil
		}
		return addWrapped(message.CreateElement(name), next.Secret(), keys.current.TrK, next.ID())
	}
	return errors.Join(add("NewTransportKey", keys.current.TrK, keys.next.TrK), add("NewIntegrityKey", keys.current.InK, keys.next.InK))
}

func addWrapped(parent *etree.Element, key []byte, trk kms.SharedKey, carriedName string) error {
	block, err := aes.NewCipher(trk.Secret())
	if err != nil {
		return err
	}
	wrapped, err := josecipher.KeyWrap(block, slices.Concat(key, make([]byte, -len(key)&7)))
	if err != nil {
		return err
	}
	e := xmldoc.New("EncryptedKey", xmlenc)
	parent.AddChild(e)
	e.CreateElement("EncryptionMethod").CreateAttr("Algorithm", xmlenc+"kw-aes256")
	info := xmldoc.New("KeyInfo", "http://www.w3.org/2000/09/xmldsig#")
	e.AddChild(info)
	xmldoc.Add(info, "KeyName", trk.ID())
	xmldoc.Add(e.CreateElement("CipherData"), "CipherValue", base64.StdEncoding.EncodeToString(wrapped))
	if carriedName != "" {
		xmldoc.Add(e, "CarriedKeyName", carriedName)
	}
	return nil
}
