package cm

import (
	"strings"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmlvalue"
)

// Permission is a rule of a user profile, by the name of its element (TS 24.484 8.3.2.7).
type Permission string

// The rules for the features that this module has. A profile's other rules are
// read too, and can be looked up by name: Permission("allow-call-transfer").
const (
	AllowPrivateCall                Permission = "allow-private-call"
	AllowPrivateCallToAnyUser       Permission = "allow-private-call-to-any-user"
	AllowPrivateCallFromAnyUser     Permission = "allow-to-receive-private-call-from-any-user"
	AllowPrivateCallParticipation   Permission = "allow-private-call-participation"
	AllowPrivateCallMediaProtection Permission = "allow-private-call-media-protection"
	AllowPrivateCallFloorProtection Permission = "allow-private-call-floor-control-protection"
	AllowManualCommencement         Permission = "allow-manual-commencement"
	AllowAutomaticCommencement      Permission = "allow-automatic-commencement"
	AllowForceAutoAnswer            Permission = "allow-force-auto-answer"
	AllowFailureRestriction         Permission = "allow-failure-restriction"
	AllowFirstToAnswerCall          Permission = "allow-request-first-to-answer-call"
	AllowCallBack                   Permission = "allow-request-private-call-call-back"
	AllowCancelCallBack             Permission = "allow-cancel-private-call-call-back"

	AllowEmergencyGroupCall     Permission = "allow-emergency-group-call"
	AllowCancelGroupEmergency   Permission = "allow-cancel-group-emergency"
	AllowEmergencyPrivateCall   Permission = "allow-emergency-private-call"
	AllowCancelPrivateEmergency Permission = "allow-cancel-private-emergency-call"
	AllowImminentPerilCall      Permission = "allow-imminent-peril-call"
	AllowImminentPerilChange    Permission = "allow-imminent-peril-change"
	AllowCancelImminentPeril    Permission = "allow-cancel-imminent-peril"
	AllowEmergencyAlert         Permission = "allow-activate-emergency-alert"
	AllowCancelEmergencyAlert   Permission = "allow-cancel-emergency-alert"

	AllowQueryAffiliations         Permission = "allow-request-affiliated-groups"
	AllowAffiliateOthers           Permission = "allow-request-to-affiliate-other-users"
	AllowRecommendAffiliation      Permission = "allow-recommend-to-affiliate-other-users"
	AllowQueryAliases              Permission = "allow-query-functional-alias-other-user"
	AllowTakeOverAlias             Permission = "allow-takeover-functional-alias-other-user"
	AllowRegroup                   Permission = "allow-regroup"
	AllowCreateGroupBroadcastGroup Permission = "allow-create-group-broadcast-group"
	AllowCreateUserBroadcastGroup  Permission = "allow-create-user-broadcast-group"

	AllowOverride               Permission = "allow-override-of-transmission"
	AllowListenToBothInOverride Permission = "allow-listen-both-overriding-and-overridden"
	AllowTransmitDuringOverride Permission = "allow-transmit-during-override"
	AllowRevokeTransmit         Permission = "allow-revoke-transmit"
	AllowLocationWhenTalking    Permission = "allow-location-info-when-talking"
)

// Permissions holds the rules that a profile states, and no others.
type Permissions map[Permission]bool

// Denies reports whether the profile says no. A client refuses only then:
// some servers send no rules at all, and where nothing is stated the server decides.
func (p Permissions) Denies(rule Permission) bool {
	allowed, stated := p[rule]
	return stated && !allowed
}

func readPermissions(root xmlvalue.Node) Permissions {
	p := Permissions{}
	for action := range root.All("ruleset", "rule", "actions", xmlvalue.Any) {
		if strings.HasPrefix(action.Name(), "allow-") && action.Text() != "" {
			// RFC 4745 10.2: one rule that allows is enough.
			rule := Permission(action.Name())
			p[rule] = action.Bool() || p[rule]
		}
	}
	return p
}
