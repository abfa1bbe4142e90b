package mcptttest

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/protect"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mikey"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	engine1  mcptt.UserID = "sip:engine1@example.org"
	medic2   mcptt.UserID = "sip:medic2@example.org"
	dispatch mcptt.UserID = "sip:dispatch@example.org"

	fire      mcptt.GroupID = "sip:fire@example.org"
	lobby     mcptt.GroupID = "sip:lobby@example.org"
	incident  mcptt.GroupID = "sip:incident@example.org"
	commander mcptt.AliasID = "sip:commander@example.org"

	icsiTag = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
)

var crew = []mcptt.UserID{engine1, medic2, dispatch}

// station starts a network with a pre-arranged group and a chat group for the crew.
func station(t testing.TB, o Options) *Network {
	o.Groups = append([]Group{{ID: fire, Members: crew}, {ID: lobby, Members: crew, Chat: true}}, o.Groups...)
	if _, isTest := t.(*testing.T); isTest {
		o.Logger = slog.New(slog.NewTextHandler(t.Output(), nil))
	}
	return New(t, o)
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t testing.TB, got T, want string) {
	t.Helper()
	if s := fmt.Sprint(got); s != want {
		t.Fatalf("got %s, want %s", s, want)
	}
}

func contains(t testing.TB, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Fatalf("no %q in:\n%s", want, text)
		}
	}
}

func patient(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func receive[T any](t testing.TB, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-patient(t).Done():
		t.Fatal("nothing came")
		panic("unreachable")
	}
}

func await(t testing.TB, n *Network, user mcptt.UserID, ok func(UserState) bool) UserState {
	t.Helper()
	state, err := n.Await(patient(t), user, ok)
	check(t, err)
	return state
}

// handset is a client that sends whatever a test tells it to, right or wrong. It has no media.
type handset struct {
	t            testing.TB
	net          *Network
	agent        *sipua.Agent
	registration *sipua.Registration
	protector    protect.Protector
	user         mcptt.UserID
	client       mcptt.ClientID
	port         int
	requests     chan *sipua.Request // outside dialogs
	inDialog     chan *sipua.Message // answered with 200
}

func (h *handset) Seal(m *sipua.Message) (err error) {
	if !m.Header.Has("Unsealed") {
		m.Body, err = h.protector.Seal(m.Body)
	}
	return err
}

func (h *handset) Open(m *sipua.Message) (err error) {
	m.Body, err = h.protector.Open(m.Body)
	return err
}

// register returns a handset that the SIP core knows, and the MCPTT server does not.
func register(t testing.TB, n *Network, user mcptt.UserID) *handset {
	h := &handset{t: t, net: n, user: user, client: mcid.NewClient(), requests: make(chan *sipua.Request, 16), inDialog: make(chan *sipua.Message, 16)}
	d := n.net.NewDevice(user, false, "")
	h.agent = must(sipua.Dial(patient(t), sipua.ClientConfig{
		Config: sipua.Config{Identity: d.Public[0], Filter: h, OnRequest: func(r *sipua.Request) { h.requests <- r }},
		Proxy:  n.Proxy("tcp").Address, Transport: sipua.TCP, Credentials: sipua.NewCredentials(d.Private, string(d.Password)),
	}))
	sink := must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	h.port = sink.LocalAddr().(*net.UDPAddr).Port
	t.Cleanup(func() { check(t, h.agent.Close(), sink.Close()) })
	h.registration = must(h.agent.Register(patient(t), sipua.RegisterOptions{}))
	return h
}

// signIn returns a handset that is authorised, and affiliated to the groups.
func signIn(t testing.TB, n *Network, user mcptt.UserID, groups ...mcptt.GroupID) *handset {
	t.Helper()
	h := register(t, n, user)
	equal(t, h.do(h.authorisation(user, user, sipbody.AnswerAutomatic)), "200")
	if len(groups) > 0 {
		equal(t, h.do(h.affiliation(groups...)), "200")
	}
	return h
}

func (h *handset) request(method sipua.Method, body ...mimebody.Part) *sipua.Message {
	m := sipua.NewRequest(method, ServerURI, body...).With("P-Preferred-Service", "urn:urn-7:3gpp-service.ims.icsi.mcptt").
		With("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit").With("Accept-Contact", "*;"+icsiTag+";require;explicit")
	_, m.Features = sipua.ParseValue("*;+g.3gpp.mcptt;" + icsiTag)
	return m
}

func (h *handset) authorisation(signer, tokenOf mcptt.UserID, mode sipbody.AnswerMode) *sipua.Message {
	kms := h.net.net.KMS
	csk, upload, err := mikey.NewRing(must(kms.KeySet(string(signer), kms.Domain().Period(time.Now())))).Create(mikey.CSK, ServerURI, mikey.SealOptions{HideIdentities: true})
	check(h.t, err, h.protector.SetKey(uint32(csk.ID()), must(csk.Secret())))
	token := must(h.net.net.IdMS.Issue(tokenOf, "3gpp:mc:ptt_service"))
	return h.request(sipua.PUBLISH, mimebody.Part{Type: "application/mikey", Data: upload},
		sipbody.Info{AccessToken: sipbody.Token(token), Client: h.client}.Part(),
		sipbody.SettingsPart(sipbody.Settings{Client: h.client, AnswerMode: mode}),
	).With("Event", "poc-settings").With("Expires", "4294967295")
}

func (h *handset) presence(status, id string) *sipua.Message {
	pidf := fmt.Sprintf(`<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:a="urn:3gpp:ns:mcpttPresInfo:1.0" xmlns:f="urn:3gpp:ns:mcpttPresInfoFA:1.0"
 entity="%s"><tuple id="%s"><status>%s</status></tuple>%s</presence>`, h.user, h.client, status, id)
	return h.request(sipua.PUBLISH, sipbody.Info{RequestURI: string(h.user)}.Part(), mimebody.Part{Type: "application/pidf+xml", Data: []byte(pidf)}).
		With("Event", "presence").With("Expires", "4294967295")
}

func (h *handset) affiliation(groups ...mcptt.GroupID) *sipua.Message {
	return h.presence(strings.Join(each(groups, func(g mcptt.GroupID) string { return `<a:affiliation group="` + string(g) + `"/>` }), ""), "<a:p-id>p1</a:p-id>")
}

func (h *handset) sdp() mimebody.Part {
	return mimebody.Part{Type: "application/sdp", Data: fmt.Appendf(nil, "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n"+
		"m=audio %[1]d RTP/SAVP 96\r\ni=speech\r\na=rtpmap:96 AMR-WB/16000\r\n"+
		"m=application %[1]d udp MCPTT\r\na=fmtp:MCPTT mc_queueing;mc_priority=1\r\n", h.port)}
}

func (h *handset) groupCall(kind sipbody.SessionType, group mcptt.GroupID, adjust ...func(*sipbody.Info)) *sipua.Message {
	info := sipbody.Info{SessionType: kind, RequestURI: string(group), Client: h.client}
	for _, f := range adjust {
		f(&info)
	}
	return h.request(sipua.INVITE, h.sdp(), info.Part())
}

func (h *handset) privateCall(kind sipbody.SessionType, to ...mcptt.UserID) *sipua.Message {
	return h.request(sipua.INVITE, h.sdp(), sipbody.Info{SessionType: kind}.Part(), sipbody.RecipientList(names(to)...))
}

func (h *handset) sessionOptions() sipua.SessionOptions {
	return sipua.SessionOptions{OnRequest: func(_ *sipua.Session, r *sipua.Request) {
		res := sipua.NewResponse(200)
		if r.Method != sipua.INFO {
			res.Body = append(res.Body, h.sdp())
		}
		_ = r.Respond(res)
		h.inDialog <- r.Message
	}}
}

func (h *handset) invite(m *sipua.Message) (*sipua.Session, error) {
	return h.agent.Invite(patient(h.t), m, h.sessionOptions())
}

func (h *handset) answer(r *sipua.Request) *sipua.Session {
	s := must(r.OpenSession(h.sessionOptions()))
	res := sipua.NewResponse(200, h.sdp())
	res.Features = h.request(sipua.INVITE).Features
	check(h.t, r.Respond(res))
	return s
}

// do returns the outcome of a request, as its status and the code of its warning.
func (h *handset) do(m *sipua.Message) string {
	var err error
	if m.Method == sipua.INVITE {
		_, err = h.invite(m)
	} else {
		_, err = h.agent.Do(patient(h.t), m)
	}
	e, refused := errors.AsType[*sipua.StatusError](err)
	switch {
	case err == nil:
		return "200"
	case !refused:
		return err.Error()
	case e.WarningCode == 0 || e.WarningCode == 399:
		return fmt.Sprint(e.Status)
	default:
		return fmt.Sprint(e.Status, " ", e.WarningCode)
	}
}

// watch subscribes, and returns the body of each NOTIFY as one text.
func (h *handset) watch(uri, event, accept string, body ...mimebody.Part) <-chan string {
	m := h.request(sipua.SUBSCRIBE, body...).With("Event", event).With("Accept", accept).With("Expires", "4294967295")
	m.URI = uri
	bodies := make(chan string, 64)
	must(h.agent.Subscribe(patient(h.t), m, sipua.SubscribeOptions{OnNotify: func(m *sipua.Message) { bodies <- string(m.Body.Data(accept)) }}))
	return bodies
}

// later runs what waits for the test's next step.
func later[T any](f func() T) <-chan T {
	c := make(chan T, 1)
	go func() { c <- f() }()
	return c
}

func infoOf(m *sipua.Message) sipbody.Info { return must(sipbody.FindInfo(m.Body)) }
