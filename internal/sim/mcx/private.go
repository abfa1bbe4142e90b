package mcx

import (
	"slices"
	"strings"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// The values of Answer-Mode and Priv-Answer-Mode (RFC 5373).
const (
	modeAuto   = "Auto"
	modeManual = "Manual"
)

// answerMode returns the value of one of those fields, or "".
func answerMode(h sipua.Header, name string) string {
	value, _ := sipua.ParseValue(h.Get(name))
	for _, mode := range []string{modeAuto, modeManual} {
		if strings.EqualFold(value, mode) {
			return mode
		}
	}
	return ""
}

// admitPrivate is 11.1.1.3.1.1 steps 8 to 18.
func (s *Server) admitPrivate(o *origination) refusal {
	profile, single := s.profile(o.from), o.info.SessionType == sipbody.Private
	// 11.1.1.3.1.2 step 6. The client's clause lets one alias through.
	lone := o.Method == sipua.REFER && len(o.targets) == 1 && o.info.CallToAlias != sipbody.True
	if len(o.targets) == 0 || single && len(o.targets) > 1 || !single && lone {
		return s.refuse(403, warnNoCalledParty)
	}
	mode := answerMode(o.header, "Answer-Mode")
	for _, rule := range []struct {
		applies    bool
		permission string
		warning    warning
	}{
		{true, "allow-private-call", warnNoPrivateCalls},
		{single && mode == modeAuto, "allow-automatic-commencement", warnNoAutomatic},
		{single && mode == modeManual, "allow-manual-commencement", warnNoManual},
		{single && answerMode(o.header, "Priv-Answer-Mode") == modeAuto, "allow-force-auto-answer", warnNoForcedAnswer},
		{!single, "allow-request-first-to-answer-call", warnNoFirstToAnswer},
	} {
		if rule.applies && !profile.Allows(rule.permission) {
			return s.refuse(403, rule.warning)
		}
	}
	if o.info.CallToAlias != sipbody.True && len(profile.Contacts) > 0 && !profile.Allows("allow-private-call-to-any-user") {
		o.targets = slices.DeleteFunc(o.targets, func(uri string) bool { return !slices.Contains(profile.Contacts, mcid.User(uri)) })
	}
	switch {
	case len(o.targets) > 0:
		return nil
	case single:
		return s.refuse(403, warnNotThisUser)
	default:
		return s.refuse(403, warnNoneOfTheseUsers)
	}
}

// controlPrivate finds whom to invite (11.1.1.4.2, 11.1.1.3.2).
func (s *Server) controlPrivate(o *origination) refusal {
	if refused := s.checkDeclaration(s.scopeOf(o), o.declaration); refused != nil {
		return refused
	}
	called := each(o.targets, func(uri string) *account { return s.account(mcid.User(uri)) })
	if o.info.CallToAlias == sipbody.True {
		alias := mcid.Alias(o.targets[0])
		called = slices.DeleteFunc(s.holders(alias), func(a *account) bool { return a == o.from.account })
		if len(called) == 0 {
			return s.refuse(403, warnNoCalledParty)
		}
		if o.info.CalledAlias = alias; o.info.SessionType == sipbody.Private {
			// Step 8a: the key must be sealed for a user, so the caller starts again.
			res := &sipua.Message{Status: 300, Reason: "Multiple Choices"}
			res.Body = mimebody.Body{sipbody.Info{RequestURI: string(called[0].id)}.Part()}
			return res.With("Contact", address(s.newSessionIdentity()))
		}
	}
	refused := s.explain(404, "the called user is not signed in")
	for _, a := range called {
		if a == nil {
			continue
		}
		for _, d := range a.devices {
			profile := s.profile(d)
			switch {
			case d == o.from || slices.Contains(o.callees, d):
			case !profile.Allows("allow-private-call-participation"):
				refused = s.refuse(403, warnMayNotBeCalled)
			case len(profile.Contacts) > 0 && !slices.Contains(profile.Contacts, o.from.account.id) &&
				!profile.Allows("allow-to-receive-private-call-from-any-user"):
				refused = s.refuse(403, warnNotFromThisUser)
			default:
				o.callees = append(o.callees, d)
			}
		}
	}
	if len(o.callees) == 0 {
		return refused
	}
	return nil
}
