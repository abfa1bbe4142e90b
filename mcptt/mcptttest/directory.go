package mcptttest

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/internal/sim/docserver"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// User describes someone who can sign in.
type User struct {
	ID   mcptt.UserID
	Name string
	// Profiles, if empty, is one profile, with index 0, that allows everything.
	Profiles []Profile
	// NoGroupCreation refuses the user's requests to create groups.
	NoGroupCreation bool
}

// Profile describes one of a user's profiles (TS 24.484 8.3).
type Profile struct {
	Index       int // 0 to 255
	Name        string
	Preselected bool
	Disabled    bool

	// Groups are those that the profile lists; if nil, all that the user is a member of.
	Groups []mcptt.GroupID
	// ImplicitAffiliations are the groups that the server affiliates the user to unasked.
	ImplicitAffiliations []mcptt.GroupID
	// Contacts are the only parties to private calls, if calls to or from any user are denied.
	Contacts []mcptt.UserID

	MaxAffiliations int // N2; 1,000 if 0
	MaxGroupCalls   int // N6; 64 if 0

	// EmergencyGroup, if set, is the only group for emergencies, imminent perils and alerts.
	EmergencyGroup mcptt.GroupID
	// EmergencyRecipient, if set, is the only party to emergency private calls.
	EmergencyRecipient mcptt.UserID

	// Denied lists what the user may not do. All else is allowed.
	Denied []cm.Permission
}

// Group describes a talk group (TS 24.481 7.2). Unless it says otherwise it is a
// pre-arranged one, whose calls invite the affiliated members, and is encrypted.
type Group struct {
	ID      mcptt.GroupID
	Name    string
	Members []mcptt.UserID
	// Roles sets some of the members apart.
	Roles map[mcptt.UserID]Role

	Chat     bool // members join its call when they like
	Data     bool // it is for MCData, and takes no calls
	Disabled bool
	Priority uint8

	MediaProtectionOff, FloorProtectionOff bool

	MaxParticipants int           // in a call; no limit if 0
	MaxTalkers      int           // above 1, that many members may hold the floor at once
	HangTime        time.Duration // silence that ends a pre-arranged call; none does if 0

	// Denied lists what members may not do. All else is allowed.
	Denied []gm.Action
	// Constituents makes this a temporary group that combines others, whose members it has.
	Constituents []mcptt.GroupID
	// Creator is the user who may change and delete the group, if anyone may.
	Creator mcptt.UserID
}

// Role is a member's part in a group.
type Role struct {
	Priority    uint8 // the highest that its floor requests can have
	Required    bool  // a caller waits for this member to answer
	ReceiveOnly bool
	MultiTalker bool // it may speak beside others; see Group.MaxTalkers
}

// Alias describes a functional alias: a role that users take on for a while.
type Alias struct {
	ID             mcptt.AliasID
	Users          []mcptt.UserID // who may activate it
	MaxActivations int            // how many may hold it at one time; 1 if 0
	TakeOver       bool           // it may be taken from a holder
}

func names[T ~string](list []T) []string {
	return each(list, func(item T) string { return string(item) })
}

func (u User) description() (docserver.User, error) {
	for _, p := range u.Profiles {
		if p.Index < 0 || p.Index > 255 {
			return docserver.User{}, fmt.Errorf("a profile of %s has the index %d, not 0 to 255", u.ID, p.Index)
		}
	}
	return docserver.User{ID: u.ID, Name: u.Name, NoGroupCreation: u.NoGroupCreation, Profiles: each(u.Profiles, Profile.description)}, nil
}

func (p Profile) description() docserver.Profile {
	return docserver.Profile{
		Index: uint8(p.Index), Name: p.Name, Preselected: p.Preselected, Disabled: p.Disabled,
		Groups: slices.Clone(p.Groups), ImplicitAffiliations: slices.Clone(p.ImplicitAffiliations), Contacts: slices.Clone(p.Contacts),
		MaxAffiliations: p.MaxAffiliations, MaxGroupCalls: p.MaxGroupCalls,
		EmergencyGroup: p.EmergencyGroup, EmergencyRecipient: p.EmergencyRecipient, Denied: names(p.Denied),
	}
}

func (a Alias) description() docserver.Alias {
	return docserver.Alias{ID: a.ID, Users: slices.Clone(a.Users), MaxActivations: a.MaxActivations, TakeOver: a.TakeOver}
}

func (g Group) description() (docserver.Group, error) {
	for id := range g.Roles {
		if !slices.Contains(g.Members, id) {
			return docserver.Group{}, fmt.Errorf("%s has a role in %s, but is not a member", id, g.ID)
		}
	}
	return docserver.Group{
		ID: g.ID, Name: g.Name, Creator: g.Creator,
		Members: each(g.Members, func(id mcptt.UserID) docserver.Member {
			r := g.Roles[id]
			return docserver.Member{ID: id, Priority: r.Priority, Required: r.Required, ReceiveOnly: r.ReceiveOnly, MultiTalker: r.MultiTalker}
		}),
		Chat: g.Chat, Data: g.Data, Disabled: g.Disabled, Priority: g.Priority,
		MediaProtectionOff: g.MediaProtectionOff, FloorProtectionOff: g.FloorProtectionOff,
		MaxParticipants: g.MaxParticipants, MaxTalkers: g.MaxTalkers, HangTime: g.HangTime,
		Denied: names(g.Denied), Constituents: slices.Clone(g.Constituents),
	}, nil
}

func groupOf(d docserver.Group) Group {
	g := Group{
		ID: d.ID, Name: d.Name, Creator: d.Creator,
		Chat: d.Chat, Data: d.Data, Disabled: d.Disabled, Priority: d.Priority,
		MediaProtectionOff: d.MediaProtectionOff, FloorProtectionOff: d.FloorProtectionOff,
		MaxParticipants: d.MaxParticipants, MaxTalkers: d.MaxTalkers, HangTime: d.HangTime,
		Denied: each(d.Denied, func(name string) gm.Action { return gm.Action(name) }), Constituents: slices.Clone(d.Constituents),
	}
	for _, m := range d.Members {
		g.Members = append(g.Members, m.ID)
		if r := (Role{m.Priority, m.Required, m.ReceiveOnly, m.MultiTalker}); r != (Role{}) {
			if g.Roles == nil {
				g.Roles = map[mcptt.UserID]Role{}
			}
			g.Roles[m.ID] = r
		}
	}
	return g
}
