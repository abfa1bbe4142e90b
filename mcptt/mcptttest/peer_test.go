package mcptttest

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

const infoType = "application/vnd.3gpp.mcptt-info+xml"

func TestPeerAnswersOrPassesOn(t *testing.T) {
	t.Parallel()
	n := station(t, Options{})
	h := signIn(t, n, engine1)
	peer := n.Peer(t)
	held := peer.Hold(SIP("PUBLISH", "Event: presence").Of(engine1))

	outcome := later(func() string { return h.do(h.affiliation(fire)) })
	publish := held.Next()
	contains(t, publish.Text(pidf), `group="sip:fire@example.org"`)
	if strings.Contains(string(publish.Wire), "sip:fire@") || len(publish.WireBody) != len(publish.Body)+1 {
		t.Fatalf("the wire form is not the protected one:\n%s", publish.Wire)
	}
	publish.Answer(Message{Status: 486, Header: http.Header{"Warning": {`399 example.org "102 too many"`}}})
	equal(t, receive(t, outcome), "486 102")
	equal(t, n.State(engine1).Affiliations, "[]")

	outcome = later(func() string { return h.do(h.affiliation(fire)) })
	equal(t, held.Next().Pass(), "200 OK")
	equal(t, receive(t, outcome), "200")
	equal(t, n.State(engine1).Affiliations, "[sip:fire@example.org]")

	equal(t, peer.Ladder(), `     engine1 MCPTT
   0 |------>| PUBLISH (presence)
   1 |<------| 486 Busy Here (102 too many)
   2 |------>| PUBLISH (presence)
   3 |<------| 200 OK
`)
	contains(t, peer.Mermaid(), "sequenceDiagram\n    participant p0 as engine1\n", "    p0->>p1: PUBLISH (presence)\n    p1-->>p0: 200 OK\n")
	equal(t, fmt.Sprintf("%+v %#v", publish.Message, publish), "PUBLISH (presence) PUBLISH (presence)")
}

func TestPeerOwnsASubscription(t *testing.T) {
	t.Parallel()
	n := station(t, Options{})
	h := signIn(t, n, engine1)
	held := n.Peer(t).Hold(SIP("SUBSCRIBE"))
	watching := later(func() <-chan string { return h.watch(ServerURI, "presence", pidf) })
	subscribe := held.Next()
	subscribe.Answer(Message{Status: 200})
	body := `<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="sip:engine1@example.org"/>`
	equal(t, subscribe.Send(Message{Method: "NOTIFY", Body: []Part{{Type: pidf, Data: []byte(body)}}}).Response(), "200 OK")
	contains(t, receive(t, receive(t, watching)), `entity="sip:engine1@example.org"`)
}

func TestPeerSendsInAndOutsideDialogs(t *testing.T) {
	t.Parallel()
	n := station(t, Options{})
	h := signIn(t, n, engine1)
	peer := n.Peer(t)
	info := Part(sipbody.Info{CallingUser: dispatch}.Part())

	spoilt := peer.Protect(engine1, info)
	spoilt[0].Data = []byte(strings.Replace(string(spoilt[0].Data), "<mcptt-Params>", "<mcptt-Params> ", 1))
	equal(t, peer.Send(engine1, Message{Method: "MESSAGE", WireBody: spoilt}).Response().Status, "400")

	invite := peer.Send(engine1, Message{Method: "INVITE", Body: []Part{{Type: "application/sdp"}, info}})
	incoming := receive(t, h.requests)
	equal(t, infoOf(incoming.Message).CallingUser, string(dispatch))
	call := h.answer(incoming)
	invite.SendFloor(&floor.Idle{})
	peer.Expect(Floor(floor.TypeIdle).ToClient())
	equal(t, invite.Send(Message{Method: "BYE"}).Response(), "200 OK")
	receive(t, call.Done())

	invite = peer.Send(engine1, Message{Method: "INVITE", Body: []Part{{Type: "application/sdp"}}})
	check(t, receive(t, h.requests).Reply(180))
	invite.Cancel()
	equal(t, invite.Response().Status, "487")

	must(h.invite(h.groupCall(sipbody.Chat, lobby))) // the network's dialog
	sent := peer.Expect(SIP("INVITE")).Send(Message{Method: "INVITE", Body: []Part{{Type: "application/sdp"}, info}})
	contains(t, sent.Response().Text("application/sdp"), "m=audio")
	contains(t, sent.Text(infoType), string(dispatch))
}

func TestHTTPScriptsAndFaults(t *testing.T) {
	t.Parallel()
	n := station(t, Options{})
	roots := x509.NewCertPool()
	roots.AddCert(n.Certificate())
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: true}}
	defer client.CloseIdleConnections()
	get := func() string {
		res, err := client.Get(n.net.IdMSURL + "/.well-known/openid-configuration")
		if err != nil {
			return "lost"
		}
		defer res.Body.Close()
		return fmt.Sprintf("%s %d %s %.6s", res.Proto, res.StatusCode, res.Header.Get("Retry-After"), must(io.ReadAll(res.Body)))
	}
	held := n.Peer(t).Hold(HTTP("GET", "/.well-known/"))
	outcome := later(get)
	held.Next().Answer(Message{Status: 418, Body: []Part{{Type: "text/plain", Data: []byte("teapot")}}})
	equal(t, receive(t, outcome), "HTTP/2.0 418  teapot")
	outcome = later(get)
	contains(t, held.Next().Pass().Text("application/json"), `"issuer"`)
	contains(t, receive(t, outcome), " 200 ")
	held.Release()

	n.Inject(Fault{Match: HTTP(""), Times: 2, Status: 503, RetryAfter: 7 * time.Second})
	stop := n.Inject(Fault{Match: HTTP("GET"), Lose: true})
	equal(t, []string{get(), get(), get(), get()}, "[HTTP/2.0 503 7 Servic HTTP/2.0 503 7 Servic lost lost]")
	stop()
	contains(t, get(), " 200 ")
}

func TestSIPFaults(t *testing.T) {
	t.Parallel()
	n := station(t, Options{})
	h, other := signIn(t, n, engine1), signIn(t, n, medic2)
	n.Inject(Fault{Match: SIP("PUBLISH", string(fire)).Of(engine1), Times: 1, Delay: 50 * time.Millisecond, Status: 404, Warning: "141 user unknown"})
	equal(t, other.do(other.affiliation(fire)), "200")
	equal(t, h.do(h.affiliation(lobby)), "200")
	start := time.Now()
	equal(t, h.do(h.affiliation(fire)), "404 141")
	equal(t, time.Since(start) >= 50*time.Millisecond, "true")
	equal(t, h.do(h.affiliation(fire)), "200")
	n.DropConnections()
	receive(t, h.agent.Done())
	equal(t, sipua.StatusOf(h.agent.Err()), "0")
}

// failing is a test whose failure can be looked at.
type failing struct {
	testing.TB
	log     string
	cleanup func()
}

func (f *failing) Cleanup(c func()) { f.cleanup = c }
func (f *failing) Failed() bool     { return f.log != "" }
func (f *failing) Log(args ...any)  { f.log += fmt.Sprintln(args...) }
func (f *failing) Fatalf(format string, args ...any) {
	f.Log(fmt.Sprintf(format, args...))
	runtime.Goexit()
}

func TestFailureDrawsTheExchange(t *testing.T) {
	t.Parallel()
	n := station(t, Options{})
	f := &failing{TB: t}
	peer := n.Peer(f)
	peer.Timeout = time.Millisecond
	signIn(t, n, engine1)
	done := make(chan struct{})
	go func() {
		defer close(done)
		peer.Expect(SIP("INVITE", "chat").Of(engine1))
	}()
	<-done
	f.cleanup()
	contains(t, f.log, `for SIP INVITE with ["chat"] from sip:engine1@example.org`, "engine1   Registrar MCPTT", "|-------->|         | REGISTER", "PUBLISH (poc-settings)")
}
