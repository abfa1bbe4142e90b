package sipua

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// replyFlow returns where responses to m go (RFC 3261 18.2.2, RFC 3581 4).
func (a *Agent) replyFlow(m *Message) Flow {
	f := m.Flow
	if to, ok := a.redirects[f]; ok {
		return to
	}
	if _, params := m.Via(); f.Transport() == UDP && !params.Has("rport") {
		f.remote = senderOf(m)
	}
	return f
}

// senderOf returns the host that m came from, with the port of its Via.
func senderOf(m *Message) netip.AddrPort {
	sentBy, _ := m.Via()
	port, err := strconv.ParseUint(sentBy[strings.LastIndexByte(sentBy, ':')+1:], 10, 16)
	if err != nil {
		port = 5060
	}
	return netip.AddrPortFrom(m.Flow.remote.Addr(), uint16(port))
}

// markVia notes in a topmost Via where its request really came from.
func markVia(value string, from netip.AddrPort) string {
	top, rest, more := cut(value, ',')
	head, params := ParseValue(top)
	ip := from.Addr().WithZone("").String()
	i := slices.IndexFunc(params, func(p Param) bool { return strings.EqualFold(p.Name, "rport") })
	if !from.IsValid() || i < 0 && strings.Contains(head, ip) {
		return value
	}
	if i >= 0 {
		params[i].Value = strconv.Itoa(int(from.Port()))
	}
	if !params.Has("received") {
		params = append(params, Param{"received", ip})
	}
	if top = head + params.String(); more {
		return top + "," + rest
	}
	return top
}

// write sends a response, for the first time or again. A client sends it
// on another connection if that of the request has closed.
func (tx *serverTx) write(raw []byte) error {
	err := tx.flow.write(raw)
	c := tx.a.client
	switch {
	case c == nil || tx.flow.Transport() == UDP:
		return err
	case errors.Is(err, ErrConnectionLost):
		tx.unsure = nil
		c.reply(tx.sender, raw)
		return nil
	default:
		tx.unsure = raw
		return err
	}
}

// connectionClosed follows the end of the connection that brought a client a request. The request
// stands. A response that has gone may not have been read, and a second copy does no harm.
func (tx *serverTx) connectionClosed() {
	if tx.req != nil && tx.flow.sock.inbound != nil {
		tx.a.client.met(habit.ShortConnections, "the proxy closes a connection before its request is answered, so the client answers on another")
	}
	if tx.unsure != nil {
		_ = tx.write(tx.unsure)
	}
}

// maxWaitingReplies bounds the responses that wait for one connection.
const maxWaitingReplies = 1024

// replyRoute is a connection for responses, to another port of the proxy than the configured one.
type replyRoute struct {
	flow    Flow
	waiting [][]byte // while it is dialled
}

// reply sends a response to the port that the request's Via named (RFC 3261 18.2.2).
func (c *client) reply(to netip.AddrPort, raw []byte) {
	// With TLS the only connection has gone, and the agent is about to end. Any other would be in clear.
	if c.a.Err() != nil || c.cfg.Transport == TLS || c.lacksIPsec(c.path.main()) {
		return
	}
	if to == c.path.proxy || c.cfg.IPsec || c.path.verify != nil { // only the proxy's own ports are protected
		c.replyToProxy(raw)
		return
	}
	route := c.replyRoutes[to]
	switch {
	case route == nil && len(c.replyRoutes) >= maxInbound:
		c.replyToProxy(raw)
	case route == nil:
		route = &replyRoute{waiting: [][]byte{raw}}
		c.replyRoutes[to] = route
		c.a.io.Go(func() { c.dialReplyRoute(to, route) })
	case route.waiting != nil:
		if len(route.waiting) < maxWaitingReplies {
			route.waiting = append(route.waiting, raw)
		}
	case route.flow.Closed():
		delete(c.replyRoutes, to)
		c.reply(to, raw)
	default:
		_ = route.flow.write(raw)
	}
}

func (c *client) dialReplyRoute(to netip.AddrPort, route *replyRoute) {
	ctx, cancel := context.WithTimeout(c.a.ctx, c.a.timers.stretch(fallbackAfter))
	defer cancel()
	conn, err := c.dial(ctx, netip.AddrPortFrom(c.cfg.LocalIP, 0), to.String())
	c.a.mu.Lock()
	defer c.a.mu.Unlock()
	waiting := route.waiting
	route.waiting = nil
	if err != nil { // some name the port that they dialled from
		delete(c.replyRoutes, to)
		for _, raw := range waiting {
			c.replyToProxy(raw)
		}
		return
	}
	route.flow = c.a.adoptStream(TCP, conn)
	for _, raw := range waiting {
		_ = route.flow.write(raw)
	}
}

// replyToProxy sends a response on the client's own connection, or by UDP if the proxy takes none.
func (c *client) replyToProxy(raw []byte) {
	p := c.path
	send := func(error) {
		if !p.stream.Closed() {
			_ = p.stream.write(raw)
		} else if p.udp.sock != nil {
			_ = p.udp.write(raw)
		}
	}
	if c.a.Err() == nil && p.stream.Closed() && p.udp.sock != nil && p.takesStream() {
		c.connect(p, send)
		return
	}
	send(nil)
}
