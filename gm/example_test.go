package gm_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"time"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/gm"
)

func Example() {
	// This stands in for the operator's group management server.
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusCreated)
	}))
	defer server.Close()

	client, err := gm.NewClient(gm.Config{
		Root:        server.URL + "/xcap",
		HTTPClient:  server.Client(),
		Tokens:      oauth2.StaticTokenSource(&oauth2.Token{AccessToken: "from-package-idm"}),
		CreationXUI: "sip:groups@example.org",
	})
	if err != nil {
		log.Fatal(err)
	}
	group, err := client.Create(context.Background(), &gm.Group{
		ID:          "sip:flood@example.org",
		Name:        "Flood response",
		Prearranged: true,
		MaxDuration: time.Hour,
		Members:     []gm.Member{{ID: "sip:engine1@example.org"}, {ID: "sip:dispatch@example.org", Priority: 200}},
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(group.ID, "has", len(group.Members), "members")
	// Output: sip:flood@example.org has 2 members
}

func ExampleParseGroup() {
	group, err := gm.ParseGroup([]byte(`
<group xmlns="urn:oma:xml:poc:list-service" xmlns:gi="urn:3gpp:ns:mcpttGroupInfo:1.0">
  <list-service uri="sip:fire@example.org">
    <list><entry uri="sip:medic2@example.org"><gi:on-network-recvonly/></entry></list>
  </list-service>
</group>`))
	if err != nil {
		log.Fatal(err)
	}
	member, _ := group.Member("sip:medic2@example.org")
	fmt.Println("only listens:", member.ReceiveOnly)
	fmt.Println("encrypted:", !group.MediaProtectionOff)
	// Output:
	// only listens: true
	// encrypted: true
}

func ExampleKeyring() {
	identity, notified := exampleKeys() // the user's keys from package kms; the <GKTPs> of a NOTIFY

	doc, err := gm.ParseKeyDocument(notified)
	if err != nil {
		log.Fatal(err)
	}
	keyring := gm.NewKeyring(identity)
	trust := gm.Trust{Signers: gm.Signers("https://gms.example.org/xcap")}
	if err := keyring.Update("sip:fire@example.org", doc, trust); err != nil {
		log.Fatal(err)
	}
	key, err := keyring.Group("sip:fire@example.org").Current()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(key.Purpose())
	// Output: GMK
}
