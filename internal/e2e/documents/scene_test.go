package documents

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const (
	engine1, dispatch, medic2 = rig.Engine1, rig.Dispatch, rig.Medic2
	fire, chat                = rig.Fire, rig.Chat
	hazmat                    = "sip:hazmat@example.org"
	commander                 = "sip:commander@example.org"

	typeInfo   = "application/vnd.3gpp.mcptt-info+xml"
	typeSigned = "application/vnd.3gpp.mcptt-signed+xml"
	typeMIKEY  = "application/mikey"
	typePIDF   = "application/pidf+xml"
	typeDiff   = "application/xcap-diff+xml"
)

type (
	message = mcptttest.Message
	parts   = []mcptttest.Part
	groups  = []mcptt.GroupID
	users   = []mcptt.UserID
)

var crew = users{engine1, dispatch, medic2}

// scene is a network with the usual users and groups, and a script that sees all its messages.
type scene struct {
	*mcptttest.Network
	*testing.T
	peer   *mcptttest.Peer
	ctx    context.Context
	serial int
	// dialogs are the users' subscriptions to the GMS, once a script has needed them.
	dialogs map[mcptt.UserID]*mcptttest.Request
}

// stage makes the test a parallel one, and starts its network.
func stage(t *testing.T, o mcptttest.Options) *scene {
	t.Parallel()
	o.Groups = append(rig.Options().Groups, o.Groups...)
	n := mcptttest.New(t, o)
	return &scene{Network: n, T: t, peer: n.Peer(t), ctx: rig.Context(t), dialogs: map[mcptt.UserID]*mcptttest.Request{}}
}

// radio is a client that can be waited for.
type radio struct {
	*rig.Radio
	news *rig.Events[struct{}]
}

func (s *scene) client(cfg mcptt.Config, adjust ...func(*mcptt.Config)) radio {
	s.Helper()
	r := radio{news: rig.NewEvents[struct{}](s)}
	for _, f := range adjust {
		f(&cfg)
	}
	h := &cfg.Handlers
	h.OnConfiguration, h.OnGroup = tick[mcptt.ConfigurationEvent](r), tick[mcptt.GroupEvent](r)
	h.OnAffiliation, h.OnAlias = tick[mcptt.AffiliationEvent](r), tick[mcptt.AliasEvent](r)
	r.Radio = rig.New(s, cfg)
	return r
}

func tick[E any](r radio) func(E) { return func(E) { r.news.Add(struct{}{}) } }

// await returns when the client's documents, affiliations and aliases satisfy ok.
func (r radio) await(ok func() bool) {
	r.news.Add(struct{}{})
	r.news.Until(func(struct{}) bool { return ok() })
}

func (s *scene) start(user mcptt.UserID, adjust ...func(*mcptt.Config)) radio {
	s.Helper()
	r := s.client(s.Config(user), adjust...)
	s.check(r.Start(s.ctx))
	return r
}

// steady fails the test if a client has had to recover, or has reported a fault.
func (s *scene) steady(radios ...radio) {
	s.Helper()
	for _, r := range radios {
		for _, e := range r.StateEvents.All() {
			s.check(e.Err)
		}
		s.check(r.Errors.All()...)
	}
}

// settle returns when the clients have applied all that the GMS has sent so far: NOTIFYs are applied in order.
func (s *scene) settle(radios ...radio) {
	s.Helper()
	s.serial++
	g, _ := s.Group(chat)
	g.Name = fmt.Sprint("Chat ", s.serial)
	s.check(s.SetGroup(g))
	for _, r := range radios {
		r.await(func() bool { doc := r.Group(chat); return doc != nil && doc.Name == g.Name })
	}
}

// join has the clients in the call of a chat group, and returns the first one's.
func (s *scene) join(group mcptt.GroupID, radios ...radio) (first *mcptt.Call) {
	s.Helper()
	for _, r := range radios {
		s.check(r.Affiliate(s.ctx, group))
		call, err := r.CallGroup(s.ctx, group, mcptt.CallOptions{})
		if s.check(err); first == nil {
			first = call
		}
	}
	return first
}

// heard has a short burst go from one client to another.
func (s *scene) heard(call *mcptt.Call, talker, listener radio) {
	s.Helper()
	s.serial++
	speech := rig.Speech(byte(s.serial), 2)
	rig.Say(s, call, speech)
	listener.Hears(talker.User(), speech)
}

func (s *scene) ends(done <-chan struct{}) {
	s.Helper()
	select {
	case <-done:
	case <-s.ctx.Done():
		s.Fatal("it has not ended")
	}
}

func (s *scene) check(errs ...error) {
	s.Helper()
	rig.Check(s, errors.Join(errs...))
}

// equal compares two values as they print.
func (s *scene) equal(got, want any) {
	s.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		s.Fatalf("got %v, want %v", got, want)
	}
}

func (s *scene) is(err, want error) {
	s.Helper()
	if !errors.Is(err, want) {
		s.Fatalf("got error %v, want %v", err, want)
	}
}

// fails checks the step of an error, and that its text names the cause.
func (s *scene) fails(err error, step mcptt.Step, cause string) {
	s.Helper()
	if e, ok := errors.AsType[*mcptt.Error](err); !ok || e.Step != step || !strings.Contains(err.Error(), cause) {
		s.Fatalf("got error %v, want one of step %q with %q", err, step, cause)
	}
}

// refused checks a response's status and the code of its MCPTT warning.
func (s *scene) refused(m message, status int, warning string) {
	s.Helper()
	if m.Status != status || !strings.Contains(m.Header.Get("Warning"), `"`+warning+" ") {
		s.Fatalf("got %v, want %d with warning %s", m, status, warning)
	}
}

// must returns a value once the error beside it is known to be nil.
func must[T any](value T, err error) func(*scene) T {
	return func(s *scene) T {
		s.Helper()
		s.check(err)
		return value
	}
}

func errOf[T any](_ T, err error) error { return err }

// later runs f beside the script. The result waits for it.
func later(f func() error) func() error {
	done := make(chan error, 1)
	go func() { done <- f() }()
	return func() error { return <-done }
}

func part(mediaType, text string) mcptttest.Part {
	return mcptttest.Part{Type: mediaType, Data: []byte(text)}
}

func notify(subscribe *mcptttest.Request, body ...mcptttest.Part) message {
	return subscribe.Send(message{Method: "NOTIFY", Body: body}).Response()
}

func ids(docs []*gm.Group) groups {
	var all groups
	for _, g := range docs {
		all = append(all, g.ID)
	}
	return all
}

// rewrite answers a held GET with the network's own document, edited. It needs an earlier GET of the same.
func (s *scene) rewrite(get *mcptttest.Request, original message, edit func(string) string) {
	s.Helper()
	before := original.Body[0]
	after := edit(string(before.Data))
	if after == string(before.Data) {
		s.Fatalf("the edit changes nothing in %s", before.Data)
	}
	get.Answer(message{Status: 200, Header: map[string][]string{"Etag": original.Header["Etag"]}, Body: parts{part(before.Type, after)}})
}
