package docserver

import (
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

// SubscribeRequest is an xcap-diff SUBSCRIBE whose sender has been authenticated.
type SubscribeRequest struct {
	Role Role
	User mcid.User
	// List is the application/resource-lists+xml body, in clear.
	List []byte
	// Event is the Event header. Patches are sent if its diff-processing parameter asks for them.
	Event string
}

// Subscription is the server's side of a subscription (RFC 5875 4.7).
type Subscription struct {
	server  *Server
	role    Role
	user    mcid.User
	patches bool
	entries []subscribed
	notify  func(body []byte)
	closed  atomic.Bool

	// What the subscriber has been told, by selector.
	documents map[string]*version
	keys      map[string][]keyList
}

type subscribed struct {
	resource
	uri string // as the subscriber wrote it
}

var wantsPatches = regexp.MustCompile(`(?i);\s*diff-processing\s*=\s*(aggregate|xcap-patching)\s*(;|$)`)

// Subscribe returns the application/xcap-diff+xml body of the first NOTIFY, and
// calls notify with that of each later one. The first such call can come before
// Subscribe returns. A refusal is an [*Error]. For a SUBSCRIBE within the
// dialog, Subscribe again and Close the earlier subscription.
func (s *Server) Subscribe(r SubscribeRequest, notify func(body []byte)) (first []byte, _ *Subscription, _ error) {
	entries, err := readList(r.Role, r.List)
	if err != nil {
		return nil, nil, err
	}
	sub := &Subscription{server: s, role: r.Role, user: r.User, patches: wantsPatches.MatchString(r.Event), entries: entries, notify: notify}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sealAhead(sub)
	// TS 24.484 6.3.13.3.2.2 d, TS 24.481 6.3.13.3.2.2 d. If some are allowed, the others stay pending.
	if !slices.ContainsFunc(entries, sub.authorised) {
		return nil, nil, forbidden("%s may subscribe to none of the listed resources", r.User)
	}
	diff, err := sub.news()
	if err != nil {
		return nil, nil, err
	}
	s.subscriptions = append(s.subscriptions, sub)
	return xmldoc.Bytes(diff.Element), sub, nil
}

// Close ends the subscription. A call of notify that has begun may still finish.
func (sub *Subscription) Close() {
	sub.closed.Store(true)
	s := sub.server
	s.mu.Lock()
	defer s.mu.Unlock()
	s.subscriptions = slices.DeleteFunc(s.subscriptions, func(other *Subscription) bool { return other == sub })
}

var keysNode = regexp.MustCompile(`^group/list-service/([\w.-]+):GKTPs\?xmlns\(([\w.-]+)=` + regexp.QuoteMeta(nsKeys) + `\)$`)

// readList follows RFC 5875 4.4: a flat list of relative references.
func readList(role Role, body []byte) ([]subscribed, error) {
	root, err := xmldoc.Root(body, "resource-lists")
	if err != nil || root.NamespaceURI() != nsLists {
		return nil, refuse(http.StatusBadRequest, "the body is not a resource list of %s", nsLists)
	}
	var entries []subscribed
	for _, e := range children(child(root, nsLists, "list"), nsLists, "entry") {
		uri := xmldoc.Attr(e, "uri")
		path, selector, hasNode := strings.Cut(uri, "/~~/")
		r, ok := parseResource(role, path)
		selector, _ = url.PathUnescape(selector)
		// TS 24.481 6.3.13.2.1: groups by their IDs, and of their keys the <GKTPs> element.
		prefixes := keysNode.FindStringSubmatch(selector)
		if !ok || role == GMS && r.xui != "" || hasNode != (r.auid == auidKeys) || hasNode && (prefixes == nil || prefixes[1] != prefixes[2]) {
			return nil, refuse(http.StatusBadRequest, "%q is nothing that can be subscribed to here", uri)
		}
		entries = append(entries, subscribed{r, uri})
	}
	if len(entries) == 0 {
		return nil, refuse(http.StatusBadRequest, "the resource list is empty")
	}
	return entries, nil
}

func (sub *Subscription) authorised(e subscribed) bool {
	s := sub.server
	if sub.role == CMS {
		return s.readable(e.resource, sub.user)
	}
	_, known := s.users[sub.user]
	_, member := s.member(mcid.Group(e.name), sub.user) // TS 24.481 7.2.12.1, 7.7.12
	return known && member
}

func (sub *Subscription) queueNews() error {
	diff, err := sub.news()
	if err == nil && len(diff.Child) > 0 {
		body := xmldoc.Bytes(diff.Element)
		sub.server.callbacks = append(sub.server.callbacks, func() {
			if !sub.closed.Load() {
				sub.notify(body)
			}
		})
	}
	return err
}

// view returns what the subscriber may now see, and of which documents not all.
func (sub *Subscription) view() (documents map[string]*version, keys map[string][]keyList, partial map[string]bool) {
	s := sub.server
	documents, keys, partial = map[string]*version{}, map[string][]keyList{}, map[string]bool{}
	add := func(sel string, r resource) {
		if v := s.configuration(r); v != nil {
			documents[sel] = v
		}
	}
	for _, e := range sub.entries {
		switch {
		case !sub.authorised(e):
		case e.auid == auidKeys:
			keys[e.uri] = s.keyLists(s.groupAt(e.resource))
		case e.auid == auidGroups:
			g := s.groupAt(e.resource)
			_, members := s.access(g, sub.user)
			documents[e.uri], partial[e.uri] = s.groupDocument(g), !members
		case e.name != "":
			add(e.uri, e.resource)
		case e.auid == auidProfile:
			for _, p := range s.users[sub.user].Profiles {
				add(e.uri+profileName(p.Index), resource{auid: e.auid, xui: e.xui, name: profileName(p.Index)})
			}
		case e.auid == auidService:
			add(e.uri+serviceName, resource{auid: e.auid, org: e.org, name: serviceName})
		case e.auid == auidUE:
			add(e.uri+"DEFAULT-MCPTT-UE.xml", resource{auid: e.auid, xui: e.xui, name: "DEFAULT-MCPTT-UE.xml"})
		}
	}
	return documents, keys, partial
}

// news returns an <xcap-diff> of what the subscriber has not been told (RFC 5874 3), and notes that it now has.
func (sub *Subscription) news() (node, error) {
	s := sub.server
	documents, keys, partial := sub.view()
	// The prefix leaves the default namespace to the patches.
	diff := el("d:xcap-diff").attr("xmlns:d", "urn:ietf:params:xml:ns:xcap-diff").attr("xcap-root", s.root(sub.role)+"/")
	for _, sel := range union(documents, sub.documents) {
		old, now := sub.documents[sel], documents[sel]
		if old != nil && now != nil && old.etag == now.etag {
			continue
		}
		report := el("d:document").attr("sel", sel)
		if old != nil {
			report.attr("previous-etag", old.etag)
		}
		if now != nil {
			report.attr("new-etag", now.etag)
		}
		if old != nil && now != nil && sub.patches && !partial[sel] {
			addPatch(report, old.tree, now.tree)
		}
		diff.add(report)
	}
	for _, sel := range union(keys, sub.keys) {
		report := el("d:element").attr("sel", sel)
		switch {
		case slices.EqualFunc(sub.keys[sel], keys[sel], keyList.equal):
		case keys[sel] == nil:
			diff.add(report.attr("exists", "false"))
		default:
			payloads, err := s.writeKeys(keys[sel], sub.user)
			if err != nil {
				return diff, err
			}
			diff.add(report.add(payloads))
		}
	}
	sub.documents, sub.keys = documents, keys
	return diff, nil
}

func union[V any](a, b map[string]V) []string {
	all := slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b))
	slices.Sort(all)
	return slices.Compact(all)
}
