package kms

import (
	"cmp"
	"fmt"
	"time"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// Kind is the type of message in a response.
type Kind string

// The messages of TS 33.180 D.3.1.
const (
	KindInit      Kind = "KmsInit"
	KindKeyProv   Kind = "KmsKeyProv"
	KindCertCache Kind = "KmsCertCache"
	// KindEncrypted is a message that is encrypted whole under the TrK.
	KindEncrypted Kind = "EncryptedData"
)

// Response is what a KMS response says (TS 33.180 D.3.1), without any secret.
type Response struct {
	User       string // whom it is for
	KMS        string // the sender's URI
	Time       time.Time
	RequestURL string
	// Signed tells whether there is a signature, and SignedWith names its key.
	Signed     bool
	SignedWith string

	Kind         Kind // empty if there is no message
	Certificates []Certificate
	CacheNumber  uint64 // the version of a certificate cache
	KeySets      []KeySetInfo
	// NewTrK and NewInK are the IDs of shared keys that the response delivers.
	NewTrK, NewInK string
	Error          *Error
}

// KeySetInfo describes a key set (TS 33.180 D.3.3.2).
type KeySetInfo struct {
	User               string
	UID                []byte // nil if it is neither hex nor base64
	KMS                string
	Certificate        string // its URI
	Period             mikey.Period
	ValidFrom, ValidTo time.Time
	Revoked            bool
	// Wrapped tells whether the private keys are encrypted under a TrK.
	Wrapped bool
}

// ParseResponse reads a <KmsResponse> or <SignedKmsResponse>, to display it. It
// verifies nothing: only a [Client] returns keys.
func ParseResponse(data []byte) (*Response, error) {
	doc, err := parseDocument(data)
	if err != nil {
		return nil, fmt.Errorf("kms: %w", err)
	}
	return &doc.Response, nil
}

// document is a response with the elements that hold its signature and its keys.
type document struct {
	Response
	source         []byte // nil once the message has been decrypted
	root, body     *etree.Element
	keySets        []*etree.Element // in the order of Response.KeySets
	newTrK, newInK *etree.Element
	decrypted      bool // the message came encrypted whole
}

func parseDocument(data []byte) (*document, error) {
	tree, err := xmldoc.Parse(data)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	d := &document{source: data, root: tree.Root(), body: tree.Root()}
	if d.root.Tag == "SignedKmsResponse" {
		d.body = xmldoc.Child(d.root, "KmsResponse")
	}
	if d.body == nil || d.body.Tag != "KmsResponse" {
		return nil, fmt.Errorf("%w: <%.64s> is not a KMS response", ErrMalformed, d.root.Tag)
	}
	r := reader{source: d.source}
	d.Response = Response{
		User:       xmldoc.Text(d.body, "UserUri"),
		KMS:        xmldoc.Text(d.body, "KmsUri"),
		Time:       r.time(d.body, "Time"),
		RequestURL: xmldoc.Text(d.body, "ClientReqUrl"),
		Signed:     xmldoc.Child(d.root, "Signature") != nil,
		SignedWith: cmp.Or(xmldoc.Text(d.root, "Signature", "KeyInfo", "KeyName"), xmldoc.Text(d.body, "Signature-ID")),
	}
	if e := xmldoc.Child(d.body, "KmsError"); e != nil {
		d.Error = &Error{Message: xmldoc.Text(e, "ErrorMsg")}
		_, _ = fmt.Sscan(xmldoc.Text(e, "ErrorCode"), &d.Error.Code) // The message matters more than a bad code.
	}
	if r.err != nil {
		return nil, r.err
	}
	return d, d.readMessage(xmldoc.Child(d.body, "KmsMessage"))
}

// readMessage reads the content of <KmsMessage>.
func (d *document) readMessage(holder *etree.Element) error {
	for _, kind := range []Kind{KindInit, KindKeyProv, KindCertCache, KindEncrypted} {
		message := xmldoc.Child(holder, string(kind))
		if message == nil {
			continue
		}
		r := reader{source: d.source}
		d.Kind = kind
		d.CacheNumber = r.parseNumber(message, "CacheNum", xmldoc.Attr(message, "CacheNum"))
		for _, e := range message.ChildElements() {
			switch e.Tag {
			case "SignedKmsCertificate":
				d.Certificates = append(d.Certificates, r.certificate(xmldoc.Child(e, "KmsCertificate")))
			case "KmsCertificate":
				d.Certificates = append(d.Certificates, r.certificate(e))
			case "KmsKeySet":
				d.KeySets, d.keySets = append(d.KeySets, r.keySet(e)), append(d.keySets, e)
			case "NewTransportKey": // The schema allows several; the last stands.
				d.newTrK, d.NewTrK = e, xmldoc.Text(e, "EncryptedKey", "CarriedKeyName")
			case "NewIntegrityKey":
				d.newInK, d.NewInK = e, xmldoc.Text(e, "EncryptedKey", "CarriedKeyName")
			}
			if r.err != nil {
				break
			}
		}
		return r.err
	}
	return nil
}

func (r *reader) certificate(e *etree.Element) Certificate {
	r.require(e, "KmsUri", "UserKeyPeriod", "PubEncKey", "PubAuthKey")
	c := Certificate{
		Role:            Role(xmldoc.Attr(e, "Role")),
		URI:             xmldoc.Text(e, "CertUri"),
		KMS:             xmldoc.Text(e, "KmsUri"),
		Issuer:          xmldoc.Text(e, "Issuer"),
		ValidFrom:       r.time(e, "ValidFrom"),
		ValidTo:         r.time(e, "ValidTo"),
		Revoked:         r.parseBool(e, "Revoked", xmldoc.Text(e, "Revoked")),
		SecurityGateway: r.parseBool(e, "IsSecurityGateway", xmldoc.Attr(e, "IsSecurityGateway")),
		// The schema spells it the first way, and table D.3.2.2-1 the second.
		UserIDFormat: cmp.Or(xmldoc.Text(e, "UserIdFormat"), xmldoc.Text(e, "UserIDFormat")),
		ParameterSet: r.number(e, "ParameterSet"),
		KeyPeriod:    r.number(e, "UserKeyPeriod"),
		KeyOffset:    r.number(e, "UserKeyOffset"),
		PubEncKey:    r.hex(e, "PubEncKey"),
		PubAuthKey:   r.hex(e, "PubAuthKey"),
	}
	for _, domain := range xmldoc.Children(xmldoc.Child(e, "KmsDomainList"), "KmsDomain") {
		c.Domains = append(c.Domains, xmldoc.Text(domain))
	}
	return c
}

func (r *reader) keySet(e *etree.Element) KeySetInfo {
	r.require(e, "UserUri", "KeyPeriodNo")
	return KeySetInfo{
		User:        xmldoc.Text(e, "UserUri"),
		UID:         parseUID(xmldoc.Text(e, "UserID")),
		KMS:         xmldoc.Text(e, "KmsUri"),
		Certificate: xmldoc.Text(e, "CertUri"),
		Period:      mikey.Period(r.number(e, "KeyPeriodNo")),
		ValidFrom:   r.time(e, "ValidFrom"),
		ValidTo:     r.time(e, "ValidTo"),
		Revoked:     r.parseBool(e, "Revoked", xmldoc.Text(e, "Revoked")),
		Wrapped:     xmldoc.Child(e, "UserDecryptKey", "EncryptedKey") != nil,
	}
}
