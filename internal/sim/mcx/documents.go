package mcx

import (
	"cmp"
	"errors"
	"sync"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sim/docserver"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// documentWatch is an xcap-diff subscription. It runs without the server's lock,
// because the document server seals keys, and calls back.
type documentWatch struct {
	server   *Server
	psi      string
	notifier *sipua.Notifier
	// The agent runs a dialog's handlers one at a time, which guards these two.
	request docserver.SubscribeRequest
	current *docserver.Subscription

	mu    sync.Mutex
	round int      // counts the lists; news of an earlier one is dropped
	held  [][]byte // news of the next list that came before its first NOTIFY
}

// subscribeDocuments is the subscription proxy (TS 24.484 and TS 24.481, 6.3.13.3.2.2).
func (s *Server) subscribeDocuments(r *sipua.Request, identity string) refusal {
	w := &documentWatch{server: s}
	w.psi, w.request.Role = s.subscriptionProxy(r)
	if !sipua.SameURI(r.URI, w.psi) {
		return s.explain(404, "%s is not a subscription proxy", r.URI)
	}
	info, refused := s.readInfo(r.Body)
	if refused = cmp.Or(refused, s.needService(r.Header), s.needContact(r.Message, tagICSI)); refused != nil {
		return refused
	}
	audience := s.cfg.CMS
	if w.request.Role == docserver.GMS {
		audience = s.cfg.GMS
	}
	user, err := s.cfg.Verify(string(info.AccessToken), audience)
	if k := s.keys.get(keyOwner{identity, w.psi}); err != nil || k.csk != nil && k.user != user {
		return s.refuse(403, warnAuthorisationFailed)
	}
	w.request.User = user
	w.notifier, err = r.OpenNotifier(sipua.NotifierOptions{
		MaxExpires:  s.cfg.MaxExpires,
		OnSubscribe: func(_ *sipua.Notifier, again *sipua.Request) { s.answer(again, w.subscribe(again)) },
	})
	if err != nil {
		return nil
	}
	w.notifier.OnEnd(func(error) {
		if w.current != nil {
			w.current.Close()
		}
	})
	if !s.tryLocked(func() { s.hold(s.device(identity), r.CallID(), w.notifier, func() {}) }) {
		return sipua.NewResponse(503)
	}
	return w.subscribe(r)
}

// subscriptionProxy returns the identity at which a SUBSCRIBE must arrive, and the server whose documents it asks for.
func (s *Server) subscriptionProxy(r *sipua.Request) (psi string, role docserver.Role) {
	switch {
	case s.cfg.Habits.Has(habit.NoServerURI):
		return s.cfg.PSI, docserver.RoleFor(r.Body.Data(sipbody.TypeResourceLists))
	case sipua.SameURI(r.URI, s.cfg.GMS):
		return s.cfg.GMS, docserver.GMS
	default:
		return s.cfg.CMS, docserver.CMS
	}
}

// subscribe takes the list of a first or later SUBSCRIBE. One without a list keeps the last.
func (w *documentWatch) subscribe(r *sipua.Request) refusal {
	s, request := w.server, w.request
	if _, refused := s.readInfo(r.Body); refused != nil {
		return refused
	}
	if list := r.Body.Data(sipbody.TypeResourceLists); list != nil {
		request.List = list
	}
	request.Event = r.Header.Get("Event")
	round := w.round + 1
	first, next, err := s.cfg.Docs.Subscribe(request, func(body []byte) { w.news(round, body) })
	if err != nil {
		status := 500
		if e, ok := errors.AsType[*docserver.Error](err); ok {
			status = e.Status
		}
		return s.explain(status, "%v", err)
	}
	if w.current != nil {
		w.current.Close()
	}
	w.request, w.current = request, next
	s.answer(r, sipua.NewResponse(200).With("P-Asserted-Identity", address(w.psi)))
	if !r.InDialog() && s.ignoresFetch(r) {
		w.notifier.Abandon()
		return nil
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.send(first)
	for _, body := range w.held {
		w.send(body)
	}
	w.round, w.held = round, nil
	return nil
}

func (w *documentWatch) news(round int, body []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case round == w.round:
		w.send(body)
	case round > w.round:
		w.held = append(w.held, body)
	}
}

func (w *documentWatch) send(body []byte) {
	m := sipua.NewRequest(sipua.NOTIFY, "", mimebody.Part{Type: sipbody.TypeXCAPDiff, Data: body})
	w.notifier.Send(m.With("P-Asserted-Identity", address(w.psi)))
}
