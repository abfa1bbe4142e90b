package conformance

import (
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const (
	talkLimit   = 30 * time.Second
	chatSession = "sip:session-chat@example.org"
)

// chat is the script of case 6.1.2.2, with its pre-established session.
type chat struct {
	*script
	session *mcptttest.Request
	refers  *mcptttest.Hold
}

// refer returns the next REFER, having checked what all have in common (TS 24.379 6.2.4.2, 10.1.2.2.2).
func (c chat) refer(v verdict) *mcptttest.Request {
	r, established := c.refers.Next(), c.session.Response()
	v.equal("the Request-URI", r.URI, address(established, "Contact"))
	v.equal("the To tag", tag(r.Message, "To"), "")
	v.headers(r.Message, "Refer-Sub", "false")
	v.headerHas(r.Message, "Supported", "norefersub")
	// RFC 4538 names the tags as the recipient sees them.
	v.headerHas(r.Message, "Target-Dialog", field(established, "Call-ID")+";", ";local-tag="+tag(established, "To"), ";remote-tag="+tag(established, "From"))
	return r
}

// join has the user ask for the chat call. indications are those that the REFER must have, if any.
func (c chat) join(v verdict, options mcptt.CallOptions, emergency, peril string) (*mcptttest.Request, func() (*mcptt.Call, error)) {
	called := user(c.script, func() (*mcptt.Call, error) { return c.ue.CallGroup(c.ctx, rig.Chat, options) })
	r := c.refer(v)
	v.headers(r.Message, "P-Preferred-Service", icsi)
	v.headerHas(r.Message, "Contact", ";+g.3gpp.mcptt;")
	v.protected(r.Message)
	for _, p := range r.Body {
		if p.Type == typeLists {
			v.headers(r.Message, "Refer-To", "<cid:"+p.ID+">")
		}
	}
	group, fields, _ := strings.Cut(values(r.Text(typeLists), "/resource-lists/list/entry/@uri"), "?")
	v.equal("the entry", group, rig.Chat)
	header := must(url.ParseQuery(strings.ReplaceAll(fields, "+", "%2B")))(c.script)
	v.contains("its Accept-Contact", strings.Join(header["Accept-Contact"], ", "), "*;+g.3gpp.mcptt;require;explicit", "*;"+icsiTag+";require;explicit")
	body := c.parts(header.Get("Content-Type"), header.Get("body"))
	v.xml(body[typeInfo], params+"session-type", "chat", params+"mcptt-client-id/mcpttString", string(c.ue.ID()),
		params+"emergency-ind/mcpttBoolean", emergency, params+"imminentperil-ind/mcpttBoolean", peril)
	if options.RequestFloor {
		v.contains("its offer", body[typeSDP], "mc_implicit_request")
	}
	v.equal("there is a Resource-Priority", strings.HasPrefix(field(r.Message, "Resource-Priority"), "mcpttp."), options.Level != mcptt.LevelNormal)
	return r, called
}

// parts splits the body in a URI by media type.
func (c chat) parts(contentType, body string) map[string]string {
	mediaType, parameters, err := mime.ParseMediaType(contentType)
	if rig.Check(c.t, err); mediaType != "multipart/mixed" {
		return map[string]string{mediaType: body}
	}
	parts, reader := map[string]string{}, multipart.NewReader(strings.NewReader(body), parameters["boundary"])
	for p, err := reader.NextPart(); err == nil; p, err = reader.NextPart() {
		parts[p.Header.Get("Content-Type")] = string(must(io.ReadAll(p))(c.script))
	}
	return parts
}

func (c chat) acknowledges(v verdict, m floor.Message) {
	c.session.SendFloor(m)
	ack, _ := c.Expect(mcptttest.Floor(floor.TypeAcknowledge)).Floor.(*floor.Acknowledge)
	v.equal("the reason code that answers "+m.Type().String(), int(ack.Reason), 0) // "Accepted", TS 24.380 8.3.3.8
}

func (c chat) connect(v verdict) {
	c.acknowledges(v, &floor.Connect{WantAck: true, SessionType: floor.ChatSession, SessionID: chatSession, Group: rig.Chat})
}

func (c chat) disconnect(v verdict) {
	c.acknowledges(v, &floor.Disconnect{WantAck: true, SessionType: floor.ChatSession, SessionID: chatSession})
}

// urgent plays a request for an emergency or imminent peril call that is refused, and then one that is granted.
func (c chat) urgent(refused, granted verdict, level mcptt.Level, emergency, peril, indication string) *mcptt.Call {
	r, called := c.join(refused, mcptt.CallOptions{Level: level}, emergency, peril)
	r.Answer(message{Status: 403, Header: http.Header{"Warning": {`399 example.org "100 function not allowed due to user authorisation"`}}})
	_, err := called()
	refused.holds("the user is told that it is not authorised", errors.Is(err, mcptt.ErrNotAuthorised))
	refused.equal("the calls", len(c.ue.Calls()), 0)
	refused.equal("the group's level", c.ue.GroupLevel(rig.Chat), "normal")

	r, called = c.join(granted, mcptt.CallOptions{Level: level}, emergency, peril)
	r.Answer(accepted)
	res := c.session.Send(message{Method: "INVITE", Header: http.Header{"Resource-Priority": r.Header["Resource-Priority"]}, Body: []mcptttest.Part{
		{Type: typeSDP}, info(`<` + indication + ` type="Normal"><mcpttBoolean>true</mcpttBoolean></` + indication + `>`),
	}}).Response()
	granted.status(res, 200)
	describesMedia(granted, res)
	c.connect(granted)
	call := must(called())(c.script)
	granted.equal("the call's state", call.State(), "active")
	granted.equal("the call's level", call.Level(), level)
	return call
}

func (c chat) leave(v verdict, call *mcptt.Call) {
	left := c.do(func() error { return call.Hangup(c.ctx) })
	r := c.refer(v)
	v.headers(r.Message, "Refer-To", "<"+chatSession+";method=BYE>", "Content-Type", "")
	r.Answer(accepted)
	v.succeeds("leaving", left())
	v.equal("the call's state", call.State(), "ended")
	c.disconnect(v)
}

// playChatCall is the draft of TS 36.579-2 6.1.2.2.
func playChatCall(s *script) {
	s.preamble(rig.Options(), rig.Chat)
	session, invite := s.establish(s.step("preamble", 1))
	c := chat{s, invite, s.Hold(mcptttest.SIP("REFER"))}

	v := s.step("2-9", 1)
	r, called := c.join(v, mcptt.CallOptions{RequestFloor: true}, "", "")
	r.Answer(accepted)
	c.connect(v)
	invite.SendFloor(&floor.Granted{Duration: talkLimit})
	call := must(called())(s)
	v.holds("the user is told of the call", s.ue.AwaitCall(mcptt.CallActive) == call && call.Info().OnSession)
	_, err := call.Talk(s.ctx, mcptt.TalkOptions{})
	v.succeeds("taking the floor", err)
	c.disconnect(v)
	v.holds("the user is told of its end", s.ue.AwaitCall(mcptt.CallEnded) == call)

	call = c.urgent(s.step("11-13", 2), s.step("15-18", 2), mcptt.LevelEmergency, "true", "", "emergency-ind")
	c.leave(s.step("20-21", 2), call)
	// Leaving ends no emergency, so the server says that this one is over (TS 24.379 12.1.1.3).
	s.step("21", 2).status(s.Send(userA, message{Method: "MESSAGE", Body: []mcptttest.Part{info(
		`<mcptt-calling-group-id type="Normal"><mcpttURI>` + rig.Chat + `</mcpttURI></mcptt-calling-group-id>` +
			`<emergency-ind type="Normal"><mcpttBoolean>false</mcpttBoolean></emergency-ind>`)}}).Response(), 200)
	for _, level := range []mcptt.Level{mcptt.LevelEmergency, mcptt.LevelNormal} {
		s.ue.EmergencyEvents.Until(func(e mcptt.EmergencyEvent) bool { return e.Level == level })
	}
	s.ue.ClearEmergency() // or each later call is an emergency call (TS 24.379 10.1.2.2.2 step 4)

	call = c.urgent(s.step("23-25", 3), s.step("27-30", 3), mcptt.LevelImminentPeril, "", "true", "imminentperil-ind")
	v = s.step("32-34", 4)
	c.leave(v, call)
	v.holds("the user is told of the call's end", s.ue.CallEvents.Until(func(e mcptt.CallEvent) bool { return e.Call == call && e.State == mcptt.CallEnded }).Err == nil)
	v.holds("the session stays, and is free", session.Free())
}
