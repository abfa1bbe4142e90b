package cm

import (
	"cmp"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlvalue"
)

// UserProfile is the on-network part of a user profile (TS 24.484 8.3): a
// user's groups, contacts and permissions. A user may have several, one for
// each duty. A limit of 0 is one that the document does not state.
type UserProfile struct {
	source
	ETag string `json:",omitempty"` // set by Client

	Index       int
	Name        string
	Disabled    bool
	Preselected bool // the profile to use until the user chooses another

	User            mcid.User
	DisplayName     string
	UserAliases     []string // other names of the user, for display
	Organisation    string
	ParticipantType string // such as "dispatcher"
	Priority        int    // of the user's calls, 0 to 255

	Groups               []GroupEntry
	ImplicitAffiliations []mcid.Group // the server affiliates the user to these unasked
	FunctionalAliases    []mcid.Alias // those the user may activate

	Contacts []Contact // whom the user may call without AllowPrivateCallToAnyUser
	Callers  []Contact // who may call the user without AllowPrivateCallFromAnyUser

	MaxAffiliations  int // N2
	MaxGroupCalls    int // N6: group calls received at one time
	MaxTransmissions int // N7: talkers received at one time in a group call

	EmergencyGroup     GroupTarget // of an emergency group call
	ImminentPerilGroup GroupTarget // of an imminent peril call
	AlertGroup         GroupTarget // of an emergency alert
	EmergencyRecipient UserTarget  // of an emergency private call
	AlertRecipient     UserTarget  // of the alert that goes with one

	Permissions Permissions
}

// GroupEntry is a group that the user may use.
type GroupEntry struct {
	ID                   mcid.Group
	Name                 string
	PresentationPriority int

	// The group's own servers. Empty means those of the initial configuration.
	GMS      string
	KMS      string
	TokenURL string
}

// Contact is a party to private calls.
type Contact struct {
	ID   mcid.User
	Name string
	KMS  string // that issues this user's keys; empty means that of the initial configuration
}

// GroupTarget says on which group an emergency is raised.
type GroupTarget struct {
	ID mcid.Group
	// UseSelected prefers the group that the user has selected. ID applies when there is none.
	UseSelected bool
}

// UserTarget says who is called in an emergency.
type UserTarget struct {
	ID mcid.User
	// UseSelected lets the user choose. ID applies when nobody is chosen.
	UseSelected bool
}

// ParseUserProfile reads an MCPTT user profile document.
func ParseUserProfile(data []byte) (*UserProfile, error) {
	return parse(data, "user profile", "mcptt-user-profile", readUserProfile)
}

// readUserProfile follows TS 24.484 8.3.2.7.
func readUserProfile(root xmlvalue.Node, src source) *UserProfile {
	common, on := root.Child("Common"), root.Child("OnNetwork")
	calls := common.Child("MCPTT-group-call")
	return &UserProfile{
		source:               src,
		Index:                root.IntAttr("user-profile-index"),
		Name:                 cmp.Or(root.Text("Name"), root.Text("ProfileName")),
		Disabled:             root.Off("Status"),
		Preselected:          root.Has("Pre-selected-indication"),
		User:                 mcid.User(cmp.Or(common.Text("MCPTTUserID", "uri-entry"), root.Attr("XUI-URI"))),
		DisplayName:          common.Text("MCPTTUserID", "display-name"),
		UserAliases:          xmlvalue.Texts[string](common, "UserAlias", "alias-entry"),
		Organisation:         common.Text("MissionCriticalOrganization"),
		ParticipantType:      common.Text("ParticipantType"),
		Priority:             calls.Int("Priority"),
		Groups:               readGroups(root),
		ImplicitAffiliations: xmlvalue.Texts[mcid.Group](root, "OnNetwork", "ImplicitAffiliations", "entry", "uri-entry"),
		FunctionalAliases:    xmlvalue.Texts[mcid.Alias](root, "OnNetwork", "FunctionalAliasList", "entry", "uri-entry"),
		Contacts:             readContacts(common.Child("PrivateCall", "PrivateCallList")),
		Callers:              readContacts(on.Child("IncomingPrivateCallList")),
		MaxAffiliations:      on.Int("MaxAffiliationsN2"),
		MaxGroupCalls:        calls.Int("MaxSimultaneousCallsN6"),
		MaxTransmissions:     on.Int("MaxSimultaneousTransmissionsN7"),
		EmergencyGroup:       readGroupTarget(calls.Child("EmergencyCall", "MCPTTGroupInitiation", "entry")),
		ImminentPerilGroup:   readGroupTarget(calls.Child("ImminentPerilCall", "MCPTTGroupInitiation", "entry")),
		AlertGroup:           readGroupTarget(calls.Child("EmergencyAlert", "entry")),
		EmergencyRecipient:   readUserTarget(common.Child("PrivateCall", "EmergencyCall", "MCPTTPrivateRecipient", "entry")),
		AlertRecipient:       readUserTarget(on.Child("PrivateEmergencyAlert", "entry")),
		Permissions:          readPermissions(root),
	}
}

func readGroups(root xmlvalue.Node) []GroupEntry {
	var groups []GroupEntry
	seen := map[mcid.Group]bool{"": true}
	for e := range root.All("OnNetwork", "MCPTTGroupInfo", "entry") {
		id := mcid.Group(e.Text("uri-entry"))
		if seen[id] {
			continue
		}
		seen[id] = true
		servers := e.Child("GroupServerInfo")
		groups = append(groups, GroupEntry{
			ID:                   id,
			Name:                 e.Text("display-name"),
			PresentationPriority: e.Int("RelativePresentationPriority"),
			GMS:                  servers.Text("GMS-Serv-Id", "uri-entry"),
			KMS:                  servers.Text("GroupKMSURI", "uri-entry"),
			TokenURL:             servers.Text("IDMS-token-endpoint", "uri-entry"),
		})
	}
	return groups
}

func readContacts(list xmlvalue.Node) []Contact {
	kms := func(n xmlvalue.Node) string { return n.Text("PrivateCallKMSURI", "PrivateCallKMSURI", "uri-entry") }
	listKMS := kms(list)
	var contacts []Contact
	for e := range list.All("PrivateCallURI") {
		if id := e.Text("uri-entry"); id != "" {
			contacts = append(contacts, Contact{mcid.User(id), e.Text("display-name"), cmp.Or(kms(e), listKMS)})
		}
	}
	return contacts
}

func readGroupTarget(e xmlvalue.Node) GroupTarget {
	return GroupTarget{mcid.Group(e.Text("uri-entry")), e.Attr("entry-info") == "UseCurrentlySelectedGroup"}
}

func readUserTarget(e xmlvalue.Node) UserTarget {
	return UserTarget{mcid.User(e.Text("uri-entry")), e.Attr("entry-info") == "LocallyDetermined"}
}

// DefaultProfile returns the profile to use until the user chooses one: of
// those not disabled, the pre-selected one, or else that with the lowest index.
// It returns nil when there is none.
func DefaultProfile(profiles []*UserProfile) *UserProfile {
	var best *UserProfile
	for _, p := range profiles {
		switch {
		case p.Disabled:
		case best == nil, p.Preselected && !best.Preselected, p.Preselected == best.Preselected && p.Index < best.Index:
			best = p
		}
	}
	return best
}
