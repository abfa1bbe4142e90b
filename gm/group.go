package gm

import (
	"slices"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// Group is the on-network part of a group document (TS 24.481 7.2).
//
// The zero value of each field is what the standard assumes when the document
// is silent, so a new group needs only a name and members, and is protected.
type Group struct {
	xml  *string
	ETag string `json:",omitempty"` // set by Client

	ID    mcid.Group
	Name  string
	Owner string // the organisation that owns the group
	// Services says what the group is for. None means ServiceMCPTT.
	Services []Service

	// Members is empty for a temporary group, and when the server does not show the user the list.
	Members []Member
	Rules   []Rule

	// Prearranged means that a call invites the affiliated members. Otherwise
	// this is a chat group, whose call each member joins when it likes.
	Prearranged bool
	Disabled    bool
	// PreconfiguredOnly marks a template for regroups, on which nobody calls.
	PreconfiguredOnly bool
	Priority          int // 0, the lowest, to 255

	MediaProtectionOff bool // speech is not encrypted under a group key
	FloorProtectionOff bool // floor control is not encrypted

	MaxParticipants int           // 0 means no stated limit
	MinParticipants int           // who must answer before a call starts
	HangTime        time.Duration // silence that ends a call
	MaxDuration     time.Duration // of a call; the standard asks for one in a pre-arranged group
	Encodings       []string      // preferred voice codecs, such as "AMR-WB"

	AudioCutIn  bool // every press takes the floor at once
	MultiTalker bool // several members may hold the floor
	MaxTalkers  int  // with MultiTalker; 0 means one

	Data DataSettings

	// Constituents are the groups that a temporary group combines. The server keeps this field.
	Constituents []mcid.Group
	// Regroups are the temporary groups that this group is part of. The server keeps this field.
	Regroups []Regroup
}

// Service is a mission critical service, by its communication service identifier (ICSI).
type Service string

// The services of a group (TS 24.481 7.2.2).
const (
	ServiceMCPTT     Service = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	ServiceShortData Service = "urn:urn-7:3gpp-service.ims.icsi.mcdata.sds" // MCData
	ServiceFiles     Service = "urn:urn-7:3gpp-service.ims.icsi.mcdata.fd"  // MCData
)

func (s Service) isData() bool {
	return strings.HasPrefix(string(s), "urn:urn-7:3gpp-service.ims.icsi.mcdata")
}

// DataSettings are the settings of an MCData group.
type DataSettings struct {
	ShortDataOff         bool // short messages may not be sent
	FilesOff             bool // files may not be sent
	MaxShortDataSize     int  // in bytes
	MaxFileSize          int  // in bytes
	Priority             int
	MediaProtectionOff   bool
	ControlProtectionOff bool
}

// Member is a user who belongs to a group.
type Member struct {
	ID   mcid.User
	Name string
	// DataID is the member's MCData ID, when that differs from ID.
	DataID          mcid.User `json:",omitempty"`
	ParticipantType string
	Priority        int  // for the floor: 0, the lowest, to 255
	Required        bool // a call waits for this member's answer
	ReceiveOnly     bool
	MultiTalker     bool // may be one of several talkers
}

// Regroup says that a group has been combined with others. While it lasts,
// calls go to the temporary group, under that group's key and these settings.
type Regroup struct {
	ID                 mcid.Group // of the temporary group
	Requestor          mcid.User
	Constituents       []mcid.Group
	Priority           int
	MediaProtectionOff bool
	FloorProtectionOff bool
}

// XML returns the document as it was read, or nil for a value that was not parsed.
func (g *Group) XML() []byte {
	if g.xml == nil {
		return nil
	}
	return []byte(*g.xml)
}

// Member finds a member by MCPTT ID or MCData ID.
func (g *Group) Member(id mcid.User) (Member, bool) {
	i := slices.IndexFunc(g.Members, func(m Member) bool { return m.ID == id || id != "" && m.DataID == id })
	if i < 0 {
		return Member{}, false
	}
	return g.Members[i], true
}

// Callable reports whether the group is one to offer a user for talking: it is
// for MCPTT, is enabled, and is neither a template nor a temporary group, whose
// call is reached through a constituent.
func (g *Group) Callable() bool {
	speech := len(g.Services) == 0 || slices.Contains(g.Services, ServiceMCPTT)
	return speech && !g.Disabled && !g.PreconfiguredOnly && len(g.Constituents) == 0
}
