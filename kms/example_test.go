package kms_test

import (
	"context"
	"fmt"
	"log"
	"net/http/httptest"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/internal/sim/keyserver"
	"github.com/mcpttgo/mcptt-go/kms"
	"github.com/mcpttgo/mcptt-go/mikey"
)

func ExampleClient() {
	server := httptest.NewTLSServer(newServer(keyserver.Config{})) // stands in for the operator's
	defer server.Close()

	client, err := kms.NewClient(kms.Config{
		URL:        server.URL,
		HTTPClient: server.Client(),
		User:       "sip:engine1@example.org",
		Tokens:     oauth2.StaticTokenSource(&oauth2.Token{AccessToken: accessToken}), // or an idm.Session
	})
	if err != nil {
		log.Fatal(err)
	}
	sets, err := client.KeySets(context.Background())
	if err != nil {
		log.Fatal(err)
	}
	next, err := client.KeySet(context.Background(), sets[0].Period()+1)
	if err != nil {
		log.Fatal(err)
	}
	ring := mikey.NewRing(append(sets, next)...)
	fmt.Println(len(ring.Sets()), "key sets for", next.URI(), "from", next.Domain().URI())
	// Output: 2 key sets for sip:engine1@example.org from kms.example.org
}

func ExampleParseResponse() {
	response, err := kms.ParseResponse([]byte(`
		<KmsResponse xmlns="urn:3gpp:ns:mcsecKMSInterface:1.0">
			<UserUri>sip:medic2@example.org</UserUri>
			<KmsUri>kms.example.org</KmsUri>
			<Time>2026-03-01T12:00:00Z</Time>
			<ClientReqUrl>https://kms.example.org/keymanagement/identity/v1/keyprov</ClientReqUrl>
			<KmsError><ErrorCode>7</ErrorCode><ErrorMsg>not provisioned</ErrorMsg></KmsError>
		</KmsResponse>`))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(response.User, response.Error.Message)
	// Output: sip:medic2@example.org not provisioned
}
