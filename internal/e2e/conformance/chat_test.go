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

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const (
	talkLimit   = 30 * time.Second
	chatSession = "sip:session-chat@example.org"
)

// urgency is what a REFER says of its call's level: the texts of the three indications,
// and its Resource-Priority (TS 24.379 6.2.8.1.1, 6.2.8.1.2, 6.2.8.1.9, 6.2.8.1.12). Empty means "not present".
type urgency struct{ emergency, alert, peril, priority string }

// The priorities are not the simulator's usual ones, so the client has to take them from its service configuration.
var (
	ordinary       = urgency{}
	emergency      = urgency{emergency: "true", alert: "false", priority: "mcpttq.12"}
	emergencyAlert = urgency{emergency: "true", alert: "true", priority: "mcpttq.12"}
	imminentPeril  = urgency{peril: "true", priority: "mcpttq.11"}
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
	v.initial(r.Message, address(established, "Contact"))
	v.fresh("the Call-ID", field(r.Message, "Call-ID"))
	v.headers(r.Message, "Refer-Sub", "false")
	v.among("the option tags of Supported", items(r.Message, "Supported"), "norefersub")
	// RFC 4538 names the tags as the recipient sees them.
	v.among("the parts of Target-Dialog", split(field(r.Message, "Target-Dialog"), ";"),
		field(established, "Call-ID"), "local-tag="+tag(established, "To"), "remote-tag="+tag(established, "From"))
	return r
}

// join has the user ask for the chat call, and checks the REFER (TS 24.379 10.1.2.2.2).
func (c chat) join(v verdict, options mcptt.CallOptions, want urgency) (*mcptttest.Request, func() (*mcptt.Call, error)) {
	called := user(c.script, func() (*mcptt.Call, error) { return c.ue.CallGroup(c.ctx, rig.Chat, options) })
	r := c.refer(v)
	v.headers(r.Message, "P-Preferred-Service", icsi, "Resource-Priority", want.priority)
	v.features(r.Message)
	v.protected(r.Message)
	for _, p := range r.Body {
		if p.Type == typeLists {
			v.headers(r.Message, "Refer-To", "<cid:"+p.ID+">")
			v.equal("the list's Content-Disposition", p.Disposition, "recipient-list") // RFC 5366 4
		}
	}
	uris := strings.Fields(values(r.Text(typeLists), resourceList+"/entry/@uri"))
	v.equal("the number of entries", len(uris), 1)
	uri := strings.Join(uris, "")
	v.equal("the entry", submatch(`^([^?]*)`, uri), rig.Chat)
	header, body := c.entry(uri)
	v.prefers(header["Accept-Contact"])
	v.xml(body[typeInfo], params+"session-type", "chat", params+"mcptt-client-id/mcpttString", string(c.ue.ID()),
		params+"emergency-ind/mcpttBoolean", want.emergency, params+"alert-ind/mcpttBoolean", want.alert,
		params+"imminentperil-ind/mcpttBoolean", want.peril)
	if options.RequestFloor || body[typeSDP] != "" {
		v.describesSession(body[typeSDP], options.RequestFloor)
	}
	if options.Alert { // TS 24.379 6.2.9.1; the codes are those of TS 23.032 6.1 for 45 N, 22.5 E
		const report = "/location-info[namespace-uri()='urn:3gpp:ns:mcpttLocationInfo:1.0']/Report"
		v.xml(body[typeLocation], report+"/@ReportType", "Emergency",
			report+"/CurrentLocation/CurrentCoordinate/latitude/threebytes", "4194304",
			report+"/CurrentLocation/CurrentCoordinate/longitude/threebytes", "1048576")
	}
	return r, called
}

// entry returns the header fields in a URI, and the parts of its body by media type.
func (s *script) entry(uri string) (url.Values, map[string]string) {
	header := query(strings.ReplaceAll(uri, "+", "%2B"))
	mediaType, parameters, _ := mime.ParseMediaType(header.Get("Content-Type")) // without it, each part is missing
	if mediaType != "multipart/mixed" {
		return header, map[string]string{mediaType: header.Get("body")}
	}
	parts, reader := map[string]string{}, multipart.NewReader(strings.NewReader(header.Get("body")), parameters["boundary"])
	for p, err := reader.NextPart(); err == nil; p, err = reader.NextPart() {
		parts[p.Header.Get("Content-Type")] = string(must(io.ReadAll(p))(s))
	}
	return header, parts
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

// refused plays a request for an emergency or imminent peril call that the server forbids (table 6.1.2.2.3.3-10).
func (c chat) refused(v verdict, level mcptt.Level, want urgency) {
	r, called := c.join(v, mcptt.CallOptions{Level: level}, want)
	r.Answer(message{Status: 403, Header: http.Header{"Warning": {`399 example.org "100 function not allowed due to user authorisation"`}}})
	_, err := called()
	v.holds("the user is told that it is not authorised", errors.Is(err, mcptt.ErrNotAuthorised))
	v.equal("the calls", len(c.ue.Calls()), 0)
	v.equal("the group's level", c.ue.GroupLevel(rig.Chat), "normal")
}

// granted plays a request that a re-INVITE confirms. As in the table, no Connect comes, and the re-INVITE precedes any answer to the REFER.
func (c chat) granted(v verdict, options mcptt.CallOptions, want urgency, level mcptt.Level) *mcptt.Call {
	r, called := c.join(v, options, want)
	indications := flag("emergency-ind", want.emergency) + flag("alert-ind", want.alert) + flag("imminentperil-ind", want.peril)
	v.acceptsOffer(c.session.Send(message{
		Method: "INVITE", Header: http.Header{"Resource-Priority": {want.priority}}, Body: []mcptttest.Part{{Type: typeSDP}, info(indications)},
	}), c.session)
	told := c.ue.AwaitCall(mcptt.CallActive)
	r.Answer(message{Status: 200, Header: http.Header{"Contact": {"<" + chatSession + ">"}}})
	call := must(called())(c.script)
	v.holds("the user is told of the call, on the session", told == call && call.Info().OnSession)
	v.equal("the call's state", call.State(), "active")
	v.equal("the call's level", call.Level(), level)
	v.equal("the group's level", c.ue.GroupLevel(rig.Chat), level)
	return call
}

func flag(name, value string) string {
	if value == "" {
		return ""
	}
	return `<` + name + ` type="Normal"><mcpttBoolean>` + value + `</mcpttBoolean></` + name + `>`
}

// talks checks that the user takes part in an urgent call, with floor messages that name its kind (TS 24.380 8.2.3.15).
func (c chat) talks(v verdict, call *mcptt.Call, kind floor.Indicator) {
	c.Skip()
	pressed := user(c.script, func() (*mcptt.Talk, error) { return call.Talk(c.ctx, mcptt.TalkOptions{}) })
	request, _ := c.Expect(mcptttest.Floor(floor.TypeRequest)).Floor.(*floor.Request)
	v.equal("the kind of call in the Floor Request", uint16(request.Indicator)&0xf800, uint16(kind))
	c.session.SendFloor(&floor.Granted{Duration: talkLimit, Indicator: kind})
	released := c.do(must(pressed())(c.script).Close)
	c.Expect(mcptttest.Floor(floor.TypeRelease))
	c.session.SendFloor(&floor.Idle{Indicator: kind})
	v.succeeds("releasing the floor", released())
}

func (c chat) leave(v verdict, call *mcptt.Call) {
	left := c.do(func() error { return call.Hangup(c.ctx) })
	r := c.refer(v)
	v.headers(r.Message, "Refer-To", "<"+chatSession+";method=BYE>", "Content-Type", "")
	r.Answer(accepted)
	v.succeeds("leaving", left())
	v.equal("the call's state", call.State(), "ended")
	v.succeeds("the call, as the user is told of its end", c.ue.CallEvents.Until(func(e mcptt.CallEvent) bool {
		return e.Call == call && e.State == mcptt.CallEnded
	}).Err)
	c.disconnect(v)
}

// endEmergency has the server say that the group's emergency is over (TS 24.379 12.1.1.3), since leaving ends none.
func (c chat) endEmergency(v verdict) {
	v.answers(c.Send(userA, message{Method: "MESSAGE", Body: []mcptttest.Part{
		info(`<mcptt-calling-group-id type="Normal"><mcpttURI>` + rig.Chat + `</mcpttURI></mcptt-calling-group-id>` + flag("emergency-ind", "false")),
	}}), 200)
	for _, level := range []mcptt.Level{mcptt.LevelEmergency, mcptt.LevelNormal} {
		c.ue.EmergencyEvents.Until(func(e mcptt.EmergencyEvent) bool { return e.Level == level })
	}
}

// forbidden checks that a user whose profile does not allow a level is told so, and calls nobody (TS 24.379 10.1.2.2.2 steps 4b, 6b).
func (c chat) forbidden(v verdict, r *rig.Radio, level mcptt.Level) {
	_, err := r.CallGroup(c.ctx, rig.Chat, mcptt.CallOptions{Level: level})
	v.holds("the user is told that it is not authorised", errors.Is(err, mcptt.ErrNotAuthorised))
	v.equal("the REFERs of that user", len(c.Find(mcptttest.SIP("REFER").Of(r.User()))), 0)
	v.equal("the calls", len(r.Calls()), 0)
}

// chatPreamble starts user A, whose service configuration has the priorities above, and user C, who may make no urgent call.
func (s *script) chatPreamble() (restricted *rig.Radio) {
	o := rig.Options()
	denied := []cm.Permission{cm.AllowEmergencyGroupCall, cm.AllowImminentPerilCall}
	o.Users = []mcptttest.User{{ID: userC, Profiles: []mcptttest.Profile{{Denied: denied}}}}
	s.network(o)
	restricted = rig.Start(s.t, s.net.Config(userC), rig.Chat)
	must(restricted.EstablishSession(s.ctx, mcptt.SessionOptions{}))(s)

	usual := s.Expect(mcptttest.HTTP("GET", serviceConfig)).Response()
	edited := strings.NewReplacer(">mcpttp<", ">mcpttq<", "priority>15<", "priority>12<", "priority>14<", "priority>11<").Replace(string(usual.Body[0].Data))
	gets := s.Hold(mcptttest.HTTP("GET", serviceConfig))
	defer gets.Release()
	s.ue = rig.New(s.t, s.net.Config(userA))
	started := s.do(func() error { return s.ue.Start(s.ctx) })
	gets.Next().Answer(message{Status: 200, Header: http.Header{"Etag": usual.Header["Etag"]}, Body: []mcptttest.Part{part(usual.Body[0].Type, edited)}})
	rig.Check(s.t, started())
	rig.Check(s.t, s.ue.Affiliate(s.ctx, rig.Chat))
	return restricted
}

// playChatCall is the draft of TS 36.579-2 6.1.2.2.
func playChatCall(s *script) {
	restricted := s.chatPreamble()
	session, invite := s.establish(s.step("preamble", 1))
	c := chat{s, invite, s.Hold(mcptttest.SIP("REFER").Of(userA))}

	v := s.step("2-9", 1)
	r, called := c.join(v, mcptt.CallOptions{RequestFloor: true}, ordinary)
	r.Answer(accepted)
	c.connect(v)
	invite.SendFloor(&floor.Granted{Duration: talkLimit})
	call := must(called())(s)
	v.holds("the user is told of the call", s.ue.AwaitCall(mcptt.CallActive) == call && call.Info().OnSession)
	v.equal("the call's level", call.Level(), "normal")
	_, err := call.Talk(s.ctx, mcptt.TalkOptions{})
	v.succeeds("taking the floor", err)
	c.disconnect(v)
	v.holds("the user is told of its end", s.ue.AwaitCall(mcptt.CallEnded) == call)

	c.refused(s.step("11-13", 2), mcptt.LevelEmergency, emergency)
	v = s.step("15-18", 2)
	call = c.granted(v, mcptt.CallOptions{Level: mcptt.LevelEmergency}, emergency, mcptt.LevelEmergency)
	c.talks(v, call, 0x1000)
	c.leave(s.step("20-21", 2), call)

	v = s.step("15-21 again, as an ordinary call of a user in emergency", 2)
	call = c.granted(v, mcptt.CallOptions{}, emergency, mcptt.LevelEmergency)
	c.connect(v)
	c.leave(v, call)
	c.endEmergency(v)
	s.ue.ClearEmergency() // or step 23 would be an emergency call too

	c.refused(s.step("23-25", 3), mcptt.LevelImminentPeril, imminentPeril)
	v = s.step("27-30", 3)
	call = c.granted(v, mcptt.CallOptions{Level: mcptt.LevelImminentPeril}, imminentPeril, mcptt.LevelImminentPeril)
	c.talks(v, call, 0x0800)
	v = s.step("32-34", 4)
	c.leave(v, call)
	v.holds("the session stays, and is free", session.Free())

	v = s.step("15-21 again, with an alert", 2)
	rig.Check(s.t, s.ue.SetLocation(mcptt.Location{Point: &rig.Station}))
	call = c.granted(v, mcptt.CallOptions{Level: mcptt.LevelEmergency, Alert: true}, emergencyAlert, mcptt.LevelEmergency)
	v.holds("the alert stands", s.ue.Alerting(rig.Chat))
	c.leave(v, call)

	c.forbidden(s.step("10, by a user who is not authorised", 2), restricted, mcptt.LevelEmergency)
	restricted.ClearEmergency()
	c.forbidden(s.step("22, by a user who is not authorised", 3), restricted, mcptt.LevelImminentPeril)
}
