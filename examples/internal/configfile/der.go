package configfile

import (
	"bytes"
	"cmp"
	"crypto"
	"crypto/x509"
	"encoding/asn1"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// part is one thing in a file of certificates or keys.
type part struct {
	where  string // the file, and the line or byte
	label  string // of its PEM block, if it has one
	kind   kind
	detail string // what an unusable part is

	cert    *x509.Certificate
	public  crypto.PublicKey // of a certificate, a public key or a private key
	private crypto.Signer
}

type kind int

const (
	unusable kind = iota
	certificate
	distrustedCertificate // one that OpenSSL's trust settings bar from vouching for a server
	publicKey
	privateKey
	encryptedKey
	pkcs12
	legacyPKCS12 // with RC2, which OpenSSL 3 reads only when told to
	otherPKCS7   // whose certificates cannot be read here
)

// pkcs7Label stands as the label of a certificate that was in a PKCS #7 bundle.
const pkcs7Label = "PKCS7"

// startsDER tells the start of an ASN.1 sequence from text that starts with "0".
func startsDER(data []byte) bool {
	if len(data) < 5 || data[0] != 0x30 {
		return false
	}
	longForm := data[1] >= 0x80 && data[1] <= 0x84
	return longForm || data[2] == asn1.TagInteger || data[2] == 0x30 && data[4] == asn1.TagOID
}

// cutDER returns the first element of data and what follows it, or all of data if it has no sound length.
func cutDER(data []byte) (element, rest []byte) {
	var value asn1.RawValue
	rest, err := asn1.Unmarshal(data, &value)
	if err != nil {
		return data, nil
	}
	return value.FullBytes, rest
}

var (
	// These two go by the first bytes, since Windows and Java write BER, which Go does not parse.
	pkcs12Start = regexp.MustCompile(`^30(80|81..|82....|83......)02010330`)
	pkcs7Start  = regexp.MustCompile(`^30([0-7].|80|81..|82....|83......)06092a864886f70d0107`)

	oidRC2         = []byte("\x2a\x86\x48\x86\xf7\x0d\x01\x0c\x01\x06")
	oidsEncryption = []string{"1.2.840.113549.1.5.", "1.2.840.113549.1.12.1."} // PKCS #5 and #12

	knownLabel = regexp.MustCompile(`^((X\.?509 |TRUSTED )?CERTIFICATE( CHAIN)?|PKCS ?#?(7|12).*|CMS|(RSA |EC |ENCRYPTED )?(PRIVATE|PUBLIC) KEY|)$`)
)

// readDER says what some DER is by its content, since labels are often wrong.
func readDER(where, label string, der []byte) []part {
	var parts []part
	for len(der) > 0 {
		p := part{where: where, label: label}
		start := fmt.Sprintf("%.20x", der)
		var element []byte
		element, der = cutDER(der)
		switch {
		case label == "EC PARAMETERS": // they only repeat the curve of the key that follows
			return nil
		case pkcs12Start.MatchString(start) && bytes.Contains(element, oidRC2):
			p.kind = legacyPKCS12
		case pkcs12Start.MatchString(start):
			p.kind = pkcs12
		case pkcs7Start.MatchString(start):
			parts = append(parts, readPKCS7(p, element)...)
			continue
		default:
			p.identify(element)
		}
		if p.kind == certificate && label == "TRUSTED CERTIFICATE" && len(der) > 0 {
			if !trustsServers(der) {
				p.kind = distrustedCertificate
			}
			der = nil
		}
		parts = append(parts, p)
		if p.kind == unusable {
			break // where it ends is not known
		}
	}
	return parts
}

func (p *part) identify(der []byte) {
	cert, certErr := x509.ParseCertificate(der)
	if certErr == nil {
		p.kind, p.cert, p.public = certificate, cert, cert.PublicKey
		return
	}
	if key := parsePrivateKey(der); key != nil {
		p.kind, p.private, p.public = privateKey, key, key.Public()
		return
	}
	if key := parsePublicKey(der); key != nil {
		p.kind, p.public = publicKey, key
		return
	}
	_, requestErr := x509.ParseCertificateRequest(der)
	_, listErr := x509.ParseRevocationList(der)
	_, lengthErr := asn1.Unmarshal(der, new(asn1.RawValue))
	name := cmp.Or(p.label, "certificate or key")
	switch {
	case isEncryptedKey(der):
		p.kind = encryptedKey
	case requestErr == nil:
		p.detail = "a request for a certificate, not the certificate that a CA issues in answer"
	case listErr == nil || p.label == "X509 CRL":
		p.detail = "a revocation list, which this program does not check"
	case !knownLabel.MatchString(p.label):
		p.detail = "a block of the type " + p.label
	case lengthErr != nil:
		p.detail = fmt.Sprintf("a damaged %s: it is not of the length that it states, as when a line is lost", name)
	case strings.HasSuffix(p.label, "CERTIFICATE"):
		p.detail = fmt.Sprintf("a damaged or unsupported %s (%v)", name, certErr)
	case strings.HasSuffix(p.label, "KEY"):
		p.detail = fmt.Sprintf("a %s that is damaged, or is none of RSA, Ed25519 and ECDSA on a NIST curve", name)
	default:
		p.detail = "a damaged or unsupported " + name
	}
}

func parsePrivateKey(der []byte) crypto.Signer {
	if key, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		signer, _ := key.(crypto.Signer)
		return signer
	}
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return key
	}
	if key, err := x509.ParseECPrivateKey(der); err == nil {
		return key
	}
	return nil
}

func parsePublicKey(der []byte) crypto.PublicKey {
	if key, err := x509.ParsePKIXPublicKey(der); err == nil {
		return key
	}
	if key, err := x509.ParsePKCS1PublicKey(der); err == nil {
		return key
	}
	return nil
}

// isEncryptedKey knows an EncryptedPrivateKeyInfo (RFC 7468 11).
func isEncryptedKey(der []byte) bool {
	var info struct {
		Algorithm struct{ ID asn1.ObjectIdentifier }
		Data      []byte
	}
	_, err := asn1.Unmarshal(der, &info)
	return err == nil && slices.ContainsFunc(oidsEncryption, func(arc string) bool { return strings.HasPrefix(info.Algorithm.ID.String(), arc) })
}

// readPKCS7 returns the certificates of a SignedData, as in a .p7b file.
func readPKCS7(bundle part, der []byte) []part {
	var info struct {
		Type   asn1.ObjectIdentifier
		Signed struct {
			Version      int
			Digests      asn1.RawValue
			Content      asn1.RawValue
			Certificates asn1.RawValue `asn1:"tag:0"`
			Revocations  asn1.RawValue `asn1:"tag:1,optional"`
		} `asn1:"tag:0,explicit"`
	}
	_, err := asn1.Unmarshal(der, &info)
	indefiniteLength := der[1] == 0x80
	if err != nil && indefiniteLength {
		bundle.kind = otherPKCS7
		return []part{bundle}
	}
	if err != nil || len(info.Signed.Certificates.Bytes) == 0 {
		bundle.detail = "PKCS #7 that is damaged, or is no bundle of certificates"
		return []part{bundle}
	}
	parts := readDER(bundle.where, pkcs7Label, info.Signed.Certificates.Bytes)
	return append(parts, readDER(bundle.where, "X509 CRL", info.Signed.Revocations.Bytes)...)
}

// trustsServers reads the settings that OpenSSL puts after a TRUSTED CERTIFICATE.
func trustsServers(settings []byte) bool {
	var uses struct {
		Trusted  []asn1.ObjectIdentifier `asn1:"optional"`
		Rejected []asn1.ObjectIdentifier `asn1:"optional,tag:0"`
	}
	if _, err := asn1.Unmarshal(settings, &uses); err != nil {
		return false
	}
	coversServers := func(use asn1.ObjectIdentifier) bool {
		const serverAuth, anyUse = "1.3.6.1.5.5.7.3.1", "2.5.29.37.0"
		return use.String() == serverAuth || use.String() == anyUse
	}
	if slices.ContainsFunc(uses.Rejected, coversServers) {
		return false
	}
	return len(uses.Trusted) == 0 || slices.ContainsFunc(uses.Trusted, coversServers)
}
