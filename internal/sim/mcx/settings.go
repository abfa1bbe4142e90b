package mcx

import (
	"cmp"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// multipleDevices is the body of 7.3.3 step 9.
func (a *account) multipleDevices() mimebody.Body {
	if len(a.devices) < 2 {
		return nil
	}
	return mimebody.Body{sipbody.Info{MultipleDevices: sipbody.True}.Part()}
}

// publishSettings is 7.3.3 to 7.3.5.
func (s *Server) publishSettings(r request) refusal {
	d := r.from
	expires, refused := s.lifetime(r, 1)
	if refused = cmp.Or(s.needService(r.Header), refused); refused != nil {
		return refused
	}
	if s.cfg.Habits.Has(habit.TokenInSettings) && r.info.AccessToken == "" {
		return s.refuse(403, warnAuthorisationFailed)
	}
	what := publication{ofSettings, d}
	if len(r.Body) == 0 && r.Header.Has("SIP-If-Match") {
		return s.refreshPublication(r, expires)
	}
	if refused := s.checkTag(r, what); refused != nil {
		return refused
	}
	all, err := sipbody.ParseSettings(r.Body.Data(sipbody.TypeSettings))
	switch {
	case expires == 0:
	case err != nil || len(all) != 1 || all[0].AnswerMode == "":
		return s.explain(400, "the body must have poc-settings of one client, with its answer mode")
	case all[0].Client != r.info.Client:
		return s.explain(400, "the entity of poc-settings must be the <mcptt-client-id>")
	case r.info.AccessToken != "":
		if refused := s.authorise(d, r.info); refused != nil {
			return refused
		}
	case d.account == nil || string(d.account.id) != r.info.RequestURI || d.client != r.info.Client:
		return s.refuse(404, warnUnknownUser)
	}
	if expires == 0 {
		s.published(r, what, 0)
		s.unbind(d)
		return nil
	}
	var body mimebody.Body
	if r.info.AccessToken != "" {
		body = d.account.multipleDevices()
	}
	d.settings = &all[0]
	s.published(r, what, expires, body...)
	d.account.settingsWatchers.notify("")
	s.affiliateImplicitly(d, s.profile(d).ImplicitAffiliations...)
	if !d.reachable {
		d.reachable = true
		for _, a := range d.affiliations {
			s.enterLate(d, a.Group)
		}
	}
	return nil
}

// watchSettings is 7.3.6.
func (s *Server) watchSettings(r request) refusal {
	a := r.from.account
	if r.info.RequestURI != string(a.id) {
		return s.explain(403, "only a user's own settings can be watched")
	}
	s.watch(r, &a.settingsWatchers, func(string) mimebody.Body {
		var all []sipbody.Settings
		for _, d := range a.devices {
			if d.settings != nil {
				index := int(s.profile(d).Index)
				all = append(all, sipbody.Settings{Client: d.client, AnswerMode: d.settings.AnswerMode, ProfileIndex: &index})
			}
		}
		return mimebody.Body{sipbody.SettingsPart(all...)}
	})
	return nil
}
