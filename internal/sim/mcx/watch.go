package mcx

import (
	"cmp"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/presence"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// watcher is a subscription to something that the server holds.
type watcher struct {
	server   *Server
	notifier *sipua.Notifier
	// state gives the body of a NOTIFY, for the PUBLISH that caused it if there is one.
	state func(publishID string) mimebody.Body
}

type watchers map[*watcher]struct{}

func (ws watchers) notify(publishID string) {
	for w := range ws {
		w.send(w.state(publishID))
	}
}

func (w *watcher) send(body mimebody.Body) {
	if w.server.ctx.Err() == nil {
		w.notifier.Send(w.server.assert(sipua.NewRequest(sipua.NOTIFY, "", body...)))
	}
}

func (ws watchers) end() {
	for w := range ws {
		if w.server.ctx.Err() == nil {
			w.notifier.Terminate("noresource")
		}
	}
	clear(ws)
}

// watch accepts a SUBSCRIBE into a set, and sends the state now and after each refresh.
func (s *Server) watch(r request, set *watchers, state func(publishID string) mimebody.Body) {
	w := &watcher{server: s, state: state}
	var err error
	w.notifier, err = r.OpenNotifier(sipua.NotifierOptions{
		MaxExpires: s.cfg.MaxExpires,
		OnSubscribe: func(_ *sipua.Notifier, again *sipua.Request) {
			s.locked(func() {
				s.answer(again, sipua.NewResponse(200))
				w.send(state(""))
			})
		},
	})
	if err != nil {
		return
	}
	if *set == nil {
		*set = watchers{}
	}
	(*set)[w] = struct{}{}
	s.hold(r.from, r.CallID(), w.notifier, func() { delete(*set, w) })
	s.answer(r.Request, sipua.NewResponse(200))
	if s.ignoresFetch(r.Request) {
		w.notifier.Abandon()
		return
	}
	w.send(state(""))
}

// ignoresFetch reports whether a first SUBSCRIBE gets no NOTIFY, for it expires at once.
func (s *Server) ignoresFetch(r *sipua.Request) bool {
	expires, stated := sipua.ParseSeconds(r.Header.Get("Expires"))
	return stated && expires == 0 && s.cfg.Habits.Has(habit.SilentFetch)
}

// hold counts a subscription among a device's dialogs until it ends.
func (s *Server) hold(d *device, callID string, n *sipua.Notifier, ended func()) {
	d.notifiers[callID] = n
	n.OnEnd(func(error) {
		s.locked(func() {
			delete(d.notifiers, callID)
			ended()
		})
	})
}

// receiveSubscribe tells apart the subscriptions that the MCPTT server serves (6.3.1.4).
func (s *Server) receiveSubscribe(r request) refusal {
	if refused := s.needService(r.Header); refused != nil {
		return refused
	}
	switch r.Event() {
	case "poc-settings":
		return s.watchSettings(r)
	case "conference":
		return s.watchCall(r)
	case "presence":
	default:
		return sipua.NewResponse(489).With("Allow-Events", "poc-settings, presence, conference, xcap-diff")
	}
	var filter presence.Filter
	var bad refusal
	if data := r.Body.Data(sipbody.TypeFilter); data != nil {
		var err error
		if filter, err = presence.ParseFilter(data); err != nil {
			bad = s.explain(488, "%v", err) // RFC 4660 5.4
		}
	}
	if refused := cmp.Or(s.needAccept(r.Header, sipbody.TypePIDF), bad); refused != nil {
		return refused
	}
	_, isGroup := s.cfg.Docs.Group(mcid.Group(r.info.RequestURI))
	switch {
	case r.info.RequestType == sipbody.AliasStatusRequest:
		return s.watchAliases(r)
	case isGroup || filter != presence.Filter{Tuple: filter.Tuple}:
		return s.watchGroup(r, filter)
	default:
		return s.watchAffiliations(r, filter)
	}
}
