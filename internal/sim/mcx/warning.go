package mcx

import (
	"fmt"
	"strings"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// warning is the text of a Warning header field, which starts with its code if it has one.
type warning string

// The warnings of TS 24.379 table 4.4.2-2.
const (
	warnAuthorisationFailed warning = "101 service authorisation failed"
	warnTooManyAffiliations warning = "102 too many simultaneous affiliations"
	warnTooManyCalls        warning = "103 maximum simultaneous MCPTT group calls reached"
	warnBroadcastRoster     warning = "105 subscription not allowed in a broadcast group call"
	warnNoPrivateCalls      warning = "107 user not authorised to make private calls"
	warnRequiredMissing     warning = "111 group call proceeded without all required group members"
	warnAbandoned           warning = "112 group call abandoned due to required group members not part of the group session"
	warnNoGroup             warning = "113 group document does not exist"
	warnGroupDisabled       warning = "115 group is disabled"
	warnNotMember           warning = "116 user is not part of the MCPTT group"
	warnIsPrearranged       warning = "117 the group identity indicated in the request is a prearranged group"
	warnIsChat              warning = "118 the group identity indicated in the request is a chat group"
	warnMayNotStart         warning = "119 user is not authorised to initiate the group call"
	warnNotAffiliated       warning = "120 user is not affiliated to this group"
	warnMayNotJoin          warning = "121 user is not authorised to join the group call"
	warnTooManyParticipants warning = "122 too many participants"
	warnSessionExists       warning = "123 MCPTT session already exists"
	warnNoAutomatic         warning = "125 user not authorised to make private call with automatic commencement"
	warnNoManual            warning = "126 user not authorised to make private call with manual commencement"
	warnMayNotBeCalled      warning = "127 user not authorised to be called in private call"
	warnNoCall              warning = "137 the indicated group call does not exist"
	warnNoRoster            warning = "138 subscription of conference events not allowed"
	warnUnknownUser         warning = "141 user unknown to the participating function"
	warnNoForcedAnswer      warning = "143 not authorised to force auto answer"
	warnNotThisUser         warning = "144 user not authorised to call this particular user"
	warnNoCalledParty       warning = "145 unable to determine called party"
	warnNoSettings          warning = "146 T-PF unable to determine the service settings for the called user"
	warnRegrouped           warning = "148 group is regrouped"
	warnInfoPending         warning = "149 SIP INFO request pending"
	warnBadCombination      warning = "150 invalid combinations of data received in MIME body"
	warnNoCallBack          warning = "151 user not authorised to make a private call call-back request"
	warnNoCallBackCancel    warning = "152 user not authorised to make a private call call-back cancel request"
	warnNoneOfTheseUsers    warning = "153 user not authorised to call any of the users requested in the first-to-answer call"
	warnNoFirstToAnswer     warning = "156 user not authorised to originate a first-to-answer call"
	warnNotFromThisUser     warning = "159 user not authorised to be called by this originating user"
)

// refusal is a final response other than 2xx. Nil means that a request may go on.
type refusal = *sipua.Message

// refuse returns a refusal with a warning (4.4.1).
func (s *Server) refuse(status int, w warning) refusal {
	return s.warn(sipua.NewResponse(status), w)
}

// explain returns a refusal for which the standard has no warning. It says why
// all the same: whoever reads it is debugging a client.
func (s *Server) explain(status int, format string, args ...any) refusal {
	return s.refuse(status, warning(oneLine(fmt.Sprintf(format, args...))))
}

func (s *Server) warn(m *sipua.Message, w warning) *sipua.Message {
	return m.With("Warning", sipua.Warning{Code: 399, Agent: s.cfg.Domain, Text: string(w)}.String())
}

func oneLine(text string) string {
	return strings.Map(func(r rune) rune { return max(r, ' ') }, text)
}
