package mcx

import (
	"cmp"
	"crypto/rand"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/presence"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

type publicationKind int

const (
	ofSettings publicationKind = iota
	ofAffiliations
	ofAliases
	publicationKinds
)

// publication is a piece of a device's state that a PUBLISH sets (RFC 3903).
type publication struct {
	kind   publicationKind
	target *device
}

// lifetime returns what is granted to a request, which must ask for none or for least.
func (s *Server) lifetime(r request, least time.Duration) (time.Duration, refusal) {
	asked, ok := sipua.ParseSeconds(r.Header.Get("Expires"))
	if !ok || asked != 0 && asked < least {
		return 0, sipua.NewResponse(423).With("Min-Expires", sipua.Seconds(sipua.MaxExpires))
	}
	return s.limit(asked), nil
}

// checkTag is step 3 of RFC 3903 6.
func (s *Server) checkTag(r request, what publication) refusal {
	if tag := r.Header.Get("SIP-If-Match"); tag != "" && r.from.tags[what] != tag {
		return sipua.NewResponse(412)
	}
	return nil
}

// published accepts a PUBLISH, and starts the time after which its state lapses.
func (s *Server) published(r request, what publication, expires time.Duration, body ...mimebody.Part) {
	tag := rand.Text()[:12]
	s.answer(r.Request, sipua.NewResponse(200, body...).With("SIP-ETag", tag).With("Expires", sipua.Seconds(expires)))
	if expires == 0 {
		delete(r.from.tags, what)
		what.target.expiry[what.kind].Stop()
		return
	}
	r.from.tags[what] = tag
	what.target.expiry[what.kind].Set(s.locked, expires, func() { s.lapse(what) })
}

func (s *Server) lapse(what publication) {
	switch d := what.target; what.kind {
	case ofAffiliations:
		s.affiliate(d, nil, 0, "")
	case ofAliases:
		s.setAliases(d.account, nil, "")
	default:
		s.unbind(d)
	}
}

// refreshPublication takes a PUBLISH without a body, which prolongs or removes what its tag names.
func (s *Server) refreshPublication(r request, expires time.Duration) refusal {
	for what, tag := range r.from.tags {
		d := what.target
		if tag != r.Header.Get("SIP-If-Match") || d.account == nil || (what.kind == ofSettings) != (r.Event() == "poc-settings") {
			continue
		}
		s.published(r, what, expires)
		switch {
		case expires == 0:
			s.lapse(what)
		case what.kind == ofAffiliations:
			s.affiliate(d, d.groups(), expires, "")
		case what.kind == ofAliases:
			s.activate(d, d.account.activeAliases(), false, expires, "")
		}
		return nil
	}
	return sipua.NewResponse(412)
}

// publishPresence takes a change of affiliations (9.2.2.2.3) or of aliases (9A.2.2.2.3).
func (s *Server) publishPresence(r request) refusal {
	if r.Event() != "presence" {
		return sipua.NewResponse(489).With("Allow-Events", "poc-settings, presence")
	}
	expires, refused := s.lifetime(r, sipua.MaxExpires)
	if refused = cmp.Or(s.needService(r.Header), refused); refused != nil {
		return refused
	}
	if len(r.Body) == 0 && r.Header.Has("SIP-If-Match") {
		return s.refreshPublication(r, expires)
	}
	doc, err := presence.Parse(r.Body.Data(sipbody.TypePIDF))
	if err != nil || len(doc.Tuples) != 1 {
		return s.explain(400, "the body must have a PIDF document with one tuple")
	}
	served, refused := s.served(r, "allow-request-to-affiliate-other-users")
	if refused != nil {
		return refused
	}
	tuple := doc.Tuples[0]
	what := publication{ofAffiliations, served.device(mcid.Client(tuple.ID))}
	if doc.ForAliases {
		if what = (publication{ofAliases, r.from}); served != r.from.account {
			return s.explain(403, "only a user's own aliases can be changed")
		}
	}
	if refused := s.checkTag(r, what); refused != nil {
		return refused
	}
	if doc.Entity != string(served.id) || what.target == nil {
		// Step 9: the request is accepted, and changes nothing.
		s.cfg.Log.Info("PUBLISH names no client of its user", "entity", doc.Entity, "tuple", tuple.ID)
		s.answer(r.Request, sipua.NewResponse(200).With("SIP-ETag", rand.Text()[:12]).With("Expires", sipua.Seconds(expires)))
		return nil
	}
	s.published(r, what, expires)
	if expires == 0 {
		tuple = presence.Tuple{}
	}
	if doc.ForAliases {
		s.activate(r.from, each(tuple.Aliases, func(a presence.Alias) mcid.Alias { return a.ID }), tuple.TakeOver, expires, doc.PublishID)
	} else {
		s.affiliate(what.target, each(tuple.Affiliations, groupOf), expires, doc.PublishID)
	}
	return nil
}

// served returns the user whom a request is about. For another than its sender, it needs the permission.
func (s *Server) served(r request, permission string) (*account, refusal) {
	a := s.account(mcid.User(r.info.RequestURI))
	switch {
	case r.info.RequestURI == "":
		return nil, s.explain(400, "<mcptt-request-uri> must name a user")
	case a == nil:
		return nil, s.refuse(404, warnUnknownUser)
	case a != r.from.account && !s.profile(r.from).Allows(permission):
		return nil, s.explain(403, "the user profile does not have <%s>", permission)
	}
	return a, nil
}

func each[T, U any](list []T, f func(T) U) []U {
	out := make([]U, len(list))
	for i, item := range list {
		out[i] = f(item)
	}
	return out
}
