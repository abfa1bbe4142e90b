package rig

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// The media types of bodies, spelt apart from the client's.
const (
	TypeSDP        = "application/sdp"
	TypeInfo       = "application/vnd.3gpp.mcptt-info+xml"
	TypeLocation   = "application/vnd.3gpp.mcptt-location-info+xml"
	TypeList       = "application/resource-lists+xml"
	TypeConference = "application/conference-info+xml"
	TypeSigned     = "application/vnd.3gpp.mcptt-signed+xml"
	TypeMIKEY      = "application/mikey"
	TypePIDF       = "application/pidf+xml"
	TypeDiff       = "application/xcap-diff+xml"
)

// Headers checks that each "Name: text" has its text in a field of that name.
func (s *Scene) Headers(m mcptttest.Message, lines ...string) {
	s.T.Helper()
	for _, line := range lines {
		name, want, _ := strings.Cut(line, ": ")
		s.Contains(name+": "+strings.Join(m.Header.Values(name), ", "), want)
	}
}

// Warned checks a response's status and the code of its MCPTT warning.
func (s *Scene) Warned(m mcptttest.Message, status int, warning string) {
	s.T.Helper()
	if m.Status != status || !strings.Contains(m.Header.Get("Warning"), `"`+warning+" ") {
		s.T.Fatalf("got %v, want %d with warning %s", m, status, warning)
	}
}

var betweenTags = regexp.MustCompile(`>\s+<`)

// Says checks that a part has these pieces of XML. Space between tags and the default type do not count.
func (s *Scene) Says(m mcptttest.Message, mediaType string, pieces ...string) {
	s.T.Helper()
	s.Contains(strings.ReplaceAll(betweenTags.ReplaceAllString(m.Text(mediaType), "><"), ` type="Normal"`, ""), pieces...)
}

// URI returns an element of mcptt-info that holds a URI.
func URI[T ~string](name string, value T) string {
	return "<" + name + "><mcpttURI>" + string(value) + "</mcpttURI></" + name + ">"
}

// Flag returns an element of mcptt-info that holds a boolean.
func Flag(name string, value bool) string {
	return fmt.Sprintf("<%s><mcpttBoolean>%t</mcpttBoolean></%[1]s>", name, value)
}

// ClientID returns the element of mcptt-info that names a client.
func ClientID(r *Radio) string {
	return "<mcptt-client-id><mcpttString>" + string(r.ID()) + "</mcpttString></mcptt-client-id>"
}

// Part returns a part of a body.
func Part(mediaType, text string) mcptttest.Part {
	return mcptttest.Part{Type: mediaType, Data: []byte(text)}
}

// Info returns an mcptt-info body with these children of mcptt-Params.
func Info(params ...string) mcptttest.Part {
	return Part(TypeInfo, `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>`+strings.Join(params, "")+`</mcptt-Params></mcpttinfo>`)
}

// Affiliated returns a PIDF body in which one client of a user is affiliated to a group.
func Affiliated(user, client, group string) mcptttest.Part {
	return Part(TypePIDF, `<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="`+user+`"><tuple id="`+client+`"><status>`+
		`<affiliation xmlns="urn:3gpp:ns:mcpttPresInfo:1.0" group="`+group+`" status="affiliated"/></status></tuple></presence>`)
}

// ServerSDP stands for the offer or answer of the network's own media server.
var ServerSDP = mcptttest.Part{Type: TypeSDP}

// Offer returns a server's SDP for the discard port, with any key message, and with or without floor control.
func Offer(keyMessage []byte, floorControl bool) mcptttest.Part {
	sdp := "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n"
	if keyMessage != nil {
		sdp += "a=key-mgmt:mikey " + base64.StdEncoding.EncodeToString(keyMessage) + "\r\n"
	}
	sdp += "m=audio 9 RTP/SAVP 99\r\ni=speech\r\na=rtpmap:99 AMR-WB/16000\r\n"
	if floorControl {
		sdp += "m=application 9 udp MCPTT\r\na=fmtp:MCPTT mc_queueing\r\n"
	}
	return Part(TypeSDP, sdp)
}

// Message returns a request.
func Message(method string, header http.Header, body ...mcptttest.Part) mcptttest.Message {
	return mcptttest.Message{Method: method, Header: header, Body: body}
}

// Accepted returns a 200 (OK).
func Accepted(body ...mcptttest.Part) mcptttest.Message {
	return mcptttest.Message{Status: 200, Body: body}
}

// Tell sends a user a MESSAGE, which the client must accept.
func (s *Scene) Tell(user mcptt.UserID, body ...mcptttest.Part) {
	s.T.Helper()
	Equal(s.T, "the answer to MESSAGE", s.Send(user, Message("MESSAGE", nil, body...)).Response().Status, 200)
}

// Notify sends a NOTIFY in a subscription, and returns the answer.
func Notify(subscribe *mcptttest.Request, body ...mcptttest.Part) mcptttest.Message {
	return subscribe.Send(Message("NOTIFY", nil, body...)).Response()
}

// Rewrite answers a held GET with the network's own document, edited. It needs an earlier GET of the same.
func (s *Scene) Rewrite(get *mcptttest.Request, original mcptttest.Message, edit func(string) string) {
	s.T.Helper()
	before := original.Body[0]
	after := edit(string(before.Data))
	if after == string(before.Data) {
		s.T.Fatalf("the edit changes nothing in %s", before.Data)
	}
	answer := Accepted(Part(before.Type, after))
	answer.Header = http.Header{"Etag": original.Header["Etag"]}
	get.Answer(answer)
}

// The header lines of the three levels, in the usual service configuration.
const (
	EmergencyPriority = "Resource-Priority: mcpttp.15"
	PerilPriority     = "Resource-Priority: mcpttp.14"
	NormalPriority    = "Resource-Priority: mcpttp.0"
)

// GroupSubscription returns the SUBSCRIBE of a user's client to the GMS.
func (s *Scene) GroupSubscription(user mcptt.UserID) *mcptttest.Request {
	s.T.Helper()
	if s.subscriptions[user] == nil {
		s.subscriptions[user] = s.Expect(mcptttest.SIP("SUBSCRIBE", mcptttest.GMSURI).Of(user))
	}
	return s.subscriptions[user]
}

// ScriptedSession gives a radio a pre-established session whose other end is the script, and returns it with its INVITE.
func (s *Scene) ScriptedSession(r *Radio) (*mcptt.Session, *mcptttest.Request) {
	s.T.Helper()
	invites := s.Hold(mcptttest.SIP("INVITE").Of(r.User()))
	defer invites.Release()
	established := Later(func() (*mcptt.Session, error) { return r.EstablishSession(s.Ctx, mcptt.SessionOptions{}) })
	invite := invites.Next()
	invite.Answer(Accepted(ServerSDP))
	return Must(established())(s), invite
}
