package httpx

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
)

// poolFor returns a pool that trusts s and reaches it under every name.
func poolFor(t *testing.T, s *httptest.Server, o Options) (p *Pool, dialled *[]string) {
	dialled = new([]string)
	if o.TLS == nil {
		o.TLS = trusting(s)
	}
	o.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
		*dialled = append(*dialled, address)
		return new(net.Dialer).DialContext(ctx, network, s.Listener.Addr().String())
	}
	p = NewPool(o)
	t.Cleanup(p.Close)
	return p, dialled
}

func trusting(s *httptest.Server) *tls.Config {
	return s.Client().Transport.(*http.Transport).TLSClientConfig.Clone()
}

func echoTarget(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.RequestURI) }

func TestHomeProxy(t *testing.T) {
	// The certificate names 127.0.0.1 and nothing under example.org.
	proxy := serve(t, echoTarget)
	pool, dialled := poolFor(t, proxy, Options{})
	via, err := pool.Via(proxy.Listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	for _, url := range []string{"https://kms.example.org/keyprov/sip%3Aa%40b?x=1", "http://gms.example.org:8080/"} {
		if resp, err := get(t, via, url); err != nil || string(resp.Body) != url {
			t.Errorf("%s: %v, %v", url, resp, err)
		}
	}
	if want := []string{proxy.Listener.Addr().String()}; !slices.Equal(*dialled, want) {
		t.Errorf("dialled %v, want one tunnel to %v", *dialled, want)
	}

	misnamed, _ := pool.Via("https://proxy.example.org")
	_, err = get(t, misnamed, proxy.URL)
	if wrong, ok := errors.AsType[x509.HostnameError](err); !ok || wrong.Host != "proxy.example.org" {
		t.Errorf("the proxy's name was not checked: %v", err)
	}
	_, err = get(t, WithoutProxy(via), "https://idms.example.org/")
	if wrong, ok := errors.AsType[x509.HostnameError](err); !ok || wrong.Host != "idms.example.org" {
		t.Errorf("the IdM server's name was not checked: %v", err)
	}
	for _, bad := range []string{"", "http://proxy.example.org", "sip:proxy@example.org"} {
		if _, err := pool.Via(bad); !errors.Is(err, ErrOrigin) {
			t.Errorf("proxy %q: %v", bad, err)
		}
	}
}

func TestMutualTLS(t *testing.T) {
	s := unstarted(t, echoTarget)
	s.TLS = &tls.Config{ClientAuth: tls.RequireAnyClientCert}
	s.StartTLS()
	anonymous, _ := poolFor(t, s, Options{})
	if _, err := get(t, anonymous.Direct(), s.URL); err == nil {
		t.Error("served without a client certificate")
	}
	config := trusting(s)
	config.Certificates = s.TLS.Certificates
	known, _ := poolFor(t, s, Options{TLS: config})
	if _, err := get(t, known.Direct(), s.URL); err != nil {
		t.Error(err)
	}
}

func TestDialTLSReplacesTheHandshake(t *testing.T) {
	s := serve(t, echoTarget)
	pool, _ := poolFor(t, s, Options{
		TLS:     &tls.Config{RootCAs: x509.NewCertPool()},
		DialTLS: (&tls.Dialer{Config: trusting(s)}).DialContext,
	})
	if _, err := get(t, pool.Direct(), s.URL); err != nil {
		t.Error(err)
	}
}

func TestTrace(t *testing.T) {
	s := serve(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintf(w, `{"access_token":%q}`, secret) })
	var seen []Message
	pool, _ := poolFor(t, s, Options{Trace: func(m Message) { seen = append(seen, m) }})
	b, _ := NewBearer(pool.Direct(), static, s.URL)
	resp, err := b.Do(t.Context(), Request{Method: "PUT", URL: s.URL + "/doc", Body: []byte("<group/>")})
	if err != nil || !strings.Contains(string(resp.Body), secret) {
		t.Fatalf("tracing changed the response: %v, %v", resp, err)
	}
	host := s.Listener.Addr().String()
	want := Message{true, host, "PUT /doc HTTP/1.1\r\nHost: " + host + "\r\nAuthorization: Bearer [redacted]\r\n\r\n<group/>"}
	if len(seen) != 2 || seen[0] != want || seen[1].Sent || !strings.HasSuffix(seen[1].Text, `{"access_token":"[redacted]"}`) {
		t.Errorf("traced %+v", seen)
	}
}

// TestMain's leak check is the other half of this test.
func TestCloseInEachPhase(t *testing.T) {
	for _, phase := range []string{"dial", "handshake", "response", "idle"} {
		t.Run(phase, func(t *testing.T) {
			reached := make(chan struct{})
			s := serve(t, func(_ http.ResponseWriter, r *http.Request) {
				if phase == "response" {
					close(reached)
					<-r.Context().Done()
				}
			})
			pool := NewPool(Options{TLS: trusting(s), Dial: func(ctx context.Context, network, address string) (net.Conn, error) {
				switch phase {
				case "dial":
					close(reached)
					<-ctx.Done()
					return nil, ctx.Err()
				case "handshake":
					near, far := net.Pipe()
					go func() { _, _ = far.Read(make([]byte, 1)); close(reached) }()
					return near, nil
				}
				return new(net.Dialer).DialContext(ctx, network, address)
			}})
			done := make(chan error, 1)
			go func() {
				_, err := get(t, pool.Direct(), s.URL)
				done <- err
				if phase == "idle" {
					close(reached)
				}
			}()
			<-reached
			pool.Close()
			if err := <-done; (err == nil) != (phase == "idle") {
				t.Errorf("the request ended with %v", err)
			}
			if _, err := get(t, pool.Direct(), s.URL); !errors.Is(err, net.ErrClosed) {
				t.Errorf("after Close: %v", err)
			}
		})
	}
}

func TestResetConnectsAgain(t *testing.T) {
	s := serve(t, echoTarget)
	pool, dialled := poolFor(t, s, Options{})
	for range 2 {
		if _, err := get(t, pool.Direct(), s.URL); err != nil {
			t.Fatal(err)
		}
		pool.Reset()
	}
	if len(*dialled) != 2 {
		t.Errorf("dialled %v", *dialled)
	}
}

func TestBurstKeepsItsConnectionsUntilCloseIdle(t *testing.T) {
	const burst = 8
	var arrived sync.WaitGroup
	s := serve(t, func(http.ResponseWriter, *http.Request) {
		arrived.Done()
		arrived.Wait() // so that each request needs a connection of its own
	})
	pool := NewPool(Options{TLS: trusting(s)})
	defer pool.Close()
	open := func() int {
		pool.mu.Lock()
		defer pool.mu.Unlock()
		return len(pool.conns)
	}
	arrived.Add(burst)
	var requests sync.WaitGroup
	for range burst {
		requests.Go(func() {
			if _, err := get(t, pool.Direct(), s.URL); err != nil {
				t.Error(err)
			}
		})
	}
	if requests.Wait(); open() != burst {
		t.Errorf("%d connections are kept, want %d", open(), burst)
	}
	if pool.CloseIdle(); open() != 0 {
		t.Errorf("%d connections are left", open())
	}
}
