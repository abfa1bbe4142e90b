package docserver

import (
	"errors"
	"io"
	"mime"
	"net/http"
	"net/url"
	"strings"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

// request is an authenticated HTTP request.
type request struct {
	resource
	method    string
	header    http.Header
	mediaType string
	body      []byte
	user      mcid.User // empty only for the initial configuration
}

type response struct {
	status    int
	etag      string
	mediaType string
	body      []byte
}

// Handler returns the HTTP side of one of the servers. It expects the whole path, that of its root included.
func (s *Server) Handler(role Role) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		resp, err := s.serve(role, r)
		if err != nil {
			writeRefusal(w, err)
			return
		}
		if resp.etag != "" {
			w.Header().Set("ETag", `"`+resp.etag+`"`)
		}
		if resp.mediaType != "" {
			w.Header().Set("Content-Type", resp.mediaType)
		}
		w.WriteHeader(resp.status)
		_, _ = w.Write(resp.body) // the client may have gone
	})
}

func writeRefusal(w http.ResponseWriter, err error) {
	refusal, ok := errors.AsType[*Error](err)
	switch {
	case !ok:
		http.Error(w, err.Error(), http.StatusInternalServerError)
	case refusal.report != nil:
		w.Header().Set("Content-Type", "application/xcap-error+xml")
		w.WriteHeader(refusal.Status)
		_, _ = w.Write(el("xcap-error", node{refusal.report}).bytes("urn:ietf:params:xml:ns:xcap-error"))
	default:
		if refusal.Status == http.StatusUnauthorized {
			w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token"`)
		}
		http.Error(w, refusal.Reason, refusal.Status)
	}
}

func (s *Server) serve(role Role, r *http.Request) (resp response, err error) {
	root, err := url.Parse(s.root(role))
	if err != nil {
		return resp, err
	}
	path, inRoot := strings.CutPrefix(r.URL.EscapedPath(), root.EscapedPath()+"/")
	path, _, hasNode := strings.Cut(path, "/~~/")
	res, ok := parseResource(role, path)
	req := request{resource: res, method: r.Method, header: r.Header}
	if req.user, err = s.authenticate(r, res); err != nil {
		return resp, err
	}
	switch {
	case !inRoot || !ok || res.name == "":
		return resp, refuse(http.StatusNotFound, "no such document")
	case res.auid == auidKeys:
		return resp, forbidden("key documents are sent only in notifications") // TS 24.481 7.7.12
	case hasNode:
		return resp, refuse(http.StatusNotImplemented, "the simulator serves whole documents only")
	}
	req.mediaType, _, _ = mime.ParseMediaType(r.Header.Get("Content-Type"))
	if req.body, err = io.ReadAll(http.MaxBytesReader(nil, r.Body, xmldoc.MaxSize)); err != nil {
		return resp, refuse(http.StatusRequestEntityTooLarge, "%v", err)
	}
	err = s.change(func() (changes []Change, err error) {
		if _, known := s.users[req.user]; !known && req.user != "" {
			return nil, forbidden("%s is not a user of this system", req.user)
		}
		if role == GMS {
			return s.serveGroup(req, &resp)
		}
		resp, err = s.serveConfiguration(req)
		return nil, err
	})
	return resp, err
}

// authenticate follows TS 24.482 A.2.3.
func (s *Server) authenticate(r *http.Request, res resource) (mcid.User, error) {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if scheme == "" && res.auid == auidInitial && !s.config.Initial.NeedsToken {
		return "", nil
	}
	if !strings.EqualFold(scheme, "Bearer") || token == "" {
		return "", forbidden("there is no bearer token")
	}
	user, err := s.config.Verify(token)
	if err != nil || user == "" {
		return "", refuse(http.StatusUnauthorized, "the access token is not valid")
	}
	return user, nil
}

func (s *Server) serveConfiguration(r request) (response, error) {
	if r.method != http.MethodGet {
		return response{}, forbidden("only administrators change configuration documents")
	}
	if r.auid != auidInitial && !s.readable(r.resource, r.user) {
		return response{}, forbidden("the document is another user's")
	}
	v := s.configuration(r.resource)
	if v == nil {
		return response{}, refuse(http.StatusNotFound, "no such document")
	}
	return r.read(v)
}

func (r request) read(v *version) (response, error) {
	if r.lists("If-None-Match", v) {
		return response{status: http.StatusNotModified, etag: v.etag}, nil
	}
	return response{http.StatusOK, v.etag, mediaTypes[r.auid], v.body}, r.precondition(v)
}

// lists reports whether a header names the ETag of v, which may be nil.
func (r request) lists(name string, v *version) bool {
	for tag := range strings.SplitSeq(r.header.Get(name), ",") {
		if tag = strings.TrimSpace(tag); v != nil && (tag == "*" || tag == `"`+v.etag+`"`) {
			return true
		}
	}
	return false
}

// precondition follows RFC 4825 8.2.6.
func (r request) precondition(v *version) error {
	if r.header.Get("If-Match") != "" && !r.lists("If-Match", v) || r.lists("If-None-Match", v) {
		return refuse(http.StatusPreconditionFailed, "the ETag does not fit")
	}
	return nil
}
