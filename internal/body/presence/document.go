// Package presence is the wire form of the PIDF documents and filters that
// carry affiliations, functional aliases and group dynamic data (TS 24.379 9.3,
// 9A.3), for both ends. Package affiliation gives the client's view of them.
//
// The standard puts a URI in each tuple's id, where the schema of RFC 3863 wants
// an XML name. Servers look clients up by that attribute, so the standard's text
// wins, and a validator objects to that one attribute.
package presence

import (
	"cmp"
	"fmt"
	"strconv"
	"time"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

const (
	nsPIDF        = "urn:ietf:params:xml:ns:pidf"
	nsAffiliation = "urn:3gpp:ns:mcpttPresInfo:1.0"
	nsAlias       = "urn:3gpp:ns:mcpttPresInfoFA:1.0"
)

// Document is a PIDF document in any of its MCPTT uses:
//
//	use                  Entity  Tuple.ID  in a tuple
//	a user's groups      user    client    Affiliations with Group
//	a user's aliases     user    client    Aliases, TakeOver
//	group dynamic data   group   user      Affiliations with Client, Aliases
type Document struct {
	// ForAliases marks a user's aliases, which have their own namespace and <p-id-fa>.
	ForAliases bool
	Entity     string
	PublishID  string // of this PUBLISH, or of the one that caused this NOTIFY
	Tuples     []Tuple

	// Group dynamic data.

	GroupStatus    string // "emergency", "in-peril" or empty
	ModifiedBy     mcid.User
	BroadcastAlias mcid.Group
	RegroupAlias   mcid.Group
	CallOngoing    sipbody.Flag
}

// Tuple is a <tuple> with what its <status> holds.
type Tuple struct {
	ID           string
	Affiliations []Affiliation
	Aliases      []Alias
	TakeOver     bool
}

// Affiliation is an <affiliation>. A PUBLISH has neither Status nor Expires.
type Affiliation struct {
	Group   mcid.Group
	Client  mcid.Client
	Status  string // "affiliating", "affiliated" or "deaffiliating"
	Expires time.Time
}

// Alias is a <functionalAlias>. A PUBLISH has neither Status nor Expires.
type Alias struct {
	ID      mcid.Alias
	Status  string // "activating", "activated", "deactivating" or "take-over-possible"
	Expires time.Time
}

// Part writes the document. Extension elements declare a default namespace:
// that is as valid as a prefix, and some servers miss a prefixed element.
func (d Document) Part() mimebody.Part {
	ns, publishID := nsAffiliation, "p-id"
	if d.ForAliases {
		ns, publishID = nsAlias, "p-id-fa"
	}
	root := xmldoc.New("presence", nsPIDF)
	root.CreateAttr("entity", d.Entity)
	for _, t := range d.Tuples {
		tuple := root.CreateElement("tuple")
		tuple.CreateAttr("id", t.ID)
		status := tuple.CreateElement("status")
		for _, a := range t.Affiliations {
			add(status, "affiliation", nsAffiliation,
				attr{"group", string(a.Group)}, attr{"client", string(a.Client)}, attr{"status", a.Status}, expires(a.Expires))
		}
		for _, a := range t.Aliases {
			add(status, "functionalAlias", ns, attr{"functionalAliasID", string(a.ID)}, attr{"status", a.Status}, expires(a.Expires))
		}
		if t.TakeOver {
			add(status, "take-over", nsAlias).SetText("true")
		}
	}
	if d.PublishID != "" {
		add(root, publishID, ns).SetText(d.PublishID)
	}
	if d.GroupStatus != "" {
		add(root, "groupStatus", nsAffiliation, attr{"ModifiedBy", string(d.ModifiedBy)}).SetText(d.GroupStatus)
	}
	ongoing := ""
	if d.CallOngoing != sipbody.Absent {
		ongoing = strconv.FormatBool(d.CallOngoing == sipbody.True)
	}
	if d.BroadcastAlias != "" || d.RegroupAlias != "" || ongoing != "" {
		add(root, "additionalData", nsAffiliation, attr{"groupBroadcastAlias", string(d.BroadcastAlias)},
			attr{"groupRegroupAlias", string(d.RegroupAlias)}, attr{"groupCallOngoing", ongoing})
	}
	return mimebody.Part{Type: sipbody.TypePIDF, Data: xmldoc.Bytes(root)}
}

type attr struct{ name, value string }

func expires(t time.Time) attr {
	if t.IsZero() {
		return attr{}
	}
	return attr{"expires", t.UTC().Format(time.RFC3339)}
}

func add(parent *etree.Element, name, ns string, attrs ...attr) *etree.Element {
	e := xmldoc.New(name, ns)
	for _, a := range attrs {
		if a.value != "" {
			e.CreateAttr(a.name, a.value)
		}
	}
	parent.AddChild(e)
	return e
}

// Parse reads a document. An expiry that is no date counts as none.
func Parse(data []byte) (Document, error) {
	root, err := xmldoc.Root(data, "presence")
	if err != nil {
		return Document{}, fmt.Errorf("PIDF: %w", err)
	}
	status, extra := xmldoc.Child(root, "groupStatus"), xmldoc.Child(root, "additionalData")
	d := Document{
		ForAliases:     xmldoc.Child(root, "p-id-fa") != nil,
		Entity:         xmldoc.Attr(root, "entity"),
		PublishID:      cmp.Or(xmldoc.Text(root, "p-id"), xmldoc.Text(root, "p-id-fa")),
		GroupStatus:    xmldoc.Text(status),
		ModifiedBy:     mcid.User(xmldoc.Attr(status, "ModifiedBy")),
		BroadcastAlias: mcid.Group(xmldoc.Attr(extra, "groupBroadcastAlias")),
		RegroupAlias:   mcid.Group(xmldoc.Attr(extra, "groupRegroupAlias")),
	}
	if d.Entity == "" {
		return Document{}, fmt.Errorf("PIDF: <%s> has no entity", root.Tag)
	}
	if ongoing, ok := xmldoc.Bool(xmldoc.Attr(extra, "groupCallOngoing")); ok {
		d.CallOngoing = sipbody.FlagOf(ongoing)
	}
	for _, tuple := range xmldoc.Children(root, "tuple") {
		t := Tuple{ID: xmldoc.Attr(tuple, "id")}
		// The text of 9.3.1.2 puts the elements in <status>; a comment in its schema puts them in <tuple>.
		for _, parent := range append(xmldoc.Children(tuple, "status"), tuple) {
			t.read(parent)
			if e := xmldoc.Child(parent, "functionalAlias"); e != nil && !d.ForAliases {
				d.ForAliases = e.NamespaceURI() == nsAlias
			}
		}
		d.Tuples = append(d.Tuples, t)
	}
	return d, nil
}

func (t *Tuple) read(parent *etree.Element) {
	for _, e := range parent.ChildElements() {
		until, _ := xmldoc.Time(xmldoc.Attr(e, "expires"))
		status := xmldoc.Attr(e, "status")
		switch e.Tag {
		case "affiliation":
			group, client := mcid.Group(xmldoc.Attr(e, "group")), mcid.Client(xmldoc.Attr(e, "client"))
			t.Affiliations = append(t.Affiliations, Affiliation{group, client, status, until})
		case "functionalAlias":
			t.Aliases = append(t.Aliases, Alias{mcid.Alias(xmldoc.Attr(e, "functionalAliasID")), status, until})
		case "take-over":
			t.TakeOver, _ = xmldoc.Bool(xmldoc.Text(e))
		}
	}
}
