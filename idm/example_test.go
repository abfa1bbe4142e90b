package idm_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http/httptest"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/internal/sim/idms"
)

func ExampleSignIn() {
	server := startServer() // stands in for the operator's
	defer server.Close()
	config := idm.Config{ClientID: "radio", Issuer: server.URL, HTTPClient: server.Client()}

	_, err := idm.SignIn(context.Background(), config, idm.Password("engine1", "a guess"))
	if errors.Is(err, idm.ErrCredentials) {
		fmt.Println(err)
	}

	session, err := idm.SignIn(context.Background(), config, idm.Password("engine1", "ladder"))
	if err != nil {
		log.Fatal(err)
	}
	token, err := session.Token() // Call it for each use: it refreshes.
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(session.User(), token.Type())
	// Output:
	// idm: authenticate: wrong user name or password
	// sip:engine1@example.org Bearer
}

func ExampleTokens() {
	// The platform has signed the user in, and keeps the token fresh.
	platform := oauth2.StaticTokenSource(&oauth2.Token{AccessToken: "from the platform"})

	session, err := idm.SignIn(context.Background(), idm.Config{}, idm.Tokens(platform, "sip:dispatch@example.org"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(session.User())
	// Output: sip:dispatch@example.org
}

func startServer() *httptest.Server {
	server := httptest.NewUnstartedServer(nil)
	handler, err := idms.New(idms.Config{Issuer: "https://" + server.Listener.Addr().String(), ClientID: "radio"})
	if err != nil {
		log.Fatal(err)
	}
	handler.AddUser(idms.User{Name: "engine1", Password: "ladder", ID: "sip:engine1@example.org"})
	server.Config.Handler = handler
	server.StartTLS()
	return server
}
