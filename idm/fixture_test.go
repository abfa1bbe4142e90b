package idm_test

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"go.uber.org/goleak"
	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/internal/sim/idms"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	host     = "https://idms.example.org"
	engine1  = "sip:engine1@example.org"
	password = "pä&ss=w0rd <1>"
)

var login = idm.Password("engine1", password)

// wire is a network without sockets: it hands every request to one handler, and
// so works on the clock of testing/synctest.
type wire struct {
	handler http.Handler
	mu      sync.Mutex
	sent    []sent
}

type sent struct {
	method string
	url    *url.URL
	header http.Header
	form   url.Values
}

func (w *wire) RoundTrip(req *http.Request) (*http.Response, error) {
	var body []byte
	if req.Body != nil {
		body, _ = io.ReadAll(req.Body)
	}
	form, _ := url.ParseQuery(string(body))
	w.mu.Lock()
	w.sent = append(w.sent, sent{req.Method, req.URL, req.Header.Clone(), form})
	w.mu.Unlock()
	in := httptest.NewRequestWithContext(req.Context(), req.Method, req.URL.String(), bytes.NewReader(body))
	in.Header, in.TLS = req.Header.Clone(), &tls.ConnectionState{}
	out := httptest.NewRecorder()
	w.handler.ServeHTTP(out, in)
	if err := req.Context().Err(); err != nil {
		return nil, err
	}
	return out.Result(), nil
}

// to returns the requests made to a path.
func (w *wire) to(path string) (matches []sent) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, s := range w.sent {
		if s.url.Path == path {
			matches = append(matches, s)
		}
	}
	return matches
}

// simulated is the strict server, behind a mux on which a test can override paths.
type simulated struct {
	*idms.Server
	wire
	mux    *http.ServeMux
	config idm.Config
}

func simulate(t *testing.T, c idms.Config) *simulated {
	t.Helper()
	c.ClientID = "radio"
	if c.Issuer == "" {
		c.Issuer = host
	}
	server, err := idms.New(c)
	if err != nil {
		t.Fatal(err)
	}
	server.AddUser(idms.User{Name: "engine1", Password: password, ID: engine1})
	s := &simulated{Server: server, mux: http.NewServeMux()}
	s.mux.Handle("/", server)
	s.handler = s.mux
	s.config = idm.Config{
		ClientID: "radio", ClientSecret: idm.Secret(c.ClientSecret), RedirectURL: c.RedirectURL,
		AuthURL: server.AuthURL(), TokenURL: server.TokenURL(), HTTPClient: &http.Client{Transport: &s.wire},
	}
	return s
}

func signIn(t *testing.T, c idm.Config, l idm.Login) *idm.Session {
	t.Helper()
	session, err := idm.SignIn(t.Context(), c, l)
	if err != nil {
		t.Fatal(err)
	}
	return session
}

func token(t *testing.T, s *idm.Session) *oauth2.Token {
	t.Helper()
	token, err := s.Token()
	if err != nil {
		t.Fatal(err)
	}
	return token
}

type object = map[string]any

// vendor is a server without discovery whose pages and tokens a test writes.
type vendor struct {
	wire
	config  idm.Config
	key     jose.SigningKey
	request url.Values       // the last authentication request
	page    string           // the answer to it
	onLogin http.HandlerFunc // serves every path but the endpoints
	claims  object           // replace those of the ID token; nil removes one
	reply   object           // likewise for the token response
}

func newKey(t *testing.T) *ecdsa.PrivateKey {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	return key
}

func newVendor(t *testing.T) *vendor {
	key := newKey(t)
	v := &vendor{
		key:  jose.SigningKey{Algorithm: jose.ES256, Key: key},
		page: `<form action=/login><input name=u><input name=p type=password></form>`,
	}
	v.onLogin = v.finish
	v.config = idm.Config{
		ClientID: "radio", AuthURL: host + "/as/auth", TokenURL: host + "/as/token",
		Issuer: "IdMS.example.org:9031", Keys: []crypto.PublicKey{key.Public()},
		HTTPClient: &http.Client{Transport: &v.wire},
	}
	v.handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/as/auth":
			v.request = r.URL.Query()
			http.SetCookie(w, &http.Cookie{Name: "visit", Value: "1", Path: "/"})
			fmt.Fprint(w, v.page)
		case "/as/token":
			w.Header().Set("Content-Type", "application/json")
			_ = json.NewEncoder(w).Encode(patched(object{
				"access_token": rand.Text(), "token_type": "bearer", "expires_in": 60,
				"refresh_token": "refresh-1", "id_token": v.idToken(t),
			}, v.reply))
		default:
			v.onLogin(w, r)
		}
	})
	return v
}

func (v *vendor) finish(w http.ResponseWriter, r *http.Request) {
	http.Redirect(w, r, v.request.Get("redirect_uri")+"?code=code-1&state="+v.request.Get("state"), http.StatusFound)
}

func (v *vendor) idToken(t *testing.T) string {
	signer, err := jose.NewSigner(v.key, nil)
	if err != nil {
		t.Fatal(err)
	}
	raw, err := jwt.Signed(signer).Claims(patched(object{
		"iss": "IdMS.example.org:9031", "sub": "1234", "aud": "radio", "mcptt_id": engine1, "nonce": v.request.Get("nonce"),
		"iat": time.Now().Unix(), "exp": time.Now().Add(time.Minute).Unix(),
	}, v.claims)).Serialize()
	if err != nil {
		t.Fatal(err)
	}
	return raw
}

func patched(base, changes object) object {
	for name, value := range changes {
		if base[name] = value; value == nil {
			delete(base, name)
		}
	}
	return base
}
