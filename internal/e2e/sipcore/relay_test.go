package sipcore_test

import (
	"bufio"
	"crypto/tls"
	"io"
	"net"
	"net/textproto"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

var transports = []mcptt.Transport{mcptt.TransportUDP, mcptt.TransportTCP, mcptt.TransportTLS}

// relay stands between one client and the network, and drops some of the requests to the client.
type relay struct {
	s *rig.Scene
	// passes reports whether a request of a method gets through.
	passes func(method string) bool
}

func never(string) bool { return false }

func (r relay) drops(message string) bool {
	method, _, _ := strings.Cut(message, " ")
	return method != "SIP/2.0" && !r.passes(method)
}

// insert makes the relay the client's first proxy.
func (r relay) insert(cfg *mcptt.Config, transport mcptt.Transport) {
	proxy := mcptt.Proxy{Transport: transport}
	if transport == mcptt.TransportUDP {
		proxy.Address = r.datagrams()
	} else {
		proxy.Address = r.streams(cfg, transport)
	}
	cfg.SIP.Proxies[0], cfg.SIP.LargeUDP = proxy, true
}

func (r relay) datagrams() string {
	conn := rig.Must(rig.SocketsOf(r.s.T).ListenUDP("127.0.0.1:0"))(r.s)
	r.s.T.Cleanup(func() { conn.Close() })
	network := rig.Must(net.ResolveUDPAddr("udp", r.s.Proxy(mcptt.TransportUDP).Address))(r.s)
	go func() {
		var client net.Addr
		for buffer := make([]byte, 1<<16); ; {
			n, from, err := conn.ReadFrom(buffer)
			switch {
			case err != nil:
				return
			case from.String() != network.String():
				client = from
				_, _ = conn.WriteTo(buffer[:n], network)
			case !r.drops(string(buffer[:n])):
				_, _ = conn.WriteTo(buffer[:n], client)
			}
		}
	}()
	return conn.LocalAddr().String()
}

func (r relay) streams(cfg *mcptt.Config, transport mcptt.Transport) string {
	sockets := rig.SocketsOf(r.s.T)
	l := rig.Must(sockets.Listen("127.0.0.1:0"))(r.s)
	r.s.T.Cleanup(func() { l.Close() })
	address := r.s.Proxy(transport).Address
	dial := func() (net.Conn, error) { return sockets.Dial(r.s.Ctx, "tcp", address) }
	if transport == mcptt.TransportTLS {
		https := sockets.ServeTLS(r.s.T, nil) // for its certificate
		l = tls.NewListener(l, &tls.Config{Certificates: https.TLS.Certificates})
		trust := cfg.TLS.Clone()
		trust.RootCAs = trust.RootCAs.Clone()
		trust.RootCAs.AddCert(https.Certificate())
		cfg.TLS = trust
		toNetwork, plain := trust.Clone(), dial
		toNetwork.ServerName, _, _ = net.SplitHostPort(address)
		dial = func() (net.Conn, error) {
			conn, err := plain()
			if err != nil {
				return nil, err
			}
			secure := tls.Client(conn, toNetwork)
			return secure, secure.Handshake()
		}
	}
	go func() {
		for {
			client, err := l.Accept()
			if err != nil {
				return
			}
			network, err := dial()
			if err != nil {
				client.Close()
				continue
			}
			go r.filter(client, network)
			go func() {
				defer network.Close()
				_, _ = io.Copy(network, client)
			}()
		}
	}()
	return l.Addr().String()
}

func (r relay) filter(client io.WriteCloser, network io.Reader) {
	defer client.Close()
	for in := bufio.NewReader(network); ; {
		var message strings.Builder
		length := 0
		for line := ""; line != "\r\n"; {
			var err error
			if line, err = in.ReadString('\n'); err != nil {
				return
			}
			if value, ok := strings.CutPrefix(line, "Content-Length:"); ok {
				length, _ = strconv.Atoi(textproto.TrimString(value))
			}
			message.WriteString(line)
		}
		if _, err := io.CopyN(&message, in, int64(length)); err != nil {
			return
		}
		if !r.drops(message.String()) {
			_, _ = io.WriteString(client, message.String())
		}
	}
}

// gate passes every request or none.
type gate struct{ shut atomic.Bool }

func (g *gate) passes(string) bool { return !g.shut.Load() }
