package mcptttest

import (
	"cmp"
	"context"
	"crypto/x509"
	"io"

	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/internal/sim/network"
	"github.com/mcpttgo/mcptt-go/internal/transport"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

// Config returns all that a client needs to sign in as a user; only Handlers are
// left to add. Signing in fails if the network has no such user.
//
// Each call provisions a further device, with a SIP identity of its own. So use
// one Config again to restart a device, and a new one for a user's second device.
func (n *Network) Config(user mcptt.UserID) mcptt.Config {
	o := n.options
	secrets, _ := n.secretsOf(user)
	d := n.net.NewDevice(user, o.AKA, string(o.SIPPassword))
	c := mcptt.Config{
		ConfigRoot: n.net.CMSRoot,
		IdM:        idm.Config{ClientID: network.ClientID, Issuer: n.net.IdMSURL},
		Login:      idm.Password(string(user), cmp.Or(secrets.password, "unknown")),
		TLS:        n.net.PKI.ClientConfig(nil),
		KMS:        mcptt.KMSConfig{URI: network.KMS, Keys: secrets.transport},
		SIP: mcptt.SIPConfig{
			Proxies:  []mcptt.Proxy{n.Proxy(o.Transport)},
			Identity: cmp.Or(d.Temporary, d.Public[0]), Username: d.Private, Password: idm.Secret(d.Password),
			GIBA: o.Dialect.has(HabitGIBA),
		},
	}
	transport.AttachClient(&c, o.network)
	if o.MutualTLS {
		c.TLS = n.net.PKI.ClientConfig(&n.net.PKI.Device)
	}
	if o.AKA {
		c.SIP.SIM, _ = ims.NewSoftSIM(ims.SoftSIMConfig{K: d.K, OPc: d.OPc}) // the keys are of the right length
		c.SIP.AccessNetwork = "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=00100100010000001"
	}
	if o.SecAgree {
		c.SIP.IPsec = noIPsec{}
	}
	if o.SIPProxy.IsValid() {
		c.SIP.Proxies[0].Address = o.SIPProxy.String()
	}
	n.adaptAccess(&c)
	if o.Dialect.has(HabitDomainOnly) {
		hideProxy(&c.SIP)
	}
	o.Dialect.adaptService(&c)
	return c
}

// Proxy returns where the network takes SIP over a transport.
func (n *Network) Proxy(t mcptt.Transport) mcptt.Proxy {
	if t == mcptt.TransportTLS {
		return mcptt.Proxy{Address: n.net.TLSAddr.String(), Transport: t}
	}
	return mcptt.Proxy{Address: n.net.SIPAddr.String(), Transport: t}
}

// Certificate returns that of the network's certificate authority, for a client in another process to trust.
func (n *Network) Certificate() *x509.Certificate { return n.net.PKI.Authority() }

// Password returns what a user types into the identity server's form, where the user name is the MCPTT ID.
func (n *Network) Password(user mcptt.UserID) idm.Secret {
	s, _ := n.secretsOf(user)
	return idm.Secret(s.password)
}

// noIPsec installs nothing.
type noIPsec struct{}

func (noIPsec) Install(context.Context, []ims.Association) (io.Closer, error) { return noIPsec{}, nil }

func (noIPsec) Close() error { return nil }
