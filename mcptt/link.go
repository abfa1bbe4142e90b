package mcptt

import (
	"cmp"
	"strings"

	"github.com/mcpttgo/mcptt-go/internal/body/protect"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/client/watch"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/trace"
)

func (c *Client) linkConfig(p *parts, proxy Proxy) link.Config {
	sip := c.cfg.SIP
	identity := cmp.Or(sip.Identity, string(p.user))
	uri, _ := sipua.ParseURI(identity) // one that is no SIP URI fails the registration
	username := cmp.Or(sip.Username, uri.User)
	cfg := link.Config{
		SIP: sipua.ClientConfig{
			Config: sipua.Config{Network: c.cfg.network, Identity: identity, UserAgent: "mcptt-go", MaxDialogs: 4096},
			Proxy:  proxy.Address, Transport: sipua.Transport(strings.ToUpper(string(proxy.Transport))), TLS: c.cfg.TLS,
			LargeUDP: sip.LargeUDP, LocalIP: sip.LocalIP, Dial: sip.Dial, KeepAlive: sip.KeepAlive, AccessNetwork: sip.AccessNetwork,
			LocalPort: sip.LocalPort, T1: sip.T1, T2: sip.T2, IPsec: sip.SIM != nil && sip.IPsec != nil, Habits: c.habits,
		},
		Register:   sipua.RegisterOptions{Domain: sip.Domain, Instance: cmp.Or(sip.Instance, p.device)},
		ByRegister: c.cfg.Compatibility.AuthoriseByRegister,
		Server:     p.addresses.Server, User: p.user, Client: p.id, Tokens: p.tokens, Retry: c.cfg.Retry.policy(),
		Protection: c.protection(p), BareFlags: c.cfg.Compatibility.BareIndicators, ShowIdentities: c.cfg.Insecure.ShowIdentities,
		OwnState: watch.Affiliations(p.user).Request, Habits: c.habits,
	}
	if !sip.GIBA {
		cfg.SIP.Credentials = sipua.NewCredentials(username, string(sip.Password))
	}
	cfg.Register.WatchState = sip.SIM != nil || sip.GIBA // in an IMS (TS 24.229 5.1.1.3)
	if p.keys != nil {
		cfg.Keys = p.keys.Ring
	}
	if sip.SIM != nil {
		cfg.Register.AKA = &sipua.AKA{Private: username, SIM: sip.SIM, IPsec: sip.IPsec}
	}
	if c.cfg.Handlers.OnTrace != nil {
		cfg.SIP.Trace = func(m sipua.Packet) { c.trace(ProtocolSIP, m.Sent, m.Flow.Remote().String(), trace.Redact(m.Data)) }
	}
	return cfg
}

// protection follows the service configuration (TS 24.379 6.6.2.3.1, 6.6.3.3.1) and, until that is known, the initial one.
func (c *Client) protection(p *parts) protect.Options {
	stated, off := p.initial.Protection, c.cfg.Insecure.ClearSignalling || c.cfg.Insecure.NoKeys
	if service := p.directory.Service(); service != nil {
		stated = service.Protection
	}
	return protect.Options{
		NoConfidentiality: off || stated.ConfidentialityOff, NoIntegrity: off || stated.IntegrityOff,
		User: p.user, ClearSelectors: c.cfg.Insecure.AllowClearSelectors,
	}
}
