package configfile

import (
	"bytes"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"slices"
	"time"
)

func (l *loader) tls(f TLS) *tls.Config {
	if f == (TLS{}) {
		return nil
	}
	cfg := new(tls.Config)
	if f.CAFile != "" {
		cfg.RootCAs = l.roots(f.CAFile)
	}
	if f.CertFile != "" {
		cfg.Certificates = l.clientCertificate(f)
	} else if f.KeyFile != "" {
		l.fail("tls.cert_file", "this and tls.key_file go together")
	}
	return cfg
}

func (l *loader) roots(name string) *x509.CertPool {
	pool := x509.NewCertPool()
	file := l.keyFile("tls.ca_file", name)
	// A block that someone has given another label is not meant to be trusted.
	trusted := func(p part) bool { return p.kind == certificate && knownLabel.MatchString(p.label) }
	for _, p := range file.need(certificate, trusted) {
		file.checkCertificate(p)
		pool.AddCert(p.cert)
	}
	file.warnOfRest()
	return pool
}

func (l *loader) clientCertificate(f TLS) []tls.Certificate {
	certFile := l.keyFile("tls.cert_file", f.CertFile)
	certs := certFile.need(certificate, func(p part) bool { return p.cert != nil })
	keyFile := certFile
	switch {
	case f.KeyFile != "" && f.KeyFile != f.CertFile:
		keyFile = l.keyFile("tls.key_file", f.KeyFile)
	case len(certs) == 0:
		return nil
	case f.KeyFile == "" && len(certFile.rest) == 0:
		l.fail("tls.cert_file", "this and tls.key_file go together, unless the key is in the same file: %s holds none", f.CertFile)
		return nil
	}
	keys := keyFile.need(privateKey, func(p part) bool { return p.kind == privateKey })
	if len(certs) == 0 || len(keys) == 0 {
		return nil
	}

	leaf := slices.IndexFunc(certs, func(cert part) bool { return slices.ContainsFunc(keys, cert.hasKeyOf) })
	if leaf < 0 {
		l.fail(keyFile.key, "the private key at %s does not match any certificate in %s, of which the first is that of %q",
			keys[0].where, f.CertFile, certs[0].cert.Subject)
		return nil
	}
	pair := tls.Certificate{Leaf: certs[leaf].cert, PrivateKey: keys[slices.IndexFunc(keys, certs[leaf].hasKeyOf)].private}
	for _, p := range chainFrom(leaf, certs) {
		certFile.checkCertificate(p)
		pair.Certificate = append(pair.Certificate, p.cert.Raw)
	}

	// Either file may repeat what is used from the other.
	keyFile.rest = append(keyFile.rest, keys...)
	for _, file := range slices.Compact([]*keyMaterial{certFile, keyFile}) {
		file.take(func(p part) bool {
			isUsedKey := p.kind == privateKey && p.hasKeyOf(certs[leaf])
			return isUsedKey || slices.ContainsFunc(certs, func(used part) bool { return used.cert.Equal(p.cert) })
		})
		file.warnOfRest()
	}
	return []tls.Certificate{pair}
}

func (p part) hasKeyOf(other part) bool {
	key, ok := p.public.(interface{ Equal(crypto.PublicKey) bool })
	return ok && key.Equal(other.public)
}

// chainFrom puts certificates in the order of TLS: the leaf, and after each its issuer. Any others follow.
func chainFrom(leaf int, certs []part) []part {
	rest := slices.Clone(certs)
	var chain []part
	for next := leaf; next >= 0; {
		last := rest[next]
		chain = append(chain, last)
		rest = slices.Delete(rest, next, next+1)
		next = slices.IndexFunc(rest, func(p part) bool { return bytes.Equal(p.cert.RawSubject, last.cert.RawIssuer) })
	}
	return append(chain, rest...)
}

// checkCertificate warns of a certificate that TLS will not accept. It is no error: a bundle
// may hold many that this network does not need, and a server need not ask for the client's.
func (f *keyMaterial) checkCertificate(p part) {
	c, now := p.cert, time.Now()
	switch {
	case now.After(c.NotAfter):
		f.loader.warn(f.key, "%s: the certificate of %q expired on %s", p.where, c.Subject, c.NotAfter.Format(time.RFC3339))
	case now.Before(c.NotBefore):
		f.loader.warn(f.key, "%s: the certificate of %q is not valid until %s, and this machine's clock says %s",
			p.where, c.Subject, c.NotBefore.Format(time.RFC3339), now.UTC().Format(time.RFC3339))
	case failsOwnSignature(c):
		f.loader.warn(f.key, "%s: the certificate of %q is damaged: its own signature does not match it", p.where, c.Subject)
	}
}

// failsOwnSignature finds a changed character in a root, which nothing else would show.
func failsOwnSignature(c *x509.Certificate) bool {
	sameKey := len(c.AuthorityKeyId) == 0 || bytes.Equal(c.AuthorityKeyId, c.SubjectKeyId)
	if !c.IsCA || !sameKey || !bytes.Equal(c.RawSubject, c.RawIssuer) {
		return false
	}
	err := c.CheckSignature(c.SignatureAlgorithm, c.RawTBSCertificate, c.Signature)
	_, tooWeak := errors.AsType[x509.InsecureAlgorithmError](err)
	return err != nil && !tooWeak && !errors.Is(err, x509.ErrUnsupportedAlgorithm)
}
