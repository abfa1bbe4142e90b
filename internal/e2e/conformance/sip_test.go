package conformance

import (
	"bytes"
	"slices"
	"strconv"
	"strings"

	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func sequence(m message) int {
	n, _ := strconv.Atoi(submatch(`^(\d+) `, field(m, "CSeq"))) // 0 if there is none
	return n
}

// framed checks the first line and the Content-Length against the bytes that travelled.
func (v verdict) framed(m message) {
	head, body, _ := bytes.Cut(m.Wire, []byte("\r\n\r\n"))
	line, _, _ := strings.Cut(string(head), "\r\n")
	v.among("the words of the first line", strings.Fields(line), "SIP/2.0")
	v.headers(m, "Content-Length", strconv.Itoa(len(body)))
	v.equal(m.String()+" has a Content-Type", field(m, "Content-Type") != "", len(body) > 0)
	if len(m.WireBody) > 1 {
		v.headerHas(m, "Content-Type", "multipart/mixed;")
	}
}

// request checks what RFC 3261 8.1.1 asks of every request.
func (v verdict) request(m message) {
	v.framed(m)
	v.holds("Via names UDP or TCP", submatch(`^SIP/2\.0/(UDP|TCP) \S`, field(m, "Via")) != "")
	v.fresh("the branch", submatch(`;branch=z9hG4bK([^;]+)`, field(m, "Via")))
	v.headers(m, "Max-Forwards", "70", "CSeq", strconv.Itoa(sequence(m))+" "+m.Method)
	v.holds(m.String()+" has a From tag and a Call-ID", tag(m, "From") != "" && field(m, "Call-ID") != "")
}

// registration returns the 200 to user A's first REGISTER.
func (s *script) registration() message {
	all := s.Messages()
	i := slices.IndexFunc(all, func(m message) bool { return m.User == userA && m.Method == "REGISTER" && m.Status == 200 })
	if i < 0 {
		s.t.Fatal("user A has not registered")
	}
	return all[i]
}

// initial checks a request of a registered client's outside a dialog (TS 24.229 5.1.2A.1.1).
func (v verdict) initial(m message, uri string) {
	registered := v.s.registration()
	v.request(m)
	v.equal("the Request-URI of "+m.String(), m.URI, uri)
	v.headers(m, "To", "<"+uri+">")
	v.equal("From", address(m, "From"), address(registered, "P-Associated-URI"))
	_, onward, _ := strings.Cut(field(m, "Route"), ";lr>, ")
	v.equal("the Route beyond the proxy", onward, field(registered, "Service-Route"))
}

// toServer checks what each request to the participating function has outside a dialog.
func (v verdict) toServer(m message) {
	v.initial(m, server)
	v.headers(m, "P-Preferred-Service", icsi)
}

// about checks the <mcptt-request-uri> of a request.
func (v verdict) about(m message, uri string) {
	v.xml(m.Text(typeInfo), params+"mcptt-request-uri/mcpttURI", uri)
	v.protected(m)
}

// features checks the media feature tags of a Contact (RFC 3840).
func (v verdict) features(m message) {
	_, tags, _ := strings.Cut(field(m, "Contact"), ">")
	v.among("the parameters of the Contact of "+m.String(), split(tags, ";"), "+g.3gpp.mcptt", icsiTag)
}

// prefers checks the values of Accept-Contact (RFC 3841).
func (v verdict) prefers(acceptContact []string) {
	v.among("the values of Accept-Contact", split(strings.Join(acceptContact, ","), ","),
		"*;+g.3gpp.mcptt;require;explicit", "*;"+icsiTag+";require;explicit")
}

// invites checks the header fields that TS 24.379 8.2.1 and 10.1.1.2.1.1 give an ordinary INVITE.
func (v verdict) invites(m message) {
	v.toServer(m)
	v.features(m)
	v.prefers(m.Header.Values("Accept-Contact"))
	v.among("the option tags of Supported", items(m, "Supported"), "timer")
	interval, _ := strconv.Atoi(submatch(`^(\d+)(?:;refresher=uac)?$`, field(m, "Session-Expires")))
	v.holds("Session-Expires is at least 90 s, with no refresher but uac", interval >= 90) // RFC 4028 4
	v.headers(m, "Resource-Priority", "")
}

// inDialog checks that a request of the client's belongs to the dialog that an earlier one made (RFC 3261 12.2.1.1).
func (v verdict) inDialog(m message, first *mcptttest.Request) {
	v.request(m)
	v.headers(m, "Call-ID", field(first.Message, "Call-ID"), "From", field(first.Message, "From"), "To", field(first.Response(), "To"))
	target, last := address(first.Response(), "Contact"), sequence(first.Message)
	for _, earlier := range v.s.Messages()[first.Index:m.Index] {
		switch {
		case field(earlier, "Call-ID") != field(m, "Call-ID"):
		case earlier.ToClient && field(earlier, "Contact") != "":
			target = address(earlier, "Contact")
		case !earlier.ToClient && earlier.Status == 0:
			last = sequence(earlier)
		}
	}
	if m.Method == "ACK" {
		v.equal("the CSeq of the ACK", sequence(m), last)
	} else {
		v.equal("the CSeq of "+m.String(), sequence(m), last+1)
	}
	v.equal("the Request-URI of "+m.String(), m.URI, target)
}

// ends checks the BYE of a dialog (TS 24.379 6.2.4.1, 8.4.1.1).
func (v verdict) ends(invite *mcptttest.Request) {
	bye := v.s.Expect(mcptttest.SIP("BYE", field(invite.Message, "Call-ID")))
	v.inDialog(bye.Message, invite)
	v.equal("the Request-URI", bye.URI, address(invite.Response(), "Contact"))
	v.headers(bye.Message, "Content-Length", "0")
}

// answers checks the final response to a request (RFC 3261 8.2.6.2), and returns it.
func (v verdict) answers(r *mcptttest.Request, status int) message {
	res := r.Response()
	v.status(res, status)
	v.framed(res)
	v.headers(res, "From", field(r.Message, "From"), "Call-ID", field(r.Message, "Call-ID"), "CSeq", field(r.Message, "CSeq"))
	v.equal("the branch", parameter(field(res, "Via"), "branch"), parameter(field(r.Message, "Via"), "branch"))
	v.holds("To is the request's, with a tag", strings.HasPrefix(field(res, "To"), field(r.Message, "To")) && tag(res, "To") != "")
	return res
}

// publication is event state as its server knows it (RFC 3903).
type publication struct {
	etag string // empty while nothing is published
}

// follows checks that a PUBLISH names the state that it changes, refreshes or removes, and none if it is
// the first (RFC 3903 4). It waits for the response, which gives the entity-tag for the next.
func (p *publication) follows(v verdict, publish *mcptttest.Request) {
	v.headers(publish.Message, "SIP-If-Match", p.etag)
	res := publish.Response()
	v.status(res, 200)
	p.etag = field(res, "SIP-ETag")
	if field(publish.Message, "Expires") == "0" {
		p.etag = ""
	}
}
