package idm_test

import (
	"errors"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/internal/sim/idms"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
)

func TestAMissingIDTokenNeedsItsOption(t *testing.T) {
	s := simulate(t, idms.Config{Habits: habit.Set{habit.NoIDToken}})
	if _, err := idm.SignIn(t.Context(), s.config, login); !errors.Is(err, idm.ErrIDToken) || !strings.Contains(err.Error(), "AllowMissingIDToken") {
		t.Errorf("by default: %v", err)
	}
	s.config.AllowMissingIDToken = true
	session := signIn(t, s.config, login)
	session.Invalidate(token(t, session))
	if user, err := s.Verify(token(t, session).AccessToken, idm.ScopePTT); err != nil || user != engine1 || session.User() != engine1 {
		t.Errorf("signed in as %q; the server says %q, %v", session.User(), user, err)
	}
	if user := signIn(t, s.config, idm.Tokens(session, "")).User(); user != engine1 {
		t.Errorf("from existing tokens: %q", user)
	}
}

// withoutIDToken has the vendor send an access token with these changes to its claims, and no ID token.
func (v *vendor) withoutIDToken(t *testing.T, claims object) {
	v.config.AllowMissingIDToken = true
	v.claims = object{"aud": "kms", "client_id": "radio"}
	maps.Copy(v.claims, claims)
	v.reply = object{"id_token": nil, "access_token": v.idToken(t)}
}

func TestAnAccessTokenIsVerifiedBeforeItNamesTheUser(t *testing.T) {
	claiming := func(claims object) func(*vendor) { return func(v *vendor) { v.withoutIDToken(t, claims) } }
	for text, change := range map[string]func(*vendor){
		"different provider":   claiming(object{"iss": "other"}),
		`got ""`:               claiming(object{"iss": nil}),
		"expired":              claiming(object{"exp": time.Now().Unix() - 32}),
		"Token Expiry: 0001":   claiming(object{"exp": nil}),
		`the client "other"`:   claiming(object{"client_id": "other"}),
		`the client "another"`: claiming(object{"client_id": nil, "azp": "another"}),
		"mcptt_id":             claiming(object{"mcptt_id": "sip:a@b\r\nVia: x"}),
		"verify signature":     func(v *vendor) { v.key.Key = newKey(t); v.withoutIDToken(t, nil) },
		"HS256": func(v *vendor) {
			v.key = jose.SigningKey{Algorithm: jose.HS256, Key: make([]byte, 32)}
			v.withoutIDToken(t, nil)
		},
		`"none"`:    func(v *vendor) { v.reply["access_token"] = "eyJhbGciOiJub25lIn0.e30." },
		"opaque":    func(v *vendor) { v.reply["access_token"] = "2YotnFZFEjr1zCsicMWpAA" },
		"malformed": func(v *vendor) { v.reply["id_token"] = "bad" }, // beside a good access token
	} {
		v := newVendor(t)
		v.withoutIDToken(t, nil)
		signIn(t, v.config, login)
		change(v)
		_, err := idm.SignIn(t.Context(), v.config, login)
		if !errors.Is(err, idm.ErrIDToken) || !strings.Contains(err.Error(), text) || strings.Contains(err.Error(), v.reply["access_token"].(string)) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestARefreshedAccessTokenMustNameTheSameUser(t *testing.T) {
	v := newVendor(t)
	v.withoutIDToken(t, nil)
	session := signIn(t, v.config, login)
	v.withoutIDToken(t, object{"mcptt_id": "sip:medic2@example.org"})
	session.Invalidate(token(t, session))
	if _, err := session.Token(); !errors.Is(err, idm.ErrIDToken) || !httpx.Permanent(err) {
		t.Error(err)
	}
}
