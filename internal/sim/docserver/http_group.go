package docserver

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

const typeGMOP = "application/vnd.3gpp.GMOP+xml"

func (s *Server) serveGroup(r request, resp *response) (changes []Change, err error) {
	g := s.groupAt(r.resource)
	switch {
	case r.method == http.MethodPost:
		return s.post(r, g, resp)
	case r.method == http.MethodPut:
		return s.putDocument(r, g, resp)
	case r.method != http.MethodGet && r.method != http.MethodDelete:
		return nil, refuse(http.StatusMethodNotAllowed, "XCAP has no %s", r.method)
	case g == nil:
		return nil, refuse(http.StatusNotFound, "no such group")
	case r.method == http.MethodDelete:
		if err := s.mayChange(r, g); err != nil {
			return nil, err
		}
		resp.status = http.StatusOK
		return s.remove(g)
	}
	if _, members := s.access(g, r.user); !members {
		return nil, forbidden("%s may not read the whole document", r.user)
	}
	*resp, err = r.read(s.groupDocument(g))
	return nil, err
}

func (s *Server) mayChange(r request, g *group) error {
	if g.Creator != r.user {
		return forbidden("only its creator may change %s", g.ID)
	}
	return r.precondition(s.groupDocument(g))
}

// root follows RFC 4825 8.2.2.
func (r request) root(mediaType string) (*etree.Element, error) {
	if !strings.EqualFold(r.mediaType, mediaType) {
		return nil, refuse(http.StatusUnsupportedMediaType, "the body should be %s", mediaType)
	}
	if !utf8.Valid(r.body) {
		return nil, conflict("not-utf-8", "the body is not UTF-8")
	}
	doc, err := xmldoc.Parse(r.body)
	if err != nil {
		return nil, conflict("not-well-formed", "%v", err)
	}
	return doc.Root(), nil
}

// putDocument follows TS 24.481 6.3.2.3 and 6.3.4.3.
func (s *Server) putDocument(r request, old *group, resp *response) ([]Change, error) {
	root, err := r.root(mediaTypes[auidGroups])
	if err != nil {
		return nil, err
	}
	g := &group{source: root}
	if g.Group, err = readGroup(root); err != nil {
		return nil, err
	}
	if err := takeRegroups(root, old); err != nil {
		return nil, err
	}
	resp.status = http.StatusOK
	switch {
	case old == nil && g.Constituents != nil:
		err = forbidden("a temporary group is formed by POST")
	case old == nil:
		resp.status = http.StatusCreated
		err = s.admit(r, g, !s.users[r.user].NoGroupCreation)
	default:
		if err = s.mayChange(r, old); err == nil && g.ID != old.ID {
			err = conflict("constraint-failure", "the ID of a group cannot be changed")
		}
	}
	if err != nil {
		return nil, err
	}
	return s.store(r, g, resp)
}

func (s *Server) store(r request, g *group, resp *response) ([]Change, error) {
	g.Creator = r.user
	changes, err := s.put(g)
	if err == nil {
		resp.etag = s.groupDocument(g).etag
	}
	return changes, err
}

// takeRegroups removes the <on-network-regrouped> elements, which the server
// writes itself. Only a GMS may add or delete one (TS 24.481 7.2.12.1).
func takeRegroups(root *etree.Element, old *group) error {
	var want, got []mcid.Group
	if old != nil {
		want = old.RegroupedInto
	}
	service := child(root, nsList, "list-service")
	for _, e := range children(service, nsGroup, "on-network-regrouped") {
		got = append(got, mcid.Group(xmldoc.Attr(e, "temporary-MCPTT-group-ID")))
		service.RemoveChild(e)
	}
	if !slices.Equal(got, want) {
		return forbidden("a client cannot add or delete <on-network-regrouped>")
	}
	return nil
}

// admit checks a new group's creator, place and ID (TS 24.481 6.3.2.3, 6.3.14.3.1).
func (s *Server) admit(r request, g *group, authorised bool) error {
	if r.xui != s.CreationXUI() || !authorised {
		return forbidden("groups are created by authorised users in the folder of %s", s.CreationXUI())
	}
	if err := r.precondition(nil); err != nil {
		return err
	}
	id := string(g.ID)
	if g.ID.Validate() != nil || !strings.HasPrefix(id, "sip:") || !strings.HasSuffix(id, "@"+s.config.Domain) || s.groups[g.ID] != nil {
		e := conflict("uniqueness-failure", "the group ID is taken, or is not a SIP URI in %s", s.config.Domain)
		offer := fmt.Sprintf("sip:group-%d@%s", s.next(), s.config.Domain)
		node{e.report}.add(el("exists", value("alt-value", offer)).attr("field", "group/list-service/@uri"))
		return e
	}
	g.home = r.xui + "/" + r.name
	return nil
}

// post takes the GMOP requests that come from clients (TS 24.481 7.3.4).
func (s *Server) post(r request, g *group, resp *response) ([]Change, error) {
	root, err := r.root(typeGMOP)
	if err != nil {
		return nil, err
	}
	operations := child(root, nsGMOP, "request")
	creation := child(operations, nsGMOP, "group-regroup-creation")
	switch {
	case root.Tag != "document" || root.NamespaceURI() != nsGMOP:
	case creation != nil && g != nil:
		return nil, forbidden("the document exists already")
	case creation != nil:
		return s.regroup(r, child(creation, nsList, "group"), resp)
	case child(operations, nsGMOP, "get-excluding-memberlist") != nil:
		return nil, s.withoutMembers(r, g, resp)
	}
	return nil, refuse(http.StatusBadRequest, "the body is no GMOP request that a client may make")
}

// withoutMembers follows TS 24.481 6.3.16.3.
func (s *Server) withoutMembers(r request, g *group, resp *response) error {
	if g == nil {
		return refuse(http.StatusNotFound, "no such group")
	}
	if settings, _ := s.access(g, r.user); !settings {
		return forbidden("%s is not a member", r.user)
	}
	root := s.groupDocument(g).tree.Copy()
	service := child(root, nsList, "list-service")
	if list := child(service, nsList, "list"); list != nil {
		service.RemoveChild(list)
	}
	*resp = response{status: http.StatusOK, mediaType: mediaTypes[auidGroups], body: xmldoc.Bytes(root)}
	return nil
}

// regroup follows TS 24.481 6.3.14.3.1.
func (s *Server) regroup(r request, root *etree.Element, resp *response) ([]Change, error) {
	description, err := readGroup(root)
	if err != nil {
		return nil, err
	}
	if description.Constituents == nil {
		return nil, conflict("constraint-failure", "there is no <on-network-temporary>")
	}
	// The group becomes a document of its own, and takes along the namespace declarations around it.
	g := &group{Group: description, source: root.Copy()}
	for e := root.Parent(); e != nil; e = e.Parent() {
		for _, a := range e.Attr {
			if (a.Space == "xmlns" || a.Key == "xmlns") && g.source.SelectAttr(a.FullKey()) == nil {
				g.source.CreateAttr(a.FullKey(), a.Value)
			}
		}
	}
	if err := takeRegroups(g.source, nil); err != nil {
		return nil, err
	}
	profile, _ := s.profile(r.user, Preselected)
	if err := s.admit(r, g, profile.Allows("allow-regroup")); err != nil {
		return nil, err
	}
	changes, err := s.store(r, g, resp)
	*resp = response{status: http.StatusOK, mediaType: typeGMOP, body: el("document", el("response",
		el("group-regroup-creation-response", value("temporary-group-document-ETag", resp.etag)))).bytes(nsGMOP)}
	return changes, err
}
