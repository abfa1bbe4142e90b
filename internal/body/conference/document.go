// Package conference tells who is in a group call: the conference event package
// of RFC 4575 as TS 24.379 6.3.3.4 and 10.1.3 narrow it. It has the documents,
// for both ends, and the [Roster] that a subscriber builds from them.
//
// Only users and their endpoints are kept; MCPTT has no sidebars and says nothing of media.
package conference

import (
	"cmp"
	"fmt"
	"strconv"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

// State says how an element bears on what the subscriber has (RFC 4575 4.4).
type State string

// The states. Full is the default, so it is not written.
const (
	Full    State = ""
	Partial State = "partial"
	Deleted State = "deleted"
)

// Status is an endpoint's part in the call (RFC 4575 5.7.3).
type Status string

// The statuses of an endpoint that is in the call. Any other is on its way in or out.
const (
	OnHold    Status = "on-hold"
	Connected Status = "connected"
	Muted     Status = "muted-via-focus"
)

// Document is a conference-info body.
type Document struct {
	Group   mcid.Group
	State   State
	Version *uint32 // nil when the notifier gives none
	// UsersState is that of <users>. To change some users and keep the rest, it must be Partial as well as State.
	UsersState State
	Users      []User
}

// User is a participant.
type User struct {
	ID        mcid.User
	State     State
	Name      string
	Roles     []string
	Endpoints []Endpoint
}

// Endpoint is one of a participant's devices. In MCPTT there is one.
type Endpoint struct {
	ID     string
	State  State
	Status Status
	Alias  mcid.Alias // that the user has bound to the group
}

// Part writes the document.
func (d Document) Part() mimebody.Part {
	root := xmldoc.New("conference-info", "urn:ietf:params:xml:ns:conference-info")
	setKey(root, string(d.Group), d.State)
	if d.Version != nil {
		root.CreateAttr("version", strconv.FormatUint(uint64(*d.Version), 10))
	}
	if d.State != Deleted {
		users := root.CreateElement("users")
		setKey(users, "", d.UsersState)
		for _, u := range d.Users {
			u.write(users.CreateElement("user"))
		}
	}
	return mimebody.Part{Type: sipbody.TypeConference, Data: xmldoc.Bytes(root)}
}

func (u User) write(e *etree.Element) {
	setKey(e, string(u.ID), u.State)
	if u.Name != "" {
		xmldoc.Add(e, "display-text", u.Name)
	}
	if len(u.Roles) > 0 {
		roles := e.CreateElement("roles")
		for _, role := range u.Roles {
			xmldoc.Add(roles, "entry", role)
		}
	}
	for _, p := range u.Endpoints {
		endpoint := e.CreateElement("endpoint")
		setKey(endpoint, p.ID, p.State)
		if p.Status != "" {
			xmldoc.Add(endpoint, "status", string(p.Status))
		}
		if p.Alias != "" {
			xmldoc.Add(endpoint, "functional-alias", string(p.Alias)).CreateAttr("xmlns", "urn:3gpp:ns:mcpttConfInfo:1.0")
		}
	}
}

func setKey(e *etree.Element, entity string, state State) {
	if entity != "" {
		e.CreateAttr("entity", entity)
	}
	if state != Full {
		e.CreateAttr("state", string(state))
	}
}

// Parse reads a conference-info body. A user without an entity, which RFC 4575 allows, is left out.
func Parse(data []byte) (Document, error) {
	root, err := xmldoc.Root(data, "conference-info")
	if err != nil {
		return Document{}, fmt.Errorf("conference-info: %w", err)
	}
	stateOf := func(e *etree.Element) State {
		switch s := State(xmldoc.Attr(e, "state")); s {
		case Partial, Deleted:
			return s
		case Full, "full":
		default:
			err = cmp.Or(err, fmt.Errorf("conference-info: the state of <%s> cannot be %.40q", e.Tag, s))
		}
		return Full
	}
	users := xmldoc.Child(root, "users")
	d := Document{Group: mcid.Group(xmldoc.Attr(root, "entity")), State: stateOf(root), UsersState: stateOf(users)}
	if users == nil && d.State == Partial {
		d.UsersState = Partial // the update is about something else
	}
	if text := xmldoc.Attr(root, "version"); text != "" {
		version, err := strconv.ParseUint(text, 10, 32)
		if err != nil {
			return Document{}, fmt.Errorf("conference-info: the version cannot be %.40q", text)
		}
		d.Version = new(uint32(version))
	}
	for _, e := range xmldoc.Children(users, "user") {
		u := User{ID: mcid.User(xmldoc.Attr(e, "entity")), State: stateOf(e), Name: xmldoc.Text(e, "display-text")}
		for _, role := range xmldoc.Children(xmldoc.Child(e, "roles"), "entry") {
			u.Roles = append(u.Roles, xmldoc.Text(role))
		}
		for _, p := range xmldoc.Children(e, "endpoint") {
			u.Endpoints = append(u.Endpoints, Endpoint{
				ID: xmldoc.Attr(p, "entity"), State: stateOf(p),
				Status: Status(xmldoc.Text(p, "status")), Alias: mcid.Alias(xmldoc.Text(p, "functional-alias")),
			})
		}
		if u.ID != "" {
			d.Users = append(d.Users, u)
		}
	}
	if err != nil {
		return Document{}, err
	}
	return d, nil
}
