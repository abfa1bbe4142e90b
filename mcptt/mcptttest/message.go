package mcptttest

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/sim/network"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// Server is one of the network's servers.
type Server string

// The servers.
const (
	ServerIdMS      Server = "IdMS" // identity
	ServerKMS       Server = "KMS"  // keys
	ServerCMS       Server = "CMS"  // configuration
	ServerGMS       Server = "GMS"  // groups
	ServerRegistrar Server = "Registrar"
	ServerMCPTT     Server = "MCPTT"
)

// Message is a request, a response or a floor control message. One that was
// recorded must not be changed. It holds the test's tokens and passwords, so it
// prints as its first line alone.
//
// To send one, a script fills in only what is particular to it: Method or Status,
// and perhaps Header and Body. The network adds the rest, and protects the body.
// An "application/sdp" part without Data stands for the server's offer or answer.
type Message struct {
	Protocol mcptt.Protocol
	// User is whose client sent or gets it. It is empty for HTTP without an access token.
	User     mcptt.UserID
	ToClient bool
	Server   Server // the other end
	// Index is its place in the transcript, from 0.
	Index int

	Method string // of a response: that of its request
	URI    string // the Request-URI, or HTTP's path and query
	Status int    // 0 in a request
	Header http.Header
	// Body is the body's parts, verified and decrypted. It is nil if that failed.
	Body []Part
	// WireBody is the parts as they travel. If a script sets it, they are sent as
	// they are, in place of Body; see [Peer.Protect].
	WireBody []Part
	// Wire is the whole of a SIP message as it travelled.
	Wire []byte

	Floor floor.Message
}

// Part is one part of a body.
type Part struct {
	Type string // the media type, without parameters
	ID   string // the Content-ID, without angle brackets
	// Disposition is the Content-Disposition, with its parameters.
	Disposition string
	Data        []byte
}

// Text returns the first part of Body that has a media type, or "".
func (m Message) Text(mediaType string) string { return string(bodyOf(m.Body).Data(mediaType)) }

// String returns a line such as "PUBLISH (presence)" or "200 OK".
func (m Message) String() string {
	switch {
	case m.Floor != nil:
		return m.Floor.Type().String()
	case m.Status != 0 && m.Protocol == mcptt.ProtocolHTTP:
		return strconv.Itoa(m.Status) + " " + http.StatusText(m.Status)
	case m.Status != 0:
		line := (&sipua.Message{Status: m.Status}).String()
		if w, ok := sipua.ParseWarning(m.Header.Get("Warning")); ok {
			return line + " (" + w.Text + ")"
		}
		return line
	case m.Protocol == mcptt.ProtocolHTTP:
		path, _, _ := strings.Cut(m.URI, "?")
		return m.Method + " " + path
	case m.Header.Get("Event") != "":
		event, _ := sipua.ParseValue(m.Header.Get("Event"))
		return m.Method + " (" + event + ")"
	default:
		return m.Method
	}
}

// Format prints [Message.String] for every verb.
func (m Message) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, m.String()) }

// MarshalText returns [Message.String], for JSON and slog.
func (m Message) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

func partsOf(b mimebody.Body) []Part {
	return each(b, func(p mimebody.Part) Part { return Part(p) })
}

func bodyOf(parts []Part) mimebody.Body {
	return each(parts, func(p Part) mimebody.Part { return mimebody.Part(p) })
}

// sip returns a script's message in the agent's form.
func (m Message) sip() *sipua.Message {
	out := &sipua.Message{Method: sipua.Method(m.Method), URI: m.URI, Status: m.Status, Body: bodyOf(m.Body)}
	for _, name := range slices.Sorted(maps.Keys(m.Header)) {
		for _, value := range m.Header[name] {
			out.With(name, value)
		}
	}
	if len(m.WireBody) > 0 {
		out.With(network.Unsealed, "true").Body = bodyOf(m.WireBody)
	}
	return out
}

// Match picks out requests and floor control messages. Unless it is told
// otherwise, it picks those that any client sends.
type Match struct {
	protocol mcptt.Protocol
	method   string
	floor    floor.Type
	contains []string
	user     mcptt.UserID
	toClient bool
	where    func(Message) bool
}

// SIP matches requests with a method, or any if that is empty. Each further
// argument must occur in the Request-URI, in a header line as [http.Header]
// spells it, such as "Event: presence", or in the opened body.
func SIP(method string, contains ...string) Match {
	return Match{protocol: mcptt.ProtocolSIP, method: method, contains: contains}
}

// HTTP is like [SIP], for HTTP requests.
func HTTP(method string, contains ...string) Match {
	return Match{protocol: mcptt.ProtocolHTTP, method: method, contains: contains}
}

// Floor matches the floor or call control messages of a type.
func Floor(t floor.Type) Match { return Match{protocol: mcptt.ProtocolFloor, floor: t} }

// Of narrows a match to the clients of one user.
func (m Match) Of(user mcptt.UserID) Match {
	m.user = user
	return m
}

// ToClient turns a match to what the network sends.
func (m Match) ToClient() Match {
	m.toClient = true
	return m
}

// Where narrows a match to the messages that ok accepts. It must be quick, and must not call the network.
func (m Match) Where(ok func(Message) bool) Match {
	before := m.where
	m.where = func(message Message) bool { return (before == nil || before(message)) && ok(message) }
	return m
}

// String says in words what is matched.
func (m Match) String() string {
	s := strings.TrimSpace(string(m.protocol) + " " + m.method)
	if m.protocol == mcptt.ProtocolFloor {
		s = m.floor.String()
	}
	if len(m.contains) > 0 {
		s += fmt.Sprintf(" with %q", m.contains)
	}
	direction, party := " from ", "a client"
	if m.toClient {
		direction = " to "
	}
	if m.user != "" {
		party = string(m.user)
	}
	return s + direction + party
}

func (m Match) matches(message *Message) bool {
	switch {
	case message.Protocol != m.protocol, message.Status != 0, message.ToClient != m.toClient,
		m.user != "" && message.User != m.user,
		m.method != "" && message.Method != m.method,
		message.Floor != nil && message.Floor.Type() != m.floor:
		return false
	}
	for _, text := range m.contains {
		if !message.contains(text) {
			return false
		}
	}
	return m.where == nil || m.where(*message)
}

func (m *Message) contains(text string) bool {
	for name, values := range m.Header {
		if slices.ContainsFunc(values, func(value string) bool { return strings.Contains(name+": "+value, text) }) {
			return true
		}
	}
	return strings.Contains(m.URI, text) || slices.ContainsFunc(m.Body, func(p Part) bool {
		return strings.Contains(p.Type, text) || strings.Contains(string(p.Data), text)
	})
}
