package calls

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const (
	typeSDP        = "application/sdp"
	typeInfo       = "application/vnd.3gpp.mcptt-info+xml"
	typeLocation   = "application/vnd.3gpp.mcptt-location-info+xml"
	typeList       = "application/resource-lists+xml"
	typeConference = "application/conference-info+xml"

	wantService = "P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt"
	wantMCPTT   = "Accept-Contact: *;+g.3gpp.mcptt;require;explicit"
	icsiTag     = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
	wantICSI    = "Accept-Contact: *;" + icsiTag + ";require;explicit"
)

// validate checks a body against its schema. It needs xmllint, so only the interop build sets it.
var validate = func(*testing.T, mcptttest.Part) {}

// validateFrom validates the SIP bodies from an index of the transcript on, both opened and as they travelled.
func (s *scene) validateFrom(index int) {
	seen := map[string]bool{}
	for _, m := range s.Messages()[index:] {
		for _, part := range slices.Concat(m.Body, m.WireBody) {
			if m.Protocol == mcptttest.ProtocolSIP && !seen[string(part.Data)] {
				seen[string(part.Data)] = true
				validate(s.t, part)
			}
		}
	}
}

// headers checks that each "Name: text" has its text in a field of that name.
func (s *scene) headers(m mcptttest.Message, lines ...string) {
	s.t.Helper()
	for _, line := range lines {
		name, want, _ := strings.Cut(line, ": ")
		s.contains(name+": "+strings.Join(m.Header.Values(name), ", "), want)
	}
}

var (
	betweenTags = regexp.MustCompile(`>\s+<`)
	normalType  = regexp.MustCompile(` type="Normal"`)
)

// says checks that a part has these pieces of XML. Space between tags and the default type do not count.
func (s *scene) says(m mcptttest.Message, mediaType string, pieces ...string) {
	s.t.Helper()
	s.contains(normalType.ReplaceAllString(betweenTags.ReplaceAllString(m.Text(mediaType), "><"), ""), pieces...)
}

func uri[T ~string](name string, value T) string {
	return "<" + name + "><mcpttURI>" + string(value) + "</mcpttURI></" + name + ">"
}

func flag(name string, value bool) string {
	return fmt.Sprintf("<%s><mcpttBoolean>%t</mcpttBoolean></%[1]s>", name, value)
}

func clientID(r *rig.Radio) string {
	return "<mcptt-client-id><mcpttString>" + string(r.ID()) + "</mcpttString></mcptt-client-id>"
}

// info returns an mcptt-info body with these children of mcptt-Params.
func info(params ...string) mcptttest.Part {
	return mcptttest.Part{Type: typeInfo, Data: []byte(`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` +
		strings.Join(params, "") + `</mcptt-Params></mcpttinfo>`)}
}

// serverSDP stands for the offer or answer of the network's own media server.
var serverSDP = mcptttest.Part{Type: typeSDP}

// offer returns a server's SDP for the discard port, with any key message, and with or without floor control.
func offer(keyMessage []byte, floorControl bool) mcptttest.Part {
	sdp := "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n"
	if keyMessage != nil {
		sdp += "a=key-mgmt:mikey " + base64.StdEncoding.EncodeToString(keyMessage) + "\r\n"
	}
	sdp += "m=audio 9 RTP/SAVP 99\r\ni=speech\r\na=rtpmap:99 AMR-WB/16000\r\n"
	if floorControl {
		sdp += "m=application 9 udp MCPTT\r\na=fmtp:MCPTT mc_queueing\r\n"
	}
	return mcptttest.Part{Type: typeSDP, Data: []byte(sdp)}
}

func message(method string, header http.Header, body ...mcptttest.Part) mcptttest.Message {
	return mcptttest.Message{Method: method, Header: header, Body: body}
}

func accepted(body ...mcptttest.Part) mcptttest.Message {
	return mcptttest.Message{Status: 200, Body: body}
}

// tell sends a user a MESSAGE, which the client must accept.
func (s *scene) tell(user mcptt.UserID, body ...mcptttest.Part) {
	s.t.Helper()
	equal(s.t, "the answer to MESSAGE", s.Send(user, message("MESSAGE", nil, body...)).Response().Status, 200)
}
