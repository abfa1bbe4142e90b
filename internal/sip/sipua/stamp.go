package sipua

import (
	"slices"
	"strconv"
)

func via(f Flow, p *path) string {
	sentBy := f.Local()
	if p != nil {
		sentBy = p.contact
	}
	v := "SIP/2.0/" + string(f.Transport()) + " " + hostPort(sentBy) + ";branch=z9hG4bK" + newToken()
	if p == nil || p.verify == nil { // a protected response goes to the protected server port
		v += ";rport"
	}
	return v
}

// stamp returns the request with what differs from one transaction to the next.
func (x *exchange) stamp(f Flow, p *path) *Message {
	a, m := x.a, x.req.Clone()
	m.Flow = f
	head := Header{{"Via", via(f, p)}}
	if p != nil && x.initial && !x.d.direct && !m.Header.Has("Route") {
		for _, route := range a.client.preloadedRoute(p) {
			head.Add("Route", route)
		}
	}
	m.Header = slices.Insert(m.Header, m.Header.index("Call-ID")+1,
		Field{"CSeq", strconv.FormatUint(uint64(x.d.seq)+1, 10) + " " + string(m.Method)})
	m.Header = slices.Insert(m.Header, 0, head...)
	if refreshesTarget(m.Method) {
		x.d.keepContact(m)
		m.Header.setDefault("Contact", a.contact(x.d, f))
	}
	m.Header.setDefault("User-Agent", a.cfg.UserAgent)
	if p == nil {
		return m
	}
	if c := a.client; c.preferred && x.initial && !x.d.direct { // TS 24.229 5.1.2A.1.1
		m.Header.setDefault("P-Preferred-Identity", Address{URI: c.identity}.String())
	}
	a.client.authorize(m)
	// RFC 3329 2.3.1 and TS 24.229 5.1.2A.1.1.
	for _, mechanism := range p.verify {
		m.Header.Add("Security-Verify", mechanism)
	}
	if p.verify != nil || m.Header.Has("Security-Client") {
		m.Header.addTokens("Require", "sec-agree")
		m.Header.addTokens("Proxy-Require", "sec-agree")
	}
	// The cell is not told in clear where protection is coming (5.1.1.2.1 h).
	if p.verify != nil || !m.Header.Has("Security-Client") {
		m.Header.setDefault("P-Access-Network-Info", a.client.cfg.AccessNetwork)
	}
	return m
}
