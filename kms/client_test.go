package kms_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/sim/keyserver"
	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
	"github.com/mcpttgo/mcptt-go/kms"
	"github.com/mcpttgo/mcptt-go/mikey"
)

var protections = map[string]kms.SharedKeys{
	"none": {}, "TrK": {TrK: trk1}, "InK": {InK: ink1}, "TrK and InK": {TrK: trk1, InK: ink1},
}

func TestKeysOpenAMessage(t *testing.T) {
	for name, keys := range protections {
		t.Run(name, func(t *testing.T) {
			s := simulate(keys)
			sets, err := s.KeySets(t.Context())
			if err != nil {
				t.Fatal(err)
			}
			at := sets[0].Domain().PeriodStart(sets[0].Period())
			sent, message, err := must(s.server.Ring("sip:gms@example.org")).Create(mikey.GMK, engine1, mikey.SealOptions{Time: at})
			if err != nil {
				t.Fatal(err)
			}
			got, err := mikey.NewRing(sets...).Open(message, mikey.GMK, "sip:gms@example.org", mikey.OpenOptions{})
			if err != nil || !slices.Equal(must(got.Secret()), must(sent.Secret())) {
				t.Fatal(got, err)
			}
			seen := must(kms.ParseResponse(s.last().response))
			wantKey := map[string]string{"TrK": "tk.1", "InK": "ink.1", "TrK and InK": "ink.1"}[name]
			if seen.SignedWith != wantKey || seen.KeySets[0].Wrapped != (keys.TrK.ID() != "") || (len(s.last().request) == 0) != (name == "none") {
				t.Errorf("response %+v to %s", seen, s.last().request)
			}
		})
	}
}

// The paths and the timestamp are those of TS 33.180 D.2.3 to D.2.6.
func TestRequestsFollowAnnexD(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(time.Date(2014, 2, 23, 8, 39, 14, 0, time.UTC)))
		s := simulate(kms.SharedKeys{TrK: trk1, InK: ink1}, func(c *kms.Config) { c.URL = root + "/" })
		must(s.KeySet(t.Context(), must(s.KeySets(t.Context()))[0].Period()))
		must(s.CertCache(t.Context(), 0))
		_, _ = s.CertCache(t.Context(), 12345)
		_, _ = s.Certificate(t.Context(), "kms.example.org")
		_, _ = s.Certificate(t.Context(), "../a b?")
		for i, path := range []string{
			"/init", "/keyprov", "/keyprov/sip%3Aengine1%40example.org/D6B4323200000000",
			"/certcache", "/certcache/12345", "/cert/kms.example.org", "/cert/..%2Fa%20b%3F",
		} {
			e := s.log[i]
			var fields []string
			for _, field := range xmldoc.Child(must(xmldoc.Root(e.request, "SignedKmsRequest")), "KmsRequest").ChildElements() {
				fields = append(fields, field.Tag+"="+field.Text())
			}
			want := []string{
				"UserUri=sip:engine1@example.org", "KmsUri=kms.example.org", "Time=2014-02-23T08:39:14Z",
				"ClientReqUrl=" + root + path, "TrK-ID=tk.1", "Signature-ID=ink.1",
			}
			if e.method != "POST" || e.url != root+path || e.header.Get("Authorization") != "Bearer "+accessToken || !slices.Equal(fields, want) {
				t.Errorf("%s %s with %q, want %q", e.method, e.url, fields, want)
			}
		}
	})
}

func TestNextPeriodBeforeItBegins(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// The next period begins after NTP's seconds have wrapped.
		time.Sleep(time.Until(time.Date(2036, 2, 7, 6, 0, 0, 0, time.UTC)))
		w := &wire{handler: newServer(keyserver.Config{KeyPeriod: time.Hour})}
		client := must(kms.NewClient(w.config(kms.SharedKeys{})))
		now := must(must(client.Init(t.Context())).Domain(time.Now())).Period(time.Now())
		ring := mikey.NewRing(must(client.KeySet(t.Context(), now+1)), must(client.KeySet(t.Context(), now-1)))
		for offset, want := range map[time.Duration]error{-time.Hour: nil, 0: mikey.ErrNoKeySet, time.Hour: nil} {
			if _, err := ring.At(time.Now().Add(offset)); !errors.Is(err, want) {
				t.Errorf("at %v: %v", offset, err)
			}
		}
		w.alter = setText("KeyPeriodNo", fmt.Sprint(now))
		if _, err := client.KeySet(t.Context(), now+1); !errors.Is(err, kms.ErrMissing) {
			t.Errorf("a KMS that ignores the time: %v", err)
		}
	})
}

func TestNewSharedKeys(t *testing.T) {
	var stored []kms.SharedKeys
	s := simulate(kms.SharedKeys{TrK: trk1}, func(c *kms.Config) {
		c.OnNewKeys = func(k kms.SharedKeys) { stored = append(stored, k) }
	})
	must(0, s.server.Rotate(engine1, kms.SharedKeys{InK: ink1}))
	must(s.KeySets(t.Context())) // The InK comes with init, and signs keyprov.

	must(0, s.server.Rotate(engine1, kms.SharedKeys{TrK: trk2, InK: ink2}))
	s.alter = setText("CarriedKeyName", "forged")
	if _, err := s.KeySets(t.Context()); !errors.Is(err, kms.ErrProtection) {
		t.Errorf("a changed delivery: %v", err)
	}
	s.alter = nil
	var wg sync.WaitGroup
	for range 3 { // The first brings keys under the old TrK, beside the new TrK.
		wg.Go(func() {
			if _, err := s.KeySets(t.Context()); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	if got := fmt.Sprint(stored); got != "[{tk.1 ink.1} {tk.2 ink.2}]" {
		t.Fatalf("stored %s", got)
	}
	must(must(kms.NewClient(s.config(stored[1]))).Init(t.Context()))
	_, err := must(kms.NewClient(s.config(stored[0]))).Init(t.Context())
	if refusal, ok := errors.AsType[*kms.Error](err); !ok || !strings.Contains(refusal.Message, "TrK-ID") {
		t.Errorf("with the old keys: %v", err)
	}
}

func TestExternalCertificates(t *testing.T) {
	s := simulate(kms.SharedKeys{TrK: trk1})
	var have uint64
	for _, uri := range []string{"kms.police.example.org", "https://kms.medic.example.org/"} {
		other := newServer(keyserver.Config{URI: uri}).Domain()
		s.server.Trust(other)
		cache := must(s.CertCache(t.Context(), have))
		if cache.Number != have+1 || len(cache.Certificates) != 1 || cache.Certificates[0].KMS != uri || cache.Certificates[0].Role != kms.External {
			t.Errorf("cache %+v", cache)
		}
		have = cache.Number
		if got := must(must(s.Certificate(t.Context(), uri)).Domain(time.Now())); !slices.Equal(got.Config().PubEncKey, other.Config().PubEncKey) {
			t.Errorf("another certificate than that of %s", uri)
		}
	}
	_, err := s.Certificate(t.Context(), "kms.unknown.example.org")
	var status interface{ HTTPStatus() int }
	if _, ok := errors.AsType[*kms.Error](err); !ok || !errors.As(err, &status) || status.HTTPStatus() != 404 {
		t.Errorf("an unknown KMS: %v", err)
	}
	s.alter = signed(trk1, setText("KmsUri", "kms.other.example.org"))
	if _, err := s.Certificate(t.Context(), "kms.police.example.org"); !errors.Is(err, kms.ErrMissing) {
		t.Errorf("the certificate of another KMS: %v", err)
	}
	if _, err := s.Certificate(t.Context(), ".."); err == nil || strings.HasSuffix(s.last().url, "..") {
		t.Errorf("a path for a name: %v", err)
	}
}

func TestBadResponses(t *testing.T) {
	add := func(parent, name, text string) func(*etree.Element) {
		return each(parent, func(e *etree.Element) { xmldoc.Add(e, name, text) })
	}
	for _, c := range []struct {
		alter func(*etree.Element)
		want  error
		text  string
	}{
		{add("KmsCertificate", "Revoked", "true"), kms.ErrRevoked, `kms: init: certificate of "kms.example.org": revoked`},
		{add("KmsCertificate", "Revoked", "maybe"), kms.ErrMalformed, "Revoked is not a boolean"},
		{add("KmsCertificate", "ValidTo", "2001-01-01T00:00:00"), nil, "expired at 2001-01-01T00:00:00Z"},
		{add("KmsCertificate", "ValidFrom", "9000-01-01T00:00:00"), nil, "not valid before"},
		{setText("UserIdFormat", "1"), nil, "UserIdFormat"},
		{setText("ParameterSet", "2"), nil, "ParameterSet"},
		{setText("UserKeyPeriod", "-1"), kms.ErrMalformed, "UserKeyPeriod"},
		{setText("PubEncKey", "029A2F"), mikey.ErrInvalidKey, "kms: init"},
		{remove("PubAuthKey"), kms.ErrMalformed, "PubAuthKey is missing"},
		{remove("KmsCertificate"), kms.ErrMissing, "root certificate"},
		{remove("KmsKeyProv"), kms.ErrMissing, "kms: keyprov: KmsKeyProv"},
		{remove("KmsKeySet"), kms.ErrMissing, engine1},
		{remove("UserDecryptKey"), kms.ErrMalformed, "UserDecryptKey is missing"},
		{add("KmsKeySet", "Revoked", "1"), kms.ErrRevoked, "key set"},
		{setText("UserSigningKeySSK", strings.Repeat("11", 32)), mikey.ErrInvalidKey, "kms: keyprov: key set"},
		{setText("KeyPeriodNo", "7"), mikey.ErrInvalidKey, "key set"},
		{func(e *etree.Element) { e.Tag = "html" }, kms.ErrMalformed, "<html> is not a KMS response"},
		{func(e *etree.Element) { xmldoc.Add(e.CreateElement("KmsError"), "ErrorMsg", "no such user") }, nil, "no such user"},
		{each("KmsKeySet", func(e *etree.Element) {
			for range 64 {
				e.Parent().AddChild(e.Copy())
			}
		}), kms.ErrMalformed, "more than 64"},
	} {
		s := simulate(kms.SharedKeys{})
		s.alter = c.alter
		_, err := s.KeySets(t.Context())
		if err == nil || c.want != nil && !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.text) ||
			httpx.Permanent(err) != errors.Is(c.want, kms.ErrRevoked) {
			t.Errorf("want %q, got %v", c.text, err)
		}
	}
}

func TestBadValueHasItsLine(t *testing.T) {
	const certificate = "<KmsMessage><KmsInit>\n<KmsCertificate%s><KmsUri>k</KmsUri><PubEncKey>04</PubEncKey>\n%s</KmsCertificate></KmsInit></KmsMessage>"
	const rest = "<UserKeyPeriod>1</UserKeyPeriod><PubAuthKey>04</PubAuthKey>"
	for inside, want := range map[string]string{
		"\n\n<Time>noon</Time>":                                          "line 3: Time is not a date",
		"\n<KmsMessage><KmsCertCache CacheNum='x'/></KmsMessage>":        "line 2: CacheNum is not a number",
		fmt.Sprintf(certificate, "", "<UserKeyPeriod>1</UserKeyPeriod>"): "line 2: PubAuthKey is missing",
		fmt.Sprintf(certificate, "", "<PubAuthKey>xy</PubAuthKey>"+rest): "line 3: PubAuthKey is not hex",
		fmt.Sprintf(certificate, " IsSecurityGateway='maybe'", rest):     "line 2: IsSecurityGateway is not a boolean",
	} {
		_, err := kms.ParseResponse([]byte("<KmsResponse>" + inside + "</KmsResponse>"))
		if !errors.Is(err, kms.ErrMalformed) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestNewRootCertificateIsFetched(t *testing.T) {
	s := simulate(kms.SharedKeys{})
	must(s.Init(t.Context()))
	s.handler = newServer(keyserver.Config{})
	for _, want := range []error{mikey.ErrInvalidKey, nil} {
		if _, err := s.KeySets(t.Context()); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestStatusAndRetryAfter(t *testing.T) {
	w := &wire{handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "3")
		w.WriteHeader(http.StatusServiceUnavailable)
	})}
	_, err := must(kms.NewClient(w.config(kms.SharedKeys{}))).KeySets(t.Context())
	if e, ok := errors.AsType[*httpx.StatusError](err); !ok || e.RetryAfter() != 3*time.Second || httpx.Permanent(err) ||
		err.Error() != "kms: init: POST "+root+"/init: HTTP 503 Service Unavailable" {
		t.Error(err)
	}
}

func TestWaitingForATurnEndsWithTheContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	s := simulate(kms.SharedKeys{})
	s.alter = func(*etree.Element) {
		if _, err := s.Init(ctx); !errors.Is(err, context.Canceled) {
			t.Error(err)
		}
	}
	must(s.Init(t.Context()))
}

func TestBadConfig(t *testing.T) {
	for name, change := range map[string]func(*kms.Config){
		"no user":     func(c *kms.Config) { c.User = "" },
		"no tokens":   func(c *kms.Config) { c.Tokens = nil },
		"a SIP URI":   func(c *kms.Config) { c.URL = "sip:kms@example.org" },
		"another KMS": func(c *kms.Config) { c.KMS = "kms.police.example.org" },
	} {
		config := simulate(kms.SharedKeys{}).config(kms.SharedKeys{})
		change(&config)
		client, err := kms.NewClient(config)
		if err == nil {
			_, err = client.Init(t.Context())
		}
		if !errors.Is(err, kms.ErrConfig) || !httpx.Permanent(err) {
			t.Errorf("%s: %v", name, err)
		}
	}
	for id, size := range map[string]int{"": 32, "a\r\nb": 32, "short": 16} {
		if _, err := kms.NewSharedKey(id, make([]byte, size)); !errors.Is(err, kms.ErrConfig) {
			t.Errorf("key %q: %v", id, err)
		}
	}
}
