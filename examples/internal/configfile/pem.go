package configfile

import (
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
)

// pem reads the PEM file that a key names. It returns nil after a fault.
func (l *loader) pem(key, path string) []byte {
	text, err := readText(l.resolve(path))
	if err != nil {
		l.check(key, err)
		return nil
	}
	if block, _ := pem.Decode(text); block == nil {
		l.fail(key, "%s is not in PEM form: it has no complete -----BEGIN block", path)
		return nil
	}
	return text
}

func (l *loader) tls(f TLS) *tls.Config {
	if f == (TLS{}) {
		return nil
	}
	cfg := new(tls.Config)
	if f.CAFile != "" {
		cfg.RootCAs = x509.NewCertPool()
		if text := l.pem("tls.ca_file", f.CAFile); text != nil && !cfg.RootCAs.AppendCertsFromPEM(text) {
			l.fail("tls.ca_file", "%s holds no certificate", f.CAFile)
		}
	}
	if (f.CertFile == "") != (f.KeyFile == "") {
		l.fail("tls.cert_file", "this and tls.key_file go together")
	} else if f.CertFile != "" {
		if cert, key := l.pem("tls.cert_file", f.CertFile), l.pem("tls.key_file", f.KeyFile); cert != nil && key != nil {
			pair, err := tls.X509KeyPair(cert, key)
			l.check("tls.key_file", err)
			cfg.Certificates = []tls.Certificate{pair}
		}
	}
	return cfg
}

// publicKeys reads a file of public keys, or of certificates that hold them.
func (l *loader) publicKeys(key, path string) (keys []crypto.PublicKey) {
	if path == "" {
		return nil
	}
	for block, rest := pem.Decode(l.pem(key, path)); block != nil; block, rest = pem.Decode(rest) {
		if cert, err := x509.ParseCertificate(block.Bytes); err == nil {
			keys = append(keys, cert.PublicKey)
		} else if public, err := x509.ParsePKIXPublicKey(block.Bytes); err == nil {
			keys = append(keys, public)
		} else {
			l.fail(key, "%s holds a %s that is neither a public key nor a certificate", path, block.Type)
		}
	}
	return keys
}
