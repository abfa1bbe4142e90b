package httpproxy_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/internal/sim/httpproxy"
	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
)

func TestForwarding(t *testing.T) {
	var reached atomic.Int32
	echo := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		reached.Add(1)
		body, _ := io.ReadAll(r.Body)
		fmt.Fprintf(w, "%s %s|%s|%s|%s", r.Method, r.RequestURI, r.Header.Get("Authorization"), r.Header.Get("Via"), body)
	})
	listed, unlisted, down := httptest.NewTLSServer(echo), httptest.NewTLSServer(echo), httptest.NewTLSServer(
		http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer listed.Close()
	defer unlisted.Close()
	defer down.Close()
	handler, err := httpproxy.New(listed.Client().Transport, listed.URL, down.URL)
	if err != nil {
		t.Fatal(err)
	}
	proxy := httptest.NewTLSServer(handler)
	defer proxy.Close()

	pool := httpx.NewPool(httpx.Options{TLS: proxy.Client().Transport.(*http.Transport).TLSClientConfig})
	defer pool.Close()
	via, err := pool.Via(proxy.URL)
	if err != nil {
		t.Fatal(err)
	}
	send := func(client *http.Client, r httpx.Request) (*httpx.Response, error) {
		bearer, err := httpx.NewBearer(client, oauth2.StaticTokenSource(&oauth2.Token{AccessToken: "t1"}), r.URL)
		if err != nil {
			t.Fatal(err)
		}
		return bearer.Do(t.Context(), r)
	}

	resp, err := send(via, httpx.Request{Method: "PUT", URL: listed.URL + "/users/sip%3Aa%2Fb/doc?x=1;y", Body: []byte("<a/>")})
	if err != nil {
		t.Fatal(err)
	}
	if got, want := string(resp.Body), "PUT /users/sip%3Aa%2Fb/doc?x=1;y|Bearer t1|1.1 home-http-proxy|<a/>"; got != want {
		t.Errorf("the server saw %q, want %q", got, want)
	}

	for name, c := range map[string]struct {
		client  *http.Client
		request httpx.Request
		status  int
	}{
		"unlisted origin":   {via, httpx.Request{URL: unlisted.URL}, 403},
		"asserted identity": {via, httpx.Request{URL: listed.URL, Header: http.Header{"X-3gpp-Asserted-Identity": {"sip:dispatch@example.org"}}}, 403},
		"origin form":       {pool.Direct(), httpx.Request{URL: proxy.URL + "/doc"}, 400},
		"connect":           {pool.Direct(), httpx.Request{Method: "CONNECT", URL: proxy.URL}, 405},
		"server fails":      {via, httpx.Request{URL: down.URL}, 502},
	} {
		_, err := send(c.client, c.request)
		if refusal, ok := errors.AsType[*httpx.StatusError](err); !ok || refusal.Status != c.status {
			t.Errorf("%s: got %v, want status %d", name, err, c.status)
		}
	}
	if n := reached.Load(); n != 1 {
		t.Errorf("%d requests were forwarded, want 1", n)
	}
}

func TestNewRefusesOtherSchemes(t *testing.T) {
	if _, err := httpproxy.New(nil, "sip:kms@example.org"); err == nil {
		t.Error("a SIP URI was taken for an origin")
	}
}
