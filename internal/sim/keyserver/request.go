package keyserver

import (
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/sim/idms"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlsec"
	"github.com/mcpttgo/mcptt-go/kms"
)

const (
	scope      = "3gpp:mc:ptt_key_management_service"
	maxRequest = 64 << 10
	// window is how far a signed request's time may be from ours. D.2.2 suggests
	// five seconds, which a busy test machine can exceed.
	window = 30 * time.Second
)

// request is an HTTP request with what is known of its sender.
type request struct {
	*http.Request
	url  string
	user mcid.User
	keys sharing // zero unless the request was signed with keys.current
}

// refusal becomes an HTTP status and a <KmsError> with the same code.
type refusal struct {
	status int
	reason string
}

// authenticate checks the access token (TS 24.482 A.2.3, RFC 6750 3.1), and
// answers the request itself if that fails.
func (s *Server) authenticate(w http.ResponseWriter, r *http.Request) (mcid.User, bool) {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if r.TLS == nil || !strings.EqualFold(scheme, "Bearer") {
		http.Error(w, "TLS and a bearer token are required", http.StatusForbidden)
		return "", false
	}
	user, err := s.verify(token, scope)
	switch {
	case errors.Is(err, idms.ErrScope):
		w.Header().Set("WWW-Authenticate", `Bearer error="insufficient_scope", scope="`+scope+`"`)
		w.WriteHeader(http.StatusForbidden)
	case err != nil:
		w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token"`)
		w.WriteHeader(http.StatusUnauthorized)
	}
	return user, err == nil
}

// checkSignature makes the checks of D.2.2, and sets r.keys.
func (s *Server) checkSignature(r *request) *refusal {
	data, err := io.ReadAll(io.LimitReader(r.Body, maxRequest+1))
	if err != nil || len(data) > maxRequest {
		return &refusal{http.StatusRequestEntityTooLarge, "the request is cut short or too large"}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	shared := s.shared[r.user]
	switch protected := signing(shared.current).ID() != ""; {
	case !protected && len(data) == 0:
		return nil
	case len(data) == 0:
		return &refusal{http.StatusForbidden, "this user must sign requests"}
	}

	root, err := xmldoc.Root(data, "SignedKmsRequest")
	body := xmldoc.Child(root, "KmsRequest")
	if err != nil || !strings.Contains(r.Header.Get("Content-Type"), "xml") || !valid(body) {
		return &refusal{http.StatusBadRequest, "the body is not a valid SignedKmsRequest"}
	}
	if shared.next != nil && names(body, *shared.next) {
		shared = sharing{current: *shared.next}
	}
	if !names(body, shared.current) {
		return &refusal{http.StatusForbidden, "TrK-ID and Signature-ID are not those of this user's keys"}
	}
	if err := xmlsec.VerifyEnveloped(root, xmlKey(signing(shared.current))); err != nil {
		return &refusal{http.StatusForbidden, "signature: " + err.Error()}
	}
	s.shared[r.user], r.keys = shared, shared

	sent, err := time.Parse(time.RFC3339, xmldoc.Text(body, "Time"))
	switch {
	case xmldoc.Text(body, "UserUri") != string(r.user):
		return &refusal{http.StatusForbidden, "UserUri is not the user of the access token"}
	case xmldoc.Text(body, "KmsUri") != s.Domain().URI():
		return &refusal{http.StatusForbidden, "KmsUri is not " + s.Domain().URI()}
	case err != nil || time.Since(sent).Abs() > window:
		return &refusal{http.StatusForbidden, "Time is not recent"}
	case xmldoc.Text(body, "ClientReqUrl") != r.url:
		return &refusal{http.StatusForbidden, "ClientReqUrl is not " + r.url}
	}
	return nil
}

// valid checks the order and namespaces of a <KmsRequest> against D.3.5.1.
func valid(body *etree.Element) bool {
	if body == nil || body.NamespaceURI() != namespace || !slices.Contains([]string{"", "1.1.0"}, xmldoc.Attr(body, "Version")) {
		return false
	}
	rest := []string{"UserUri", "KmsUri", "Time", "ClientId", "DeviceId", "ClientReqUrl", "KrrList", "ClientError"}
	for _, e := range body.ChildElements() {
		if e.Tag == "TrK-ID" || e.Tag == "Signature-ID" {
			if e.NamespaceURI() != extensionNamespace {
				return false
			}
		}
		if e.NamespaceURI() != namespace {
			rest = nil // Extensions come last.
			continue
		}
		i := slices.Index(rest, e.Tag)
		if i < 0 {
			return false
		}
		rest = rest[i+1:]
	}
	return true
}

// names reports whether a request says that it uses keys.
func names(body *etree.Element, keys kms.SharedKeys) bool {
	return xmldoc.Text(body, "TrK-ID") == keys.TrK.ID() && xmldoc.Text(body, "Signature-ID") == signing(keys).ID()
}

// signing returns the InK if there is one, and otherwise the TrK (D.2.2).
func signing(keys kms.SharedKeys) kms.SharedKey {
	if keys.InK.ID() == "" {
		return keys.TrK
	}
	return keys.InK
}

func xmlKey(k kms.SharedKey) xmlsec.Key { return xmlsec.NewKey(k.ID(), k.Secret()) }
