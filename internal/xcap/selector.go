// Package xcap fetches configuration and group documents (RFC 4825) and keeps
// copies of them in step with their server (RFC 5874, RFC 5875, RFC 5261).
//
// It does no SIP. For each server, the caller makes a [Sync], gets the body of a
// SUBSCRIBE from [Sync.Watch], and hands each NOTIFY to [Sync.Notify]:
//
//	list, _ := cms.Watch(ctx, xcap.Configuration(user, ueID)...)
//	list, dropped := gms.Watch(ctx, xcap.Groups(ids...)...)
//	changes, err := gms.Notify(ctx, xcap.Notification{Dialog: callID, CSeq: n, Body: body})
//
// A [Change] names its document by a [Selector], which tells its [Kind] and group.
// Requests go only to the configured XCAP root, whatever a notification says.
package xcap

import (
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// Kind is a kind of document.
type Kind int

// The kinds of document, in the order in which changes are listed.
const (
	KindUnknown       Kind = iota
	KindInitialConfig      // for cm.ParseInitialConfig
	KindUEConfig           // for cm.ParseUEConfig
	KindUserProfile        // for cm.ParseUserProfile
	KindServiceConfig      // for cm.ParseServiceConfig
	KindGroup              // for gm.ParseGroup
	KindGroupKeys          // for gm.ParseKeyDocument
)

// auids holds the application usage of each kind.
var auids = [...]string{
	KindInitialConfig: "org.3gpp.mcptt.ue-init-config", // TS 24.484 7.2.2.2
	KindUEConfig:      "org.3gpp.mcptt.ue-config",      // 8.2.2.2
	KindUserProfile:   "org.3gpp.mcptt.user-profile",   // 8.3.2.2
	KindServiceConfig: "org.3gpp.mcptt.service-config", // 8.4.2.2
	KindGroup:         "org.openmobilealliance.groups", // TS 24.481 A.2.2
	KindGroupKeys:     "org.3gpp.MCPTT-GKTP",           // 7.7.3
}

// keysNode selects the <GKTPs> element of a key document (TS 24.481 6.3.13.2.1, table A.2.3-11).
const keysNode = "/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=urn:3gpp:ns:mcpttGKTP:1.0)"

// Selector is the path of a document or folder below an XCAP root
// (RFC 4825 6.2). Those made here are equal if they name the same thing.
type Selector string

func selector(kind Kind, segments ...string) Selector {
	path := auids[kind]
	for _, s := range segments {
		if isDots(s) {
			s = strings.Repeat("%252E", len(s)) // a server may decode a path before it resolves dots
		} else {
			s = url.PathEscape(s)
		}
		path += "/" + s
	}
	return Selector(path)
}

// InitialConfig selects a device's initial configuration (TS 24.484 7.2.1.1).
func InitialConfig(ueID string) Selector {
	return selector(KindInitialConfig, "users", "sip:"+ueID, ueID)
}

// UEConfig selects the configuration of the device that a user is on (TS 24.484 8.2.1A).
// With no ueID it selects the user's folder.
func UEConfig(user mcid.User, ueID string) Selector {
	return selector(KindUEConfig, "users", string(user), ueID)
}

// UserProfile selects one of a user's profiles (TS 24.484 8.3.1A).
func UserProfile(user mcid.User, index int) Selector {
	return selector(KindUserProfile, "users", string(user), fmt.Sprintf("mcptt-user-profile-%d.xml", index))
}

// UserProfiles selects the folder of a user's profiles, whose indexes only a notification tells.
func UserProfiles(user mcid.User) Selector {
	return selector(KindUserProfile, "users", string(user), "")
}

// ServiceConfig selects the service configuration (TS 24.484 8.4.2.9).
// The organisation is empty unless the XCAP root serves several.
func ServiceConfig(organisation string) Selector {
	if organisation == "" {
		return selector(KindServiceConfig, "global", "service-config.xml")
	}
	return selector(KindServiceConfig, "global", organisation, "service-config.xml")
}

// Configuration lists what a client watches on the CMS (TS 24.484 4.2.2.1.1).
func Configuration(user mcid.User, ueID string) []Selector {
	return []Selector{UEConfig(user, ueID), UserProfiles(user), ServiceConfig("")}
}

// Group selects a group document by its group ID (TS 24.481 7.2.10.2).
func Group(id mcid.Group) Selector { return selector(KindGroup, "global", "byGroupID", string(id)) }

// GroupKeys selects a group's key document (TS 24.481 7.7.10).
func GroupKeys(id mcid.Group) Selector {
	return selector(KindGroupKeys, "global", "byGroupID", string(id))
}

// Groups lists what a client watches on the GMS: each group's document and keys.
func Groups(ids ...mcid.Group) []Selector {
	var all []Selector
	for _, id := range ids {
		all = append(all, Group(id), GroupKeys(id))
	}
	return all
}

// OwnedGroup selects a group document in the users tree, where groups are created (TS 24.481 6.3.2.2.1).
func OwnedGroup(xui, name string) Selector { return selector(KindGroup, "users", xui, name) }

// GroupsURL returns the directory of group documents, which is a name of the GMS (TS 24.481 7.4.2 d).
func GroupsURL(root string) string { return strings.TrimRight(root, "/") + "/" + auids[KindGroup] }

// Kind returns the kind of document that s selects.
func (s Selector) Kind() Kind {
	auid, _, _ := strings.Cut(string(s), "/")
	return Kind(max(0, slices.Index(auids[:], auid)))
}

// Group returns the group whose document or keys s selects, or "".
func (s Selector) Group() mcid.Group {
	_, escaped, _ := strings.Cut(string(s), "/global/byGroupID/")
	id, _ := url.PathUnescape(escaped)
	return mcid.Group(id)
}

func (s Selector) folder() bool { return strings.HasSuffix(string(s), "/") }

// entry is how s is listed in a subscription.
func (s Selector) entry() string {
	if s.Kind() == KindGroupKeys {
		return string(s) + keysNode
	}
	return string(s)
}

// parseSelector reads the "sel" attribute of a notification. It drops whatever
// precedes the application usage, a host included, and any node selector.
func parseSelector(sel string) (s Selector, ok bool) {
	sel, _, _ = strings.Cut(sel, "?")
	kind := KindUnknown
	var segments []string
	for escaped := range strings.SplitSeq(sel, "/") {
		segment, err := url.PathUnescape(escaped)
		if err != nil || slices.ContainsFunc(strings.FieldsFunc(segment, isSlash), isDots) {
			return "", false
		}
		if segment == "~~" {
			break
		}
		if kind == KindUnknown {
			kind = Selector(segment).Kind()
		} else {
			segments = append(segments, segment)
		}
	}
	s = selector(kind, segments...)
	return s, len(segments) >= 2 && !s.folder()
}

func isDots(segment string) bool { return segment == "." || segment == ".." }

func isSlash(r rune) bool { return r == '/' || r == '\\' }
