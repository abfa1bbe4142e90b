package sipua

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
)

// Method is a request's method.
type Method string

// The methods that MCPTT uses.
const (
	ACK       Method = "ACK"
	BYE       Method = "BYE"
	CANCEL    Method = "CANCEL"
	INFO      Method = "INFO"
	INVITE    Method = "INVITE"
	MESSAGE   Method = "MESSAGE"
	NOTIFY    Method = "NOTIFY"
	OPTIONS   Method = "OPTIONS"
	PRACK     Method = "PRACK"
	PUBLISH   Method = "PUBLISH"
	REFER     Method = "REFER"
	REGISTER  Method = "REGISTER"
	SUBSCRIBE Method = "SUBSCRIBE"
	UPDATE    Method = "UPDATE"
)

// Message is a request or, if Status is not 0, a response.
//
// To send one, give only what is particular to it. The agent works on a copy,
// and adds Via, CSeq, Route, the Content fields and tags, and where they are
// missing From, To, Call-ID, Max-Forwards and Contact.
type Message struct {
	Method Method // of a response: that of its request
	URI    string // the Request-URI
	Status int
	Reason string // empty for the usual phrase
	Header Header
	Body   mimebody.Body

	// Features are the parameters of the Contact that the agent adds, such
	// as media feature tags (RFC 3840). A dialog repeats its first ones.
	Features Params
	// Flow is where a received message came from, and where a server's
	// request outside a dialog is to go. A client leaves it zero.
	Flow Flow
	// Request is, in a response, the request that it answers.
	Request *Message
	// WireBody is a received message's body before the filter opened it.
	WireBody mimebody.Body
	// RawBody is a received message's body as it arrived, which a digest may cover.
	RawBody []byte
	// Received is when a request arrived. No two at one agent have the same time.
	Received time.Time
	// Revise, which a [Filter] may set in a request that it seals, is told the outcome: nil, or the refusal.
	// If it returns a sealed body, the request is sent again with that. It runs under the agent's lock.
	Revise func(refusal *StatusError) mimebody.Body

	bodyErr   error            // why a received body could not be decoded
	fixedBody *mimebody.Entity // the wire form of Body, once a digest covers it
	akaAnswer *akaAnswer       // what makes a REGISTER's Authorization, when the body is sealed
}

// NewRequest returns a request with the body parts.
func NewRequest(method Method, uri string, body ...mimebody.Part) *Message {
	return &Message{Method: method, URI: uri, Body: body}
}

// NewResponse returns a response with the body parts.
func NewResponse(status int, body ...mimebody.Part) *Message {
	return &Message{Status: status, Body: body}
}

// With adds a header field and returns m.
func (m *Message) With(name, value string) *Message {
	m.Header.Add(name, value)
	return m
}

// Clone returns a copy that shares only the data of the body parts.
func (m *Message) Clone() *Message {
	c := *m
	c.Header = append(make(Header, 0, len(m.Header)+8), m.Header...)
	c.Body, c.fixedBody = slices.Clone(m.Body), nil
	return &c
}

// CallID returns the Call-ID.
func (m *Message) CallID() string { return m.Header.Get("Call-ID") }

// From returns the From address.
func (m *Message) From() Address { return m.Header.Address("From") }

// To returns the To address.
func (m *Message) To() Address { return m.Header.Address("To") }

// Contact returns the first Contact address.
func (m *Message) Contact() Address { return m.Header.Address("Contact") }

// Event returns the event package, in lower case and without parameters.
func (m *Message) Event() string {
	event, _ := ParseValue(m.Header.Get("Event"))
	return strings.ToLower(event)
}

// CSeq returns the sequence number and method; the method is empty if the
// field is missing or malformed.
func (m *Message) CSeq() (uint32, Method) {
	fields := strings.Fields(m.Header.Get("CSeq"))
	if len(fields) != 2 {
		return 0, ""
	}
	n, err := strconv.ParseUint(fields[0], 10, 32)
	if err != nil {
		return 0, ""
	}
	return uint32(n), Method(fields[1])
}

// Via returns the sent-by and the parameters of the topmost Via.
func (m *Message) Via() (sentBy string, params Params) {
	top, _, _ := cut(m.Header.Get("Via"), ',')
	head, params := ParseValue(top)
	return head[strings.LastIndexAny(head, " \t")+1:], params
}

func (m *Message) fromTag() string { return m.From().Params.Get("tag") }
func (m *Message) toTag() string   { return m.To().Params.Get("tag") }

// String returns the start line without the version. The rest of a message
// may hold a token, so it never prints.
func (m *Message) String() string {
	if m.Status == 0 {
		uri, _, _ := strings.Cut(m.URI, "?")
		return string(m.Method) + " " + uri
	}
	return strconv.Itoa(m.Status) + " " + m.reason()
}

// Format prints [Message.String] for every verb.
func (m *Message) Format(f fmt.State, _ rune) { _, _ = f.Write([]byte(m.String())) }

// MarshalText returns [Message.String], for JSON and slog.
func (m *Message) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

func (m *Message) reason() string {
	if m.Reason != "" {
		return m.Reason
	}
	if phrase, ok := reasonPhrases[m.Status]; ok {
		return phrase
	}
	return "Status " + strconv.Itoa(m.Status)
}

var reasonPhrases = map[int]string{
	100: "Trying", 180: "Ringing", 181: "Call Is Being Forwarded", 182: "Queued", 183: "Session Progress",
	200: "OK", 202: "Accepted", 302: "Moved Temporarily",
	400: "Bad Request", 401: "Unauthorized", 403: "Forbidden", 404: "Not Found", 405: "Method Not Allowed",
	406: "Not Acceptable", 407: "Proxy Authentication Required", 408: "Request Timeout",
	412: "Conditional Request Failed", 415: "Unsupported Media Type", 420: "Bad Extension",
	421: "Extension Required", 422: "Session Interval Too Small", 423: "Interval Too Brief",
	469: "Bad Info Package", 480: "Temporarily Unavailable", 481: "Call/Transaction Does Not Exist",
	486: "Busy Here", 487: "Request Terminated", 488: "Not Acceptable Here", 489: "Bad Event",
	491: "Request Pending", 494: "Security Agreement Required",
	500: "Server Internal Error", 501: "Not Implemented", 503: "Service Unavailable",
	504: "Server Time-out", 513: "Message Too Large", 603: "Decline", 606: "Not Acceptable",
}
