package gm

import (
	"slices"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlvalue"
)

// Action is something that a group's rules can allow, by the name of its element (TS 24.481 7.2.8).
type Action string

// The actions of MCPTT and MCData groups.
const (
	AllowStartCall         Action = "allow-initiate-conference"
	AllowJoinCall          Action = "join-handling"
	AllowEmergencyCall     Action = "allow-MCPTT-emergency-call"
	AllowImminentPerilCall Action = "allow-imminent-peril-call"
	AllowEmergencyAlert    Action = "allow-MCPTT-emergency-alert"
	AllowMemberList        Action = "on-network-allow-getting-member-list"
	AllowAffiliationList   Action = "on-network-allow-getting-affiliation-list"
	AllowConferenceState   Action = "on-network-allow-conference-state"

	AllowSendData            Action = "mcdata-allow-transmit-data-in-this-group"
	AllowDataAffiliationList Action = "mcdata-on-network-allow-getting-affiliation-list"
	AllowDataEmergencyAlert  Action = "mcdata-allow-emergency-alert"
)

var actions = []Action{
	AllowStartCall, AllowJoinCall, AllowEmergencyCall, AllowImminentPerilCall, AllowEmergencyAlert,
	AllowMemberList, AllowAffiliationList, AllowConferenceState,
	AllowSendData, AllowDataAffiliationList, AllowDataEmergencyAlert,
}

// Rule allows or denies actions (RFC 4745). It applies to whoever meets all of
// its conditions, and to everyone if it has none.
type Rule struct {
	MembersOnly bool
	Users       []mcid.User // if any, only these
	// Conditional marks a rule with a further condition, which only the server can judge.
	Conditional bool
	Actions     map[Action]bool
}

// Denies reports whether the rules say no to a member: one that applies denies
// the action, and none that may apply allows it. A client refuses only then;
// where nothing is stated, the server decides.
func (g *Group) Denies(member mcid.User, action Action) bool {
	denied := false
	for _, r := range g.Rules {
		allowed, stated := r.Actions[action]
		if !stated || len(r.Users) > 0 && !slices.Contains(r.Users, member) {
			continue
		}
		if allowed {
			return false // RFC 4745 10.2: one rule that allows is enough
		}
		denied = denied || !r.Conditional
	}
	return denied
}

func readRule(n xmlvalue.Node) Rule {
	r := Rule{Actions: map[Action]bool{}}
	for _, action := range actions {
		if e := n.Child("actions", string(action)); e.Text() != "" {
			r.Actions[action] = e.Bool()
		}
	}
	conditions := n.Child("conditions")
	r.MembersOnly = conditions.Has("is-list-member")
	// Here an extension cannot be skipped: it makes the rule one that may not apply (TS 24.481 7.2.8).
	r.Conditional = conditions.Has() && slices.ContainsFunc(conditions.Element().ChildElements(), func(e *etree.Element) bool {
		return e.Tag != "is-list-member" && e.Tag != "identity"
	})
	if conditions.Has("identity", "many") {
		r.Conditional = true
		return r
	}
	for one := range conditions.All("identity", "one") {
		r.Users = append(r.Users, mcid.User(one.Attr("id")))
	}
	r.Conditional = r.Conditional || conditions.Has("identity") && len(r.Users) == 0
	return r
}
