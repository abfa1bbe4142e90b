package mcptt_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const (
	fire     = "sip:fire@example.org"
	engine1  = "sip:engine1@example.org"
	dispatch = "sip:dispatch@example.org"
)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// simulate starts a network in which engine1 and dispatch are members of the group fire.
func simulate() *mcptttest.Network {
	return must(mcptttest.Start(mcptttest.Options{Groups: []mcptttest.Group{{ID: fire, Members: []mcptt.UserID{engine1, dispatch}}}}))
}

// join returns a client that is affiliated to the group fire.
func join(ctx context.Context, cfg mcptt.Config) *mcptt.Client {
	client := must(mcptt.New(cfg))
	check(client.Start(ctx))
	check(client.Affiliate(ctx, fire))
	return client
}

// One user talks to a group, and another listens.
func Example() {
	ctx, network := context.Background(), simulate()
	defer network.Close()

	heard := make(chan string)
	cfg := network.Config(dispatch)
	cfg.Handlers.OnBurst = func(b *mcptt.Burst) {
		file := must(audio.NewWriter(io.Discard))
		heard <- fmt.Sprintf("%d frames from %s", must(audio.Copy(file, b)), b.Talker)
	}
	listener := join(ctx, cfg)
	defer listener.Close()

	talker := join(ctx, network.Config(engine1))
	defer talker.Close()
	call := must(talker.CallGroup(ctx, fire, mcptt.CallOptions{RequestFloor: true}))
	talk := must(call.Talk(ctx, mcptt.TalkOptions{}))
	for range 5 {
		check(talk.WriteFrame(must(audio.NewFrame(audio.Mode1265, make([]byte, 32)))))
	}
	check(talk.Close())
	fmt.Println(<-heard)
	// Output: 5 frames from sip:engine1@example.org
}

// This is the least that a real network needs.
func ExampleConfig() {
	client, err := mcptt.New(mcptt.Config{
		ConfigRoot: "https://cms.example.org/xcap",
		IdM:        idm.Config{ClientID: "my-radio", Issuer: "https://idms.example.org"},
		Login:      idm.Password("engine1", "from a prompt"),
		SIP: mcptt.SIPConfig{
			Proxies:  []mcptt.Proxy{{Address: "pcscf.example.org", Transport: mcptt.TransportTLS}},
			Identity: "sip:+15550100@ims.example.org",
			Password: "from the operator",
		},
	})
	check(err)
	defer client.Close()
	fmt.Println(client.State()) // nothing is sent before Start
	// Output: stopped
}

func ExampleError() {
	ctx, network := context.Background(), simulate()
	defer network.Close()
	client := must(mcptt.New(network.Config(engine1)))
	defer client.Close()
	check(client.Start(ctx))

	_, err := client.CallGroup(ctx, fire, mcptt.CallOptions{}) // without affiliating
	if e, ok := errors.AsType[*mcptt.Error](err); ok {
		fmt.Println(e.Step, e.Status, e.Warning, errors.Is(err, mcptt.ErrNotAuthorised))
	}
	// Output: call 403 120 true
}

func ExampleTopic() {
	ctx, network := context.Background(), simulate()
	defer network.Close()
	console := join(ctx, network.Config(dispatch))
	defer console.Close()

	members := make(chan int, 16)
	watch := must(console.ActivityOf(fire).Watch(ctx, func(d affiliation.GroupData) { members <- len(d.Members) }))
	fmt.Println(<-members, "affiliated")
	defer join(ctx, network.Config(engine1)).Close()
	fmt.Println(<-members, "affiliated")
	check(watch.Stop(ctx))
	// Output:
	// 1 affiliated
	// 2 affiliated
}

func ExampleCall_Raise() {
	ctx, network := context.Background(), simulate()
	defer network.Close()
	news := make(chan mcptt.EmergencyEvent, 16)
	cfg := network.Config(dispatch)
	cfg.Handlers.OnEmergency = func(e mcptt.EmergencyEvent) { news <- e }
	defer join(ctx, cfg).Close()

	radio := join(ctx, network.Config(engine1))
	defer radio.Close()
	call := must(radio.CallGroup(ctx, fire, mcptt.CallOptions{}))
	check(call.Raise(ctx, mcptt.LevelEmergency, mcptt.RaiseOptions{}))
	e := <-news
	fmt.Println(e.Level, "on", e.Group, "by", e.By)
	// Output: emergency on sip:fire@example.org by sip:engine1@example.org
}
