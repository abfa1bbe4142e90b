package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/mcpttgo/mcptt-go/examples/internal/builtin"
	"github.com/mcpttgo/mcptt-go/examples/internal/harness"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

var (
	must   = harness.Must
	fire   = channelID{Group: builtin.Fire}
	police = channelID{Group: builtin.Police}
)

// startConsole serves a desk that is affiliated to Fire, and returns its address.
func startConsole(t *testing.T, network *mcptttest.Network, noCodec error) (address string, stop func()) {
	d, err := newDesk(network.Config(builtin.Dispatch), noCodec)
	must(t, err)
	t.Cleanup(d.close)
	must(t, d.client.Start(t.Context()))
	must(t, d.monitor(t.Context(), builtin.Fire))
	listener, err := listen("localhost:0")
	must(t, err)
	_, stop = harness.Run(t, func(ctx context.Context, _ []string, _ io.Writer) error { return serve(ctx, listener, d) })
	return listener.Addr().String(), stop
}

// tab plays a page's part on the WebSocket.
type tab struct {
	t    *testing.T
	conn *websocket.Conn
	view view
}

func dial(t *testing.T, address string) *tab {
	conn, _, err := websocket.Dial(t.Context(), "ws://"+address+"/socket", nil) //nolint:bodyclose // Dial closes it
	must(t, err)
	t.Cleanup(func() { _ = conn.CloseNow() })
	return &tab{t: t, conn: conn}
}

// setUp gives a console that has no codec, a page on it, and a radio on Fire.
func setUp(t *testing.T) (*mcptttest.Network, *tab, *harness.Radio) {
	t.Parallel()
	network := mcptttest.New(t, builtin.Options())
	address, _ := startConsole(t, network, errors.New("install the codec"))
	return network, dial(t, address), harness.NewRadio(t, network.Config(builtin.Engine1), builtin.Fire)
}

func (b *tab) send(c command) {
	data, err := json.Marshal(c)
	must(b.t, err)
	must(b.t, b.conn.Write(b.t.Context(), websocket.MessageText, data))
}

// await reads views until ok is true.
func (b *tab) await(what string, ok func() bool) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.t.Context(), harness.Patience)
	defer cancel()
	for !ok() {
		kind, data, err := b.conn.Read(ctx)
		if err != nil {
			b.t.Fatalf("waiting for %s: %v\nthe page shows %+v", what, err, b.view)
		}
		if kind == websocket.MessageText {
			b.view = view{}
			must(b.t, json.Unmarshal(data, &b.view))
		}
	}
}

func (b *tab) channel(id channelID) channelView {
	if i := slices.IndexFunc(b.view.Channels, func(c channelView) bool { return c.ID == id }); i >= 0 {
		return b.view.Channels[i]
	}
	return channelView{}
}

func (b *tab) awaitAlarm(title string, over bool) alarm {
	b.t.Helper()
	b.await(title, func() bool {
		return len(b.view.Alarms) == 1 && b.view.Alarms[0].Title == title && b.view.Alarms[0].Over == over
	})
	return b.view.Alarms[0]
}

func TestTalkerQueueAndRelease(t *testing.T) {
	_, b, engine := setUp(t)
	release := engine.Hold(builtin.Fire, harness.Speech(1))
	b.await("the talker", func() bool { return b.channel(fire).Talkers == "Engine 1" })
	b.send(command{Op: opPress, Channel: fire, Press: 1})
	b.await("the queue", func() bool { return b.channel(fire).Position == 1 })
	release()
	b.await("the floor", func() bool { return b.view.Press == pressView{Number: 1, Granted: true} && b.channel(fire).Sending })
	engine.AwaitFloor(mcptt.FloorTaken)
	b.send(command{Op: opRelease})
	engine.AwaitFloor(mcptt.FloorIdle)
	b.await("who was heard", func() bool { return b.channel(fire).Last.Talker == "Engine 1" && !b.view.Press.Granted })
	if b.view.NoCodec != "install the codec" {
		t.Errorf("of the codec, the page is told %q", b.view.NoCodec)
	}
}

func TestAPressEndsWithItsSocket(t *testing.T) {
	network, b, engine := setUp(t)
	b.send(command{Op: opPress, Channel: fire, Press: 1})
	engine.AwaitFloor(mcptt.FloorTaken)
	b.await("the floor", func() bool { return b.view.Press.Granted })
	must(t, b.conn.CloseNow())
	engine.AwaitFloor(mcptt.FloorIdle)
	if n := len(network.State(builtin.Dispatch).Calls); n != 1 {
		t.Errorf("the console is in %d calls, want it to stay in its one", n)
	}
}

func TestAffiliationAndARefusedPress(t *testing.T) {
	network, b, _ := setUp(t)
	b.send(command{Op: opMonitor, Channel: police})
	b.await("Police", func() bool { return b.channel(police).Affiliated })
	b.send(command{Op: opUnmonitor, Channel: fire})
	harness.Await(t, network, builtin.Dispatch, func(s mcptttest.UserState) bool {
		return slices.Equal(s.Affiliations, []mcptt.GroupID{builtin.Police})
	})
	b.send(command{Op: opPress, Channel: police, Press: 7})
	b.await("the refusal", func() bool { return b.view.Press == pressView{Number: 7, Failure: "Nobody is there to answer"} })
}

func TestAlarms(t *testing.T) {
	_, b, engine := setUp(t)
	ctx := t.Context()

	// One that is over before the dispatcher looks stays until it is dismissed.
	must(t, engine.SetLocation(mcptt.Location{Point: &mcptt.Point{Latitude: 51.5, Longitude: -0.25}}))
	must(t, engine.RaiseAlert(ctx, builtin.Fire, mcptt.AlertOptions{}))
	must(t, engine.CancelAlert(ctx, builtin.Fire, ""))
	a := b.awaitAlarm("Emergency alert", true)
	if a.UserName != "Engine 1" || a.ChannelName != "Fire" || a.Place != "51.5000, -0.2500" || a.Acknowledged {
		t.Errorf("the alarm is %+v", a)
	}
	b.send(command{Op: opAcknowledge, Alarm: a.ID})
	b.await("no alarm", func() bool { return len(b.view.Alarms) == 0 })

	// One that is acknowledged stays until it is over.
	_, err := engine.CallGroup(ctx, builtin.Fire, mcptt.CallOptions{Level: mcptt.LevelEmergency, Alert: true})
	must(t, err)
	a = b.awaitAlarm("Emergency and alert", false)
	b.send(command{Op: opAcknowledge, Alarm: a.ID})
	b.await("quiet", func() bool { return b.view.Alarms[0].Acknowledged && b.channel(fire).Level == "emergency" })
	b.send(command{Op: opEndAlarm, Alarm: a.ID})
	b.await("the end", func() bool { return len(b.view.Alarms) == 0 && b.channel(fire).Level == "normal" })

	// The dispatcher's own.
	b.send(command{Op: opEmergency, Channel: fire})
	a = b.awaitAlarm("Emergency", false)
	b.send(command{Op: opEndAlarm, Alarm: a.ID})
	b.await("the end of its own", func() bool { return len(b.view.Alarms) == 0 && !b.view.InEmergency })
}

func TestAnEmergencyEndsAnothersPeril(t *testing.T) {
	_, b, engine := setUp(t)
	_, err := engine.CallGroup(t.Context(), builtin.Fire, mcptt.CallOptions{Level: mcptt.LevelImminentPeril})
	must(t, err)
	b.awaitAlarm("Imminent peril", false)
	b.send(command{Op: opEmergency, Channel: fire})
	b.await("the end of the peril", func() bool {
		return len(b.view.Alarms) == 2 && b.view.Alarms[0].Over && b.view.Alarms[1].Title == "Emergency" && !b.view.Alarms[1].Over
	})
}

func TestRegroupAndSplit(t *testing.T) {
	network, b, engine := setUp(t)
	b.send(command{Op: opRegroup, Groups: []mcptt.GroupID{builtin.Fire, builtin.Police}})
	b.await("the regroup", func() bool {
		return b.channel(fire).RegroupedWith == "Police" && b.channel(police).RegroupedWith == "Fire"
	})
	patrol := harness.NewRadio(t, network.Config(builtin.Patrol7), builtin.Police)
	release := patrol.Hold(builtin.Police, harness.Speech(1))
	b.await("the talker on both", func() bool { return b.channel(fire).Talkers == "Patrol 7" && b.channel(police).Talkers == "Patrol 7" })
	if e := engine.AwaitFloor(mcptt.FloorTaken); e.Talker.User != builtin.Patrol7 {
		t.Errorf("Fire hears %v", e.Talker)
	}
	release()
	b.send(command{Op: opSplit, Channel: police})
	b.await("the split", func() bool { return b.channel(fire).Regroup+b.channel(police).Regroup == "" })
}

func TestPrivateCall(t *testing.T) {
	_, b, engine := setUp(t)
	answered, caller := make(chan error, 1), channelID{Peer: builtin.Engine1}
	go func() {
		_, err := engine.CallUser(t.Context(), builtin.Dispatch, mcptt.CallOptions{Commencement: mcptt.CommenceManual})
		answered <- err
	}()
	b.await("ringing", func() bool { return b.channel(caller).Ringing })
	b.send(command{Op: opJoin, Channel: caller})
	must(t, harness.Receive(t, answered))
	b.await("the call", func() bool { return b.channel(caller).InCall })
	b.send(command{Op: opLeave, Channel: caller})
	b.await("its end", func() bool { return b.channel(caller).Name == "" })
}

func TestConnectionState(t *testing.T) {
	network, b, _ := setUp(t)
	mend := network.Inject(mcptttest.Fault{Match: mcptttest.SIP("REGISTER"), Status: 503})
	network.Restart()
	b.await("the fault", func() bool { return b.view.Connection == "recovering" && b.view.Fault != "" })
	b.send(command{Op: opPress, Channel: fire, Press: 1})
	b.await("the refusal", func() bool { return strings.HasPrefix(b.view.Press.Failure, "Not connected") })
	mend()
	b.await("recovery", func() bool { return b.view.Connection == "ready" && b.view.Fault == "" && b.channel(fire).Affiliated })
}

func TestTheBuiltInNetworkIsAlive(t *testing.T) {
	t.Parallel()
	out, _ := harness.Run(t, run, "-listen", "127.0.0.1:0")
	b := dial(t, out.Await(`Open http://(\S+)`))
	b.await("a talker", func() bool {
		return slices.ContainsFunc(b.view.Channels, func(c channelView) bool { return c.Talkers != "" })
	})
}

func TestEndingAnAlertThatNamesNobody(t *testing.T) {
	network, b, _ := setUp(t)
	peer := network.Peer(t)
	peer.Send(builtin.Dispatch, mcptttest.Message{Method: "MESSAGE", Body: []mcptttest.Part{{
		Type: "application/vnd.3gpp.mcptt-info+xml",
		Data: []byte(`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` +
			`<mcptt-calling-group-id><mcpttURI>` + builtin.Fire + `</mcpttURI></mcptt-calling-group-id>` +
			`<alert-ind><mcpttBoolean>true</mcpttBoolean></alert-ind></mcptt-Params></mcpttinfo>`),
	}}})
	b.send(command{Op: opEndAlarm, Alarm: b.awaitAlarm("Emergency alert", false).ID})
	b.await("the alarm to go", func() bool { return len(b.view.Alarms) == 0 })
	if sent := peer.Find(mcptttest.SIP("MESSAGE")); len(sent) > 0 {
		t.Errorf("the console sent %v, which would cancel its own alert", sent)
	}
}
