package conference

import (
	"cmp"
	"maps"
	"slices"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// Limits on what partial updates can pile up. Further users and endpoints are left out.
const (
	maxUsers     = 1 << 16
	maxEndpoints = 16
)

// Roster is a subscriber's copy of who is in a call (RFC 4575 4.6). The zero
// value is empty. Versions count within one subscription, so each needs a Roster of its own.
type Roster struct {
	synced  bool // a full document has come
	version *uint32
	users   map[mcid.User]User
}

// Result is what a document did to a [Roster].
type Result int

// The results.
const (
	// Applied means that the roster is now up to date.
	Applied Result = iota
	// Stale means that the document was a repeat or was overtaken, and was discarded.
	Stale
	// Gap means that an update is missing: refresh the subscription to get the full state.
	Gap
	// Ended means that the call is over: unsubscribe.
	Ended
)

// Apply takes the document of a NOTIFY.
func (r *Roster) Apply(d Document) Result {
	// TS 24.379 does not ask for the version, so without one documents count in the order in which they come.
	counted := d.Version != nil && r.version != nil
	switch {
	case counted && *d.Version <= *r.version:
		return Stale
	case d.State == Partial && (!r.synced || counted && *d.Version != *r.version+1):
		return Gap
	}
	r.synced, r.version = true, nil
	if d.Version != nil {
		r.version = new(*d.Version)
	}
	if d.State != Partial || d.UsersState != Partial {
		r.users = map[mcid.User]User{}
	}
	if d.State == Deleted {
		return Ended
	}
	if d.UsersState != Deleted {
		for _, u := range d.Users {
			r.update(u)
		}
	}
	return Applied
}

func (r *Roster) update(change User) {
	u, exists := r.users[change.ID]
	switch {
	case change.State == Deleted:
		delete(r.users, change.ID)
		return
	case !exists && len(r.users) == maxUsers:
		return
	case change.State == Full:
		u = User{}
	}
	u.ID, u.Name = change.ID, cmp.Or(change.Name, u.Name)
	if change.Roles != nil {
		u.Roles = slices.Clone(change.Roles)
	}
	for _, p := range change.Endpoints {
		u.Endpoints = updateEndpoint(u.Endpoints, p)
	}
	r.users[u.ID] = u
}

func updateEndpoint(endpoints []Endpoint, change Endpoint) []Endpoint {
	i := slices.IndexFunc(endpoints, func(p Endpoint) bool { return p.ID == change.ID })
	state := change.State
	change.State = Full
	switch {
	case i < 0 && state != Deleted && len(endpoints) < maxEndpoints:
		return append(endpoints, change)
	case i < 0:
	case state == Deleted:
		return slices.Delete(endpoints, i, i+1)
	case state == Partial:
		p := &endpoints[i]
		p.Status, p.Alias = cmp.Or(change.Status, p.Status), cmp.Or(change.Alias, p.Alias)
	default:
		endpoints[i] = change
	}
	return endpoints
}

// Users returns a copy of the participants, sorted by ID. It has those who have left for as long as the server lists them.
func (r *Roster) Users() []User {
	users := slices.SortedFunc(maps.Values(r.users), func(a, b User) int { return cmp.Compare(a.ID, b.ID) })
	for i, u := range users {
		users[i].Roles, users[i].Endpoints = slices.Clone(u.Roles), slices.Clone(u.Endpoints)
	}
	return users
}
