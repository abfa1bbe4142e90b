package recovery

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestReadyComesLast(t *testing.T) {
	t.Parallel()
	o := options()
	o.Transport = mcptt.TCP
	n := mcptttest.New(t, o)
	u := &unit{Radio: rig.Start(t, unwatchful(n, rig.Engine1)), t: t, net: n}
	u.equip(commander, rig.Dispatch)
	u.establish()
	u.join(rig.Chat, rig.Fire)

	peer := n.Peer(t)
	for _, at := range slices.Concat(sipSteps[2:], ownSteps) {
		hold := peer.Hold(at.match)
		n.Restart()
		u.AwaitState(mcptt.Recovering)
		held := hold.Next()
		_, err := u.CallGroup(rig.Context(t), rig.Fire, mcptt.CallOptions{})
		if !errors.Is(err, mcptt.ErrNotReady) || u.State() != mcptt.Recovering {
			t.Fatalf("before %s the client is %v, and a call gives %v", at.name, u.State(), err)
		}
		hold.Release()
		held.Forward()
		u.AwaitState(mcptt.Ready)
		// The server counts the call only when the client's Acknowledge has come, which nothing answers.
		withoutCall := *u
		withoutCall.chat = nil
		if rig.Check(t, withoutCall.lacks()); u.chat.State() != mcptt.CallActive {
			t.Fatalf("the client is ready, and its call %v", u.chat.State())
		}
		u.mended()
	}
}

func TestPermanentFaults(t *testing.T) {
	t.Parallel()
	n := mcptttest.New(t, options())
	start := func(t *testing.T, change func(*mcptt.Config)) error {
		cfg := unwatchful(n, rig.Engine1)
		cfg.Retry.AtStart = true
		change(&cfg)
		ctx, r := rig.Context(t), rig.New(t, cfg)
		err := r.Start(ctx)
		if e := r.AwaitState(mcptt.Stopped); ctx.Err() != nil || !errors.Is(e.Err, err) {
			t.Fatalf("Start gave %v, and the event %v", err, e.Err)
		}
		return err
	}
	t.Run("wrong password", func(t *testing.T) {
		transcript := n.Record()
		is(t, start(t, func(cfg *mcptt.Config) { cfg.Login = idm.Password(rig.Engine1, "guess") }), idm.ErrCredentials)
		if tries := transcript.Find(mcptttest.HTTP("POST", "guess")); len(tries) != 1 {
			t.Errorf("the password was tried %d times", len(tries))
		}
	})
	t.Run("wrong SIP password", func(t *testing.T) {
		transcript := n.Record()
		err := start(t, func(cfg *mcptt.Config) { cfg.SIP.Password = "guess" })
		isFault(t, err, mcptt.StepRegistration, 403)
		if tries := transcript.Find(sip("REGISTER", ": 1 REGISTER")); len(tries) != 3 {
			t.Errorf("the password was tried %d times", len(tries))
		}
	})
	t.Run("a refusal with Retry-After passes", func(t *testing.T) {
		n.Inject(mcptttest.Fault{Match: sip("REGISTER"), Times: 3, Status: 403, RetryAfter: time.Second})
		cfg := unwatchful(n, rig.Engine1)
		cfg.Retry.AtStart = true
		rig.Start(t, cfg)
	})
	t.Run("revoked user", func(t *testing.T) {
		u := join(t, n, rig.Start(t, unwatchful(n, rig.Medic2)), rig.Chat)
		rig.Check(t, n.RemoveUser(rig.Medic2))
		if err := stopped(t, u.Radio); !errors.Is(err, idm.ErrDenied) && !errors.Is(err, idm.ErrCredentials) {
			t.Errorf("the reason is %v", err)
		}
		<-u.chat.Done()
	})
}

func TestRetry(t *testing.T) {
	t.Parallel()
	n := mcptttest.New(t, options())
	refuse := func(times int, after time.Duration) (stop func()) {
		return n.Inject(mcptttest.Fault{Match: sip("REGISTER"), Times: times, Status: 503, RetryAfter: after})
	}
	t.Run("only AtStart has Start try again, and it tells of each fault", func(t *testing.T) {
		refuse(4, 0)
		cfg := unwatchful(n, rig.Engine1)
		isFault(t, rig.New(t, cfg).Start(rig.Context(t)), mcptt.StepRegistration, 503)
		cfg.Retry.AtStart = true
		r := rig.Start(t, cfg)
		r.StateEvents.Next()
		for range 3 {
			isFault(t, r.StateEvents.Next().Err, mcptt.StepRegistration, 503)
		}
		if e := r.StateEvents.Next(); e.State != mcptt.Ready {
			t.Errorf("got %v", e)
		}
	})
	t.Run("Retry-After is obeyed, until the context ends or the network changes", func(t *testing.T) {
		refuse(2, time.Hour)
		cfg := unwatchful(n, rig.Engine1)
		cfg.Retry.AtStart = true
		r := rig.New(t, cfg)
		failure := func(e mcptt.StateEvent) bool { return e.State == mcptt.Starting && e.Err != nil }
		ctx, cancel := context.WithCancel(rig.Context(t))
		outcome := background(t, func(context.Context) error { return r.Start(ctx) })
		r.StateEvents.Until(failure)
		time.AfterFunc(20*cfg.Retry.MinDelay, cancel) // a client that had not obeyed would use up the refusals, and start
		err := outcome()
		is(t, err, context.Canceled)
		isFault(t, err, mcptt.StepRegistration, 503)

		outcome = background(t, r.Start)
		r.StateEvents.Until(failure)
		r.NetworkChanged()
		rig.Check(t, outcome())
	})
}

func TestSilentRestartIsFound(t *testing.T) {
	t.Parallel()
	n := mcptttest.New(t, options())
	t.Run("by a listener", func(t *testing.T) {
		for _, byRegister := range []bool{false, true} {
			cfg := brisk(n, rig.Medic2)
			cfg.Compatibility.AuthoriseByRegister = byRegister
			u := join(t, n, rig.Start(t, cfg), rig.Chat)
			n.RestartServer()
			u.AwaitState(mcptt.Recovering)
			u.mended()
			u.Close()
		}
	})
	u := join(t, n, rig.Start(t, unwatchful(n, rig.Engine1)), rig.Chat)
	t.Run("by a request", func(t *testing.T) {
		u.t = t
		n.RestartServer()
		_, err := u.Settings().Get(rig.Context(t))
		if e, _ := errors.AsType[*mcptt.Error](err); !errors.Is(err, mcptt.ErrNotReady) || e.Status != 404 || e.Warning != 141 {
			t.Errorf("got %v, want 404 with warning 141", err)
		}
		u.mended()
	})
	t.Run("by a request that the SIP core refuses", func(t *testing.T) {
		u.t = t
		n.Deregister(rig.Engine1, true)
		_, err := u.Settings().Get(rig.Context(t))
		isFault(t, err, mcptt.StepWatch, 403)
		u.mended()
	})
	t.Run("by a press", func(t *testing.T) {
		u.t = t
		n.RestartServer()
		_, err := u.chat.Talk(rig.Context(t), mcptt.TalkOptions{})
		is(t, err, mcptt.ErrFloorTimeout)
		u.mended()
	})
}

func TestABusyServerKeepsItsCalls(t *testing.T) {
	t.Parallel()
	n := mcptttest.New(t, options())
	u := join(t, n, rig.Start(t, brisk(n, rig.Engine1)), rig.Chat)
	peer, check := n.Peer(t), sip("PUBLISH", "Event: poc-settings")
	hold := peer.Hold(check)
	for range 3 {
		hold.Next().Answer(mcptttest.Message{Status: 503})
	}
	hold.Next().Pass()
	stayedReady(t, u.Radio)
	rig.Check(t, u.lacks())
}

func TestAnOldPressIsNeverReplayed(t *testing.T) {
	t.Parallel()
	n := mcptttest.New(t, options())
	dispatch := join(t, n, rig.Start(t, unwatchful(n, rig.Dispatch)), rig.Chat)
	u := &unit{Radio: rig.Start(t, unwatchful(n, rig.Engine1), rig.Chat), t: t, net: n, groups: []mcptt.GroupID{rig.Chat}}
	peer, request := n.Peer(t), mcptttest.Floor(floor.TypeRequest).Of(rig.Engine1)
	press := func(ctx context.Context) error {
		_, err := u.chat.Talk(ctx, mcptt.TalkOptions{})
		return err
	}
	// cut mends a fault. That dispatch then gets the floor, and keeps it to the end, shows that engine1 has not taken it.
	cut := func(outcome func() error) {
		t.Helper()
		u.NetworkChanged()
		if outcome() == nil {
			t.Fatal("the press outlived the link")
		}
		after := n.Record()
		u.mended()
		dispatch.reaches(u)
		if asked := slices.Concat(after.Find(request), after.Find(sip("INVITE", "mc_implicit_request"))); len(asked) > 0 {
			t.Fatalf("the floor was asked for again: %v", asked)
		}
	}

	// Granted, by the request that made the call.
	var err error
	u.chat, err = u.CallGroup(rig.Context(t), rig.Chat, mcptt.CallOptions{RequestFloor: true})
	rig.Check(t, err)
	talk, err := u.chat.Talk(rig.Context(t), mcptt.TalkOptions{})
	rig.Check(t, err)
	cut(func() error {
		<-talk.Done()
		return talk.WriteFrame(rig.Speech(0, 1)[0])
	})

	// Queued.
	other, err := dispatch.chat.Talk(rig.Context(t), mcptt.TalkOptions{})
	rig.Check(t, err)
	outcome := background(t, press)
	u.AwaitFloor(mcptt.FloorQueued)
	cut(func() error {
		defer other.Close()
		return outcome()
	})

	// Unanswered, and then made while the client recovers.
	hold, register := peer.Hold(request), peer.Hold(sip("REGISTER"))
	outcome = background(t, press)
	hold.Next()
	cut(func() error {
		defer hold.Release()
		defer register.Release()
		err := outcome()
		is(t, press(rig.Context(t)), mcptt.ErrNotReady)
		return err
	})
}
