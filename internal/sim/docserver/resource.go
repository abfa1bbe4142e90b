package docserver

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

// The application usages.
const (
	auidInitial = "org.3gpp.mcptt.ue-init-config"
	auidUE      = "org.3gpp.mcptt.ue-config"
	auidProfile = "org.3gpp.mcptt.user-profile"
	auidService = "org.3gpp.mcptt.service-config"
	auidGroups  = "org.openmobilealliance.groups"
	auidKeys    = "org.3gpp.MCPTT-GKTP"
)

var mediaTypes = map[string]string{
	auidInitial: "application/vnd.3gpp.mcptt-ue-init-config+xml",
	auidUE:      "application/vnd.3gpp.mcptt-ue-config+xml",
	auidProfile: "application/vnd.3gpp.mcptt-user-profile+xml",
	auidService: "application/vnd.3gpp.mcptt-service-config+xml",
	auidGroups:  "application/vnd.oma.poc.groups+xml",
}

// Role is one of the two servers.
type Role int

// The roles.
const (
	CMS Role = iota
	GMS
)

func (s *Server) root(role Role) string {
	if role == GMS {
		return s.config.GMSRoot
	}
	return s.config.CMSRoot
}

// Error is a refusal. Its status means the same in HTTP and, for 400 and 403, in SIP.
type Error struct {
	Status int
	Reason string
	report *etree.Element // the child of <xcap-error>, for a 409
}

func (e *Error) Error() string { return "docserver: " + e.Reason }

func refuse(status int, format string, args ...any) *Error {
	return &Error{Status: status, Reason: fmt.Sprintf(format, args...)}
}

func forbidden(format string, args ...any) *Error {
	return refuse(http.StatusForbidden, format, args...)
}

// resource is a document selector, decoded (RFC 4825 6.2). Without a name it is a folder.
type resource struct {
	auid string
	xui  string // empty in the global tree
	org  string // the folder of a service configuration, if it has one
	name string
}

func parseResource(role Role, path string) (resource, bool) {
	segments := strings.Split(path, "/")
	for i, escaped := range segments {
		var err error
		if segments[i], err = url.PathUnescape(escaped); err != nil {
			return resource{}, false
		}
	}
	r := resource{auid: segments[0], name: segments[len(segments)-1]}
	if len(segments) < 3 {
		return r, false
	}
	folder := segments[1 : len(segments)-1]
	inUsersTree := len(folder) == 2 && folder[0] == "users" && folder[1] != ""
	if inUsersTree {
		r.xui = folder[1]
	}
	byGroupID := slices.Equal(folder, []string{"global", "byGroupID"})
	switch r.auid {
	case auidInitial, auidUE, auidProfile:
		return r, role == CMS && inUsersTree
	case auidService:
		if len(folder) == 2 { // TS 24.484 8.4.2.9
			r.org = folder[1]
		}
		return r, role == CMS && folder[0] == "global" && (len(folder) == 1 || r.org != "")
	case auidGroups:
		return r, role == GMS && r.name != "" && (byGroupID || inUsersTree)
	case auidKeys:
		return r, role == GMS && r.name != "" && byGroupID
	}
	return r, false
}

const serviceName = "service-config.xml"

func profileName(index uint8) string { return fmt.Sprintf("mcptt-user-profile-%d.xml", index) }

// version is one state of a document. It never changes.
type version struct {
	etag       string
	tree       *etree.Element
	body       []byte
	generation int // of the server when it was last found current
}

func (s *Server) newVersion(tree *etree.Element) *version {
	return &version{etag: fmt.Sprintf("%s-%d", s.epoch, s.next()), tree: tree, body: xmldoc.Bytes(tree)}
}

// readable reports whether a user may read a configuration document or folder.
func (s *Server) readable(r resource, user mcid.User) bool {
	_, known := s.users[user]
	return known && (r.auid == auidService || r.auid == auidInitial || r.xui == string(user))
}

// configuration returns a configuration document, or nil. Its ETag changes only when its bytes do.
func (s *Server) configuration(r resource) *version {
	old := s.versions[r]
	if old != nil && old.generation == s.generation {
		return old
	}
	tree := s.writeConfiguration(r)
	if tree == nil {
		delete(s.versions, r)
		return nil
	}
	v := s.newVersion(tree)
	if r.auid == auidInitial || r.auid == auidUE {
		// These are named for a device, which may have a new ID at each start, so they are not kept.
		v.etag = fmt.Sprintf("%s-%.8x", s.epoch, sha256.Sum256(v.body))
		return v
	}
	if old != nil && bytes.Equal(old.body, v.body) {
		v = old
	}
	v.generation, s.versions[r] = s.generation, v
	return v
}

func (s *Server) writeConfiguration(r resource) *etree.Element {
	user := mcid.User(r.xui)
	switch {
	case r.name == "":
	case r.auid == auidInitial && r.xui == "sip:"+r.name: // TS 24.484 7.2.1.1
		return s.writeInitial(r.name)
	case r.auid == auidUE:
		return s.writeUE(user, r.name)
	case r.auid == auidService && r.name == serviceName && (r.org == "" || r.org == s.config.Domain):
		return s.writeService()
	case r.auid == auidProfile:
		for _, p := range s.users[user].Profiles {
			if r.name == profileName(p.Index) {
				p, _ = s.profile(user, int(p.Index))
				return s.writeProfile(s.users[user], p)
			}
		}
	}
	return nil
}

// groupAt returns the group whose document r names, or nil.
func (s *Server) groupAt(r resource) *group {
	if r.xui == "" {
		return s.groups[mcid.Group(r.name)]
	}
	for _, g := range s.groups {
		if g.home == r.xui+"/"+r.name {
			return g
		}
	}
	return nil
}

func (s *Server) groupDocument(g *group) *version {
	if g.current == nil {
		g.current = s.newVersion(s.writeGroup(g))
	}
	return g.current
}
