package httpx

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/transport"
)

// Limits that keep a dead server from holding a request for ever.
const (
	connectTimeout = 15 * time.Second
	headerTimeout  = 30 * time.Second
	requestTimeout = 2 * time.Minute
	idleTimeout    = 90 * time.Second
	maxHeaderBytes = 1 << 20
)

// maxConns bounds the connections to one server. They are all kept between
// requests: with net/http's two, a burst of fetches pays for a handshake each.
const maxConns = 50

// DialFunc opens a connection, as net.Dialer.DialContext does.
type DialFunc func(ctx context.Context, network, address string) (net.Conn, error)

// Options configure a [Pool]. The zero value uses the system's roots and network.
type Options struct {
	// TLS holds the trusted roots and, for mutual TLS, the UE's certificate.
	TLS *tls.Config
	// Network is the system's if nil.
	Network transport.Network
	// Dial, if set, opens the TCP connections, for example on a chosen APN.
	Dial DialFunc
	// DialTLS replaces Dial and TLS. It returns a connection that is already
	// secured and whose peer it has authenticated. This is the place for TLS with
	// a pre-shared key (TS 24.482 A.2.1.2), which crypto/tls lacks.
	DialTLS DialFunc
	// Trace is given each request and response, on the goroutine of the request.
	Trace func(Message)
}

// Pool owns the HTTP connections of one client. It speaks HTTP/1.1, as annex A
// requires, and ignores the proxy variables of the environment.
type Pool struct {
	transport *http.Transport
	trace     func(Message)
	closed    context.Context // the lifetime of the pool, which ends dials.
	close     context.CancelFunc

	mu    sync.Mutex
	conns map[*conn]struct{}
}

// NewPool returns a pool with no connection yet.
func NewPool(o Options) *Pool {
	p := &Pool{trace: o.Trace, conns: map[*conn]struct{}{}}
	p.closed, p.close = context.WithCancel(context.Background())
	config := o.TLS.Clone()
	if config == nil {
		config = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	config.NextProtos = []string{"http/1.1"}
	if o.Dial == nil {
		o.Dial = transport.DialFunc(transport.OrSystem(o.Network))
	}
	p.transport = &http.Transport{
		DialContext:            p.tracked(o.Dial),
		TLSClientConfig:        config,
		TLSHandshakeTimeout:    connectTimeout,
		ResponseHeaderTimeout:  headerTimeout,
		IdleConnTimeout:        idleTimeout,
		MaxResponseHeaderBytes: maxHeaderBytes,
		MaxConnsPerHost:        maxConns,
		MaxIdleConnsPerHost:    maxConns,
	}
	if o.DialTLS != nil {
		p.transport.DialTLSContext = p.tracked(o.DialTLS)
	}
	return p
}

// Direct returns a client that connects to the server a URL names.
func (p *Pool) Direct() *http.Client {
	return &http.Client{Transport: p.traced(), Timeout: requestTimeout}
}

func (p *Pool) traced() http.RoundTripper {
	if p.trace == nil {
		return p.transport
	}
	return &tracer{next: p.transport, emit: p.trace}
}

// CloseIdle closes the connections that no request is using. Each costs a socket,
// two goroutines and tens of kilobytes, and a client that has started seldom needs one.
func (p *Pool) CloseIdle() { p.transport.CloseIdleConnections() }

// Reset closes every connection, as after a change of network. Requests in
// progress fail; later ones connect again.
func (p *Pool) Reset() {
	p.mu.Lock()
	conns := p.conns
	p.conns = map[*conn]struct{}{}
	p.mu.Unlock()
	// Sockets first: closing an idle TLS connection writes to it, which can block.
	for c := range conns {
		_ = c.Conn.Close()
	}
	p.transport.CloseIdleConnections()
}

// Close ends every connection and dial, and makes later requests fail with
// net.ErrClosed.
func (p *Pool) Close() {
	p.close()
	p.Reset()
}

// tracked makes dial's connections known to the pool: http.Transport can close
// only those that are idle.
func (p *Pool) tracked(dial DialFunc) DialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		if p.closed.Err() != nil {
			return nil, net.ErrClosed
		}
		ctx, cancel := context.WithTimeout(ctx, connectTimeout)
		defer cancel()
		defer context.AfterFunc(p.closed, cancel)()
		raw, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.closed.Err() != nil {
			_ = raw.Close()
			return nil, net.ErrClosed
		}
		c := &conn{Conn: raw, pool: p}
		p.conns[c] = struct{}{}
		return c, nil
	}
}

type conn struct {
	net.Conn
	pool *Pool
}

func (c *conn) Close() error {
	c.pool.mu.Lock()
	delete(c.pool.conns, c)
	c.pool.mu.Unlock()
	return c.Conn.Close()
}
