package identitykeys

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/internal/sim/keyissue"
	"github.com/mcpttgo/mcptt-go/kms"
	"github.com/mcpttgo/mcptt-go/mikey"
)

func TestOpeningTellsWhyKeysWereNotFetched(t *testing.T) {
	const user = "sip:engine1@example.org"
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	var status atomic.Int32
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(int(status.Load()))
	}))
	defer server.Close()
	client, err := kms.NewClient(kms.Config{
		URL: server.URL, User: user, HTTPClient: server.Client(), Tokens: oauth2.StaticTokenSource(&oauth2.Token{AccessToken: "a"}),
	})
	check(err)
	issuer, err := keyissue.New(keyissue.Config{URI: "kms.example.org"})
	check(err)
	sender, err := issuer.Ring("sip:gms@example.org", time.Now())
	check(err)
	_, message, err := sender.Create(mikey.GMK, user, mikey.SealOptions{})
	check(err)

	k := New(client, "", user)
	k.home = issuer.Domain()
	for code, passing := range map[int32]bool{http.StatusServiceUnavailable: true, http.StatusNotFound: false} {
		status.Store(code)
		err = k.Opening(t.Context(), func() error { return mikey.ErrNoKeySet }, message)
		if !errors.Is(err, mikey.ErrNoKeySet) || !strings.Contains(err.Error(), fmt.Sprint("HTTP ", code)) || errors.Is(err, ErrOutOfReach) != passing {
			t.Errorf("got %v, want the missing key set and the %d", err, code)
		}
	}
}
