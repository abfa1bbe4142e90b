package script_test

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const fire, engine1, dispatch = "sip:fire@example.org", "sip:engine1@example.org", "sip:dispatch@example.org"

// The server is too busy for engine1's first call. The second reaches dispatch.
func TestCallAfterARefusal(t *testing.T) {
	ctx := t.Context()
	network := mcptttest.New(t, mcptttest.Options{Groups: []mcptttest.Group{{ID: fire, Members: []mcptt.UserID{engine1, dispatch}}}})
	join := func(user mcptt.UserID) *mcptt.Client {
		client, err := mcptt.New(network.Config(user))
		must(t, err)
		t.Cleanup(func() { client.Close() })
		must(t, client.Start(ctx))
		must(t, client.Affiliate(ctx, fire))
		return client
	}
	engine, _ := join(engine1), join(dispatch)
	script := network.Peer(t)

	network.Inject(mcptttest.Fault{Match: mcptttest.SIP("INVITE").Of(engine1), Times: 1, Status: 486})
	_, err := engine.CallGroup(ctx, fire, mcptt.CallOptions{})
	if refusal, ok := errors.AsType[*mcptt.Error](err); !ok || refusal.Status != 486 {
		t.Fatalf("the first call gave %v, want status 486", err)
	}
	call, err := engine.CallGroup(ctx, fire, mcptt.CallOptions{})
	must(t, err)
	script.Expect(mcptttest.SIP("INVITE").Of(dispatch).ToClient())
	talk, err := call.Talk(ctx, mcptt.TalkOptions{})
	must(t, err)
	must(t, talk.Close())
	must(t, call.Hangup(ctx))

	must(t, os.WriteFile(filepath.Join(t.ArtifactDir(), "flow.mmd"), []byte(script.Mermaid()), 0o644))
	t.Log("\n" + script.Mermaid())
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
