package keyserver

import (
	"bytes"
	"errors"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/sim/idms"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlsec"
	"github.com/mcpttgo/mcptt-go/kms"
	"github.com/mcpttgo/mcptt-go/mikey"
)

const (
	base    = "https://kms.example.org/keymanagement/identity/v1/"
	engine1 = "sip:engine1@example.org"
)

func newServer(t *testing.T) *Server {
	s, err := New(Config{URI: "kms.example.org", KeyPeriod: time.Hour, Verify: func(token, scope string) (mcid.User, error) {
		switch {
		case token == "narrow" || scope != "3gpp:mc:ptt_key_management_service":
			return "", idms.ErrScope
		case token == "good":
			return engine1, nil
		}
		return "", idms.ErrInvalidToken
	}})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func send(s *Server, method, url, authorization string, body []byte) *httptest.ResponseRecorder {
	r := httptest.NewRequest(method, url, bytes.NewReader(body))
	r.Header.Set("Authorization", authorization)
	r.Header.Set("Content-Type", "application/xml")
	w := httptest.NewRecorder()
	s.ServeHTTP(w, r)
	return w
}

func TestRefusals(t *testing.T) {
	s := newServer(t)
	for _, c := range []struct {
		method, url, authorization string
		status                     int
	}{
		{"POST", base + "init", "Bearer good", 200},
		{"GET", base + "init", "Bearer good", 405},
		{"POST", strings.Replace(base, "https", "http", 1) + "init", "Bearer good", 403},
		{"POST", base + "init", "", 403}, // TS 24.482 A.2.3
		{"POST", base + "init", "Bearer old", 401},
		{"POST", base + "init", "Bearer narrow", 403},
		{"POST", base + "keyprov/sip%3Aengine1%40example.org", "Bearer good", 200},
		{"POST", base + "keyprov/sip%3Amedic2%40example.org", "Bearer good", 403},
		{"POST", base + "keyprov/sip%3Aengine1%40example.org/D6B43232", "Bearer good", 400},
		{"POST", base + "certcache/1", "Bearer good", 400},
	} {
		if w := send(s, c.method, c.url, c.authorization, nil); w.Code != c.status {
			t.Errorf("%v: %d", c, w.Code)
		}
	}
}

// Each case breaks one of the checks of TS 33.180 D.2.2.
func TestSignedRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		secret := bytes.Repeat([]byte{1}, 32)
		trk, _ := kms.NewSharedKey("tk.1", secret)
		s := newServer(t)
		s.Share(engine1, kms.SharedKeys{TrK: trk})
		sign := func(from, to string, secret []byte) []byte {
			root, err := xmldoc.Root([]byte(strings.ReplaceAll(`<SignedKmsRequest xmlns="urn:3gpp:ns:mcsecKMSInterface:1.0"
				xmlns:x="urn:3gpp:ns:mcsecKMSInterface:extensions:1.0" Id="a"><KmsRequest Version="1.1.0">
				<UserUri>sip:engine1@example.org</UserUri><KmsUri>kms.example.org</KmsUri><Time>2000-01-01T00:00:00Z</Time>
				<ClientReqUrl>`+base+`init</ClientReqUrl><x:TrK-ID>tk.1</x:TrK-ID><x:Signature-ID>tk.1</x:Signature-ID>
				</KmsRequest></SignedKmsRequest>`, from, to)), "SignedKmsRequest")
			if err != nil || xmlsec.SignEnveloped(root, xmlsec.NewKey("tk.1", secret)) != nil {
				t.Fatal(err)
			}
			return xmldoc.Bytes(root)
		}
		for _, c := range []struct {
			body []byte
			want string
		}{
			{sign("", "", secret), "<KmsInit"},
			{nil, "must sign"},
			{make([]byte, maxRequest+1), "too large"},
			{sign("", "", make([]byte, 32)), "signature:"},
			{sign("engine1", "medic2", secret), "UserUri is not"},
			{sign(">kms.", ">other.", secret), "KmsUri is not"},
			{sign("T00:00", "T00:01", secret), "Time is not"},
			{sign("v1/init", "v1/keyprov", secret), "ClientReqUrl is not"},
			{sign("tk.1</x:TrK", "tk.0</x:TrK", secret), "TrK-ID and"},
			{sign("x:TrK", "TrK", secret), "not a valid"},
			{sign("<UserUri>", "<ClientId/><UserUri>", secret), "not a valid"},
			{sign("Interface:1.0", "Interface:2.0", secret), "not a valid"},
		} {
			w := send(s, "POST", base+"init", "Bearer good", c.body)
			if !strings.Contains(w.Body.String(), c.want) || (w.Code == 200) != (c.want == "<KmsInit") {
				t.Errorf("want %q, got %d %s", c.want, w.Code, w.Body)
			}
		}
	})
}

func TestRingFollowsThePeriod(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newServer(t)
		ring, err := s.Ring("sip:gms@example.org")
		if err != nil {
			t.Fatal(err)
		}
		next, _ := ring.At(time.Now().Add(time.Hour))
		time.Sleep(time.Hour)
		if again, _ := s.Ring("sip:gms@example.org"); again != ring || ring.Sets()[0] != next {
			t.Error("the ring or its keys were made anew")
		}
		for hours, want := range map[time.Duration]error{-2: mikey.ErrNoKeySet, -1: nil, 0: nil, 1: nil} {
			if _, err := ring.At(time.Now().Add(hours * time.Hour)); !errors.Is(err, want) {
				t.Errorf("%d hours from now: %v", hours, err)
			}
		}
	})
}
