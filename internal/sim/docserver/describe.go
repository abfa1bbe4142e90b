package docserver

import (
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// Initial describes the UE initial configuration, which is the same for every device.
type Initial struct {
	AuthEndpoint, TokenEndpoint string
	HTTPProxy                   string
	KMS                         string
	CMS, GMS                    string // the servers' identities; empty means their XCAP roots
	GMSSubscriptionURI          string // the subscription proxy of the GMS
	ServerURI                   string // the participating function

	ConfidentialityOff, IntegrityOff bool
	// The floor timers, in whole seconds. 0 leaves the choice to the client.
	T100, T101, T103, T104, T132 uint8
	// NeedsToken refuses the document to a device whose user has not signed in.
	NeedsToken bool
}

// The values of Resource-Priority (RFC 8101) that the service configuration gives.
const (
	NormalPriority        = "mcpttp.0"
	ImminentPerilPriority = "mcpttp.14"
	EmergencyPriority     = "mcpttp.15"
)

// Service describes the service configuration, and the UE configuration of every device.
type Service struct {
	ConfidentialityOff, IntegrityOff bool
	// EmergencyPriority is a Resource-Priority; empty means the constant of that name.
	EmergencyPriority string

	TalkLimit  time.Duration // 0 states none
	QueueDepth int           // 0 states none
	Aliases    []Alias

	// The limits of a device: N10, N4 and N5. 0 means 64.
	MaxPrivateCalls, MaxGroupCalls, MaxTransmissions int
}

// Alias describes a functional alias.
type Alias struct {
	ID             mcid.Alias
	Users          []mcid.User // who may activate it; their profiles list it
	MaxActivations int         // 0 means 1
	TakeOver       bool
}

// User describes a user.
type User struct {
	ID   mcid.User
	Name string
	// Profiles, if empty, is one profile with index 0 that allows everything.
	Profiles []Profile
	// NoGroupCreation refuses the user's requests to create groups.
	NoGroupCreation bool
}

// Profile describes one of a user's profiles.
type Profile struct {
	Index       uint8
	Name        string
	Preselected bool
	Disabled    bool

	// Groups, if nil, follows membership: it is every group that the user is a member of.
	Groups               []mcid.Group
	ImplicitAffiliations []mcid.Group
	Contacts             []mcid.User

	MaxAffiliations int // N2; 0 means 1000
	MaxGroupCalls   int // N6; 0 means 64

	// EmergencyGroup is the dedicated group of emergency and imminent peril calls and alerts, if there is one.
	EmergencyGroup mcid.Group
	// EmergencyRecipient is the fixed party to emergency private calls, if there is one.
	EmergencyRecipient mcid.User

	// Denied lists the permissions that are false, by element name, such as "allow-private-call". All others are true.
	Denied []string
}

// Allows reports whether the profile gives a permission, named as in Denied.
func (p Profile) Allows(permission string) bool { return !slices.Contains(p.Denied, permission) }

// Group describes a group.
type Group struct {
	ID   mcid.Group
	Name string
	// Creator is the one user who may change or delete the group over HTTP.
	Creator mcid.User
	// Members of a temporary group are those of its constituents; the server fills them in.
	Members []Member

	Chat     bool // not pre-arranged
	Data     bool // an MCData group, not an MCPTT one
	Disabled bool
	Priority uint8

	MediaProtectionOff, FloorProtectionOff bool

	MaxParticipants int
	HangTime        time.Duration
	AudioCutIn      bool
	MaxTalkers      int // more than 1 makes it a multi-talker group

	// Denied lists the actions that members may not take, by element name, such
	// as "allow-MCPTT-emergency-call" or "on-network-allow-getting-member-list".
	Denied []string

	// Constituents makes the group a temporary one that combines these.
	Constituents []mcid.Group
	// RegroupedInto lists the temporary groups that this one is part of; the server fills it in.
	RegroupedInto []mcid.Group
}

// Allows reports whether members may take an action, named as in Denied.
func (g Group) Allows(action string) bool { return !slices.Contains(g.Denied, action) }

// Member describes a member of a group.
type Member struct {
	ID          mcid.User
	Name        string
	Priority    uint8
	Required    bool
	ReceiveOnly bool
	MultiTalker bool
}

// Members describes members with no special properties.
func Members(ids ...mcid.User) []Member {
	members := make([]Member, len(ids))
	for i, id := range ids {
		members[i].ID = id
	}
	return members
}

// Change says what has changed. One field is set.
type Change struct {
	User    mcid.User  // set or removed
	Group   mcid.Group // set, removed, regrouped or given other keys
	Service bool
}
