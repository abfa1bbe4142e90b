package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/mcptt"
)

// server is one that the file names and that the client is sure to connect to. The others are tried by the steps that use them.
type server struct {
	key        string // of the file
	host, port string
	tls        bool
	// spare means that the client can do without it while another SIP proxy works.
	spare bool
	// addresses are those of host, once it has been looked up.
	addresses []string
}

// serverError is the failure to reach a server of the file.
type serverError struct {
	server server
	cause  error
}

func (e *serverError) Error() string {
	return fmt.Sprintf("%s (%s): %v", net.JoinHostPort(e.server.host, e.server.port), e.server.key, e.cause)
}

func (e *serverError) Unwrap() error { return e.cause }

func serversOf(cfg mcptt.Config) (servers []server) {
	web := func(key, address string) {
		u, err := url.Parse(address)
		if err != nil || u.Scheme != "https" {
			return
		}
		s := server{key: key, host: u.Hostname(), port: cmp.Or(u.Port(), "443"), tls: true}
		if !slices.ContainsFunc(servers, func(other server) bool { return other.host == s.host && other.port == s.port }) {
			servers = append(servers, s)
		}
	}
	if cfg.HTTP.Proxy != "" {
		web("http.proxy", cfg.HTTP.Proxy)
	} else {
		web("config_root", cfg.ConfigRoot)
	}
	web("idm.auth_url", cfg.IdM.AuthURL)
	web("idm.token_url", cfg.IdM.TokenURL)
	if len(cfg.IdM.Keys) == 0 && cfg.IdM.KeysURL == "" {
		web("idm.issuer", cfg.IdM.Issuer)
	}
	for _, proxy := range cfg.SIP.Proxies {
		s := server{key: "sip.proxies", tls: proxy.Transport == mcptt.TransportTLS, spare: len(cfg.SIP.Proxies) > 1}
		var err error
		if s.host, s.port, err = net.SplitHostPort(proxy.Address); err == nil {
			servers = append(servers, s) // one without a port may be a domain, in which registering looks for the proxy
		}
	}
	return servers
}

// findServers looks up the names in the file.
func (d *doctor) findServers(ctx context.Context) ([]server, error) {
	var found []server
	var lines []string
	for _, s := range serversOf(d.cfg) {
		var err error
		s.addresses, err = d.addressesOf(ctx, s.host)
		switch {
		case err != nil && s.spare:
			d.report.note((&serverError{s, err}).Error())
			continue
		case err != nil:
			return nil, &serverError{s, err}
		}
		found = append(found, s)
		lines = append(lines, fmt.Sprintf("%s at %s", s.key, net.JoinHostPort(s.addresses[0], s.port)))
	}
	d.report.pass(stepAddresses, cmp.Or(strings.Join(lines, ", "), "the file names none to look up"))
	return found, nil
}

func (d *doctor) addressesOf(ctx context.Context, host string) ([]string, error) {
	if _, err := netip.ParseAddr(host); err == nil {
		return []string{host}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return d.lookUp(ctx, host)
}

// shakeHands checks the certificate of each server that speaks TLS.
func (d *doctor) shakeHands(ctx context.Context, servers []server) error {
	var expiries []time.Time
	for _, s := range servers {
		if !s.tls {
			continue
		}
		expiry, err := d.shakeHandsWith(ctx, s)
		switch {
		case err != nil && s.spare:
			d.report.note((&serverError{s, err}).Error())
		case err != nil:
			return &serverError{s, err}
		default:
			expiries = append(expiries, expiry)
		}
	}
	if len(expiries) == 0 {
		d.report.pass(stepTLS, "the file names no server to try")
		return nil
	}
	first := slices.MinFunc(expiries, time.Time.Compare)
	d.report.pass(stepTLS, fmt.Sprintf("certificates trusted: %d; the first expires on %s", len(expiries), first.Format(time.DateOnly)))
	return nil
}

// shakeHandsWith returns when a server's certificate expires. Like the client, it is content with any one of the server's addresses.
func (d *doctor) shakeHandsWith(ctx context.Context, s server) (time.Time, error) {
	config := cmp.Or(d.cfg.TLS.Clone(), new(tls.Config))
	config.ServerName = s.host
	var faults []error
	for _, address := range s.addresses {
		expiry, err := shakeHandsAt(ctx, net.JoinHostPort(address, s.port), config)
		if err == nil {
			return expiry, nil
		}
		faults = append(faults, err)
	}
	return time.Time{}, errors.Join(faults...)
}

var errNoHandshake = errors.New("it takes the connection, but does not answer the TLS handshake")

func shakeHandsAt(ctx context.Context, address string, config *tls.Config) (expiry time.Time, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return time.Time{}, err
	}
	client := tls.Client(conn, config)
	defer client.Close()
	err = client.HandshakeContext(ctx)
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, io.EOF) {
		return time.Time{}, errNoHandshake
	}
	if err != nil {
		return time.Time{}, err
	}
	return client.ConnectionState().PeerCertificates[0].NotAfter, nil
}
