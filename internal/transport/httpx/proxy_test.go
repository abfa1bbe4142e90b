package httpx

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

// scripted answers each request with the next status, and notes where it went. A status of 0 is a failure to connect.
type scripted struct {
	statuses []int
	route    []string
}

func (s *scripted) RoundTrip(req *http.Request) (*http.Response, error) {
	body, _ := io.ReadAll(req.Body)
	s.route = append(s.route, strings.TrimSuffix(req.URL.Host, ".test")+":"+string(body))
	status := s.statuses[0]
	s.statuses = s.statuses[1:]
	if status == 0 {
		return nil, errors.New("unreachable")
	}
	w := httptest.NewRecorder()
	w.WriteHeader(status)
	return w.Result(), nil
}

func TestADoubtfulProxy(t *testing.T) {
	const kms, own = "https://kms.test/keys", "https://idm.test:443/token"
	for name, c := range map[string]struct {
		server   string
		urls     []string
		statuses []int
		route    string
		direct   int
		status   int // of the last request's error
		text     string
	}{
		"none":                     {own, []string{kms, kms}, []int{404, 200, 200}, "idm:x kms:x kms:x", 1, 0, ""},
		"none, by another status":  {own, []string{kms}, []int{421, 200}, "idm:x kms:x", 1, 0, ""},
		"none, after its own":      {own, []string{own, kms}, []int{200, 404, 200}, "idm:x idm:x kms:x", 1, 0, ""},
		"not until it has worked":  {own, []string{kms, kms}, []int{404, 503, 404, 404}, "idm:x kms:x idm:x kms:x", 0, 404, kms},
		"never in clear":           {own, []string{kms, "http://kms.test/"}, []int{404, 200, 404}, "idm:x kms:x idm:x", 1, 404, "proxy idm.test"},
		"a real one's 404":         {own, []string{kms, kms}, []int{200, 404}, "idm:x idm:x", 0, 404, kms},
		"the direct way forbidden": {own, []string{kms}, []int{404, 403}, "idm:x kms:x", 0, 404, "without it kms.test answered HTTP 403"},
		"no direct way":            {own, []string{kms}, []int{404, 0}, "idm:x kms:x", 0, 404, "without it: unreachable"},
		"a stranger":               {kms, []string{kms}, []int{404}, "idm:x", 0, 404, "POST /keys: the HTTP proxy idm.test answered HTTP 404 Not Found (HTTP.Proxy"},
		"out of reach":             {own, []string{kms}, []int{0}, "idm:x", 0, 0, "POST /keys through the HTTP proxy idm.test: unreachable (HTTP.Proxy"},
		"a real one's own failure": {own, []string{kms, kms}, []int{200, 502}, "idm:x idm:x", 0, 502, kms + ": the HTTP proxy idm.test answered HTTP 502"},
	} {
		t.Run(name, func(t *testing.T) {
			pool := NewPool(Options{})
			defer pool.Close()
			direct, wire := 0, &scripted{statuses: c.statuses}
			client, err := pool.ViaDoubtful("idm.test", Doubt{Servers: []string{"", c.server}, OnDirect: func() { direct++ }})
			if err != nil {
				t.Fatal(err)
			}
			client.Transport.(*viaProxy).next = wire
			server, err := NewBearer(client, nil, c.urls...)
			if err != nil {
				t.Fatal(err)
			}
			for _, url := range c.urls {
				_, err = server.Do(t.Context(), Request{Method: http.MethodPost, URL: url, Body: []byte("x")})
			}
			if route := strings.Join(wire.route, " "); route != c.route || direct != c.direct {
				t.Errorf("went to %q and remembered %d times, want %q and %d", route, direct, c.route, c.direct)
			}
			status := 0
			if refusal, ok := errors.AsType[*StatusError](err); ok {
				status = refusal.Status
			}
			if status != c.status || (err == nil) != (c.text == "") || err != nil && !strings.Contains(err.Error(), c.text) {
				t.Errorf("got %v with status %d, want %q and %d", err, status, c.text, c.status)
			}
			if err != nil && !strings.Contains(c.text, "kms") && !strings.Contains(c.text, "without") && strings.Contains(err.Error(), "kms.test") {
				t.Errorf("the server is blamed: %v", err)
			}
		})
	}
}
