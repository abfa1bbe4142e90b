package network

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"net"
	"net/netip"
	"time"
)

// PKI is a certificate authority that lives as long as its network, and what it has issued.
type PKI struct {
	// Device is the client certificate that every device shares.
	Device tls.Certificate

	authority, server, proxy tls.Certificate
}

func newPKI(addr netip.Addr) (*PKI, error) {
	p := new(PKI)
	client := []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}
	for _, c := range []struct {
		into     *tls.Certificate
		name     string
		template x509.Certificate
	}{
		{&p.authority, "authority", x509.Certificate{IsCA: true, KeyUsage: x509.KeyUsageCertSign}},
		{&p.server, "server", x509.Certificate{
			ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}, IPAddresses: []net.IP{addr.AsSlice()}, DNSNames: []string{SIPDomain},
		}},
		{&p.proxy, "proxy", x509.Certificate{ExtKeyUsage: client}},
		{&p.Device, "device", x509.Certificate{ExtKeyUsage: client}},
	} {
		var err error
		if *c.into, err = p.issue(c.name, &c.template); err != nil {
			return nil, fmt.Errorf("make the %s's certificate: %w", c.name, err)
		}
	}
	return p, nil
}

func (p *PKI) issue(name string, c *x509.Certificate) (tls.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return tls.Certificate{}, err
	}
	c.Subject, c.BasicConstraintsValid = pkix.Name{CommonName: "mcptttest " + name}, true
	c.NotBefore, c.NotAfter = time.Now().Add(-time.Hour), time.Now().AddDate(1, 0, 0)
	c.KeyUsage |= x509.KeyUsageDigitalSignature
	issuer := p.authority
	if c.IsCA {
		issuer = tls.Certificate{Leaf: c, PrivateKey: key}
	}
	der, err := x509.CreateCertificate(rand.Reader, c, issuer.Leaf, key.Public(), issuer.PrivateKey)
	if err != nil {
		return tls.Certificate{}, err
	}
	leaf, err := x509.ParseCertificate(der)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}, err
}

// Authority returns the certificate to trust.
func (p *PKI) Authority() *x509.Certificate { return p.authority.Leaf }

func (p *PKI) roots() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(p.authority.Leaf)
	return pool
}

// ClientConfig trusts the authority alone, and shows a certificate unless that is nil.
func (p *PKI) ClientConfig(cert *tls.Certificate) *tls.Config {
	c := &tls.Config{RootCAs: p.roots(), MinVersion: tls.VersionTLS12}
	if cert != nil {
		c.Certificates = []tls.Certificate{*cert}
	}
	return c
}

func (p *PKI) serverConfig(mutual bool) *tls.Config {
	c := &tls.Config{
		Certificates: []tls.Certificate{p.server}, MinVersion: tls.VersionTLS12,
		ClientCAs: p.roots(), ClientAuth: tls.VerifyClientCertIfGiven,
	}
	if mutual {
		c.ClientAuth = tls.RequireAndVerifyClientCert
	}
	return c
}
