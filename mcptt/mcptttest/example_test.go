package mcptttest_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"testing"

	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const (
	engine1 = "sip:engine1@example.org"
	fire    = "sip:fire@example.org"
)

var options = mcptttest.Options{Groups: []mcptttest.Group{{ID: fire, Members: []mcptt.UserID{engine1}}}}

func Example() {
	network, err := mcptttest.Start(options)
	if err != nil {
		log.Fatal(err)
	}
	defer network.Close()

	client, err := mcptt.New(network.Config(engine1))
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()
	ctx := context.Background()
	fmt.Println(client.Start(ctx), client.Affiliate(ctx, fire))
	fmt.Println(network.State(engine1).Affiliations)

	network.Inject(mcptttest.Fault{Match: mcptttest.SIP("INVITE"), Status: 486, Warning: "122 too many participants"})
	_, err = client.CallGroup(ctx, fire, mcptt.CallOptions{})
	if refusal, ok := errors.AsType[*mcptt.Error](err); ok {
		fmt.Println(refusal.Status, refusal.Warning)
	}
	// Output:
	// <nil> <nil>
	// [sip:fire@example.org]
	// 486 122
}

// A script holds a request back, looks at it, and answers in the server's place.
func ExamplePeer() {
	_ = func(t *testing.T, network *mcptttest.Network, client *mcptt.Client) {
		held := network.Peer(t).Hold(mcptttest.SIP("PUBLISH", "Event: presence"))
		result := make(chan error)
		go func() { result <- client.Affiliate(t.Context(), fire) }()

		publish := held.Next()
		t.Log(publish.Header.Get("Expires"), publish.Text("application/pidf+xml"))
		publish.Answer(mcptttest.Message{Status: 403, Header: http.Header{"Warning": {`399 example.org "not today"`}}})
		if <-result == nil {
			t.Error("the refusal was not reported")
		}
	}
}
