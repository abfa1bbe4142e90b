package recovery

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/internal/e2e/unit"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// restoringSteps follow service authorisation.
var restoringSteps = slices.Concat(unit.SIPSteps[2:], unit.OwnSteps)

// equipped starts a client that has one of each thing to restore, and that sees a restart at once.
func equipped(t *testing.T) *unit.Unit {
	o := unit.Options()
	o.Transport = mcptt.TransportTCP
	n := rig.NewNetwork(t, o)
	u := &unit.Unit{Radio: rig.Start(t, unit.Unwatchful(n, rig.Engine1)), T: t, Net: n}
	u.Equip(rig.Commander, rig.Dispatch)
	u.Establish()
	u.Join(rig.Chat, rig.Fire)
	return u
}

func TestReadyComesLast(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		u := equipped(t)
		peer := u.Net.Peer(t)
		for _, at := range restoringSteps {
			hold := peer.Hold(at.Match)
			u.Net.Restart()
			u.AwaitState(mcptt.StateRecovering)
			held := hold.Next()
			// The steps beside the held one get time to end, which must not be enough.
			patience, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
			rig.Is(t, u.WaitReady(patience), context.DeadlineExceeded)
			cancel()
			_, err := u.CallGroup(rig.Context(t), rig.Fire, mcptt.CallOptions{})
			if !errors.Is(err, mcptt.ErrNotReady) || u.State() != mcptt.StateRecovering {
				t.Fatalf("before %s the client is %v, and a call gives %v", at.Name, u.State(), err)
			}
			hold.Release()
			held.Forward()
			u.AwaitState(mcptt.StateReady)
			// The server counts the call only when the client's Acknowledge has come, which nothing answers.
			withoutCall := *u
			withoutCall.Chat = nil
			if rig.Check(t, withoutCall.Lacks()); u.Chat.State() != mcptt.CallActive {
				t.Fatalf("the client is ready, and its call %v", u.Chat.State())
			}
			u.Mended()
		}
	})
}

// Halfway through a recovery the client lacks things, such as an alias, that it is still owed.
func TestAFaultDuringRecoveryLosesNothing(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		u := equipped(t)
		peer := u.Net.Peer(t)
		for _, at := range restoringSteps {
			t.Log("at", at.Name)
			hold := peer.Hold(at.Match)
			for range 2 {
				u.Net.Restart()
				hold.Next()
			}
			u.Net.Restart()
			hold.Release()
			u.Mended()
		}
	})
}

// rejoining has a unit rejoin its chat, and returns its new session and the REFER, which is held.
func rejoining(u *unit.Unit) (session, refer *mcptttest.Request) {
	peer := u.Net.Peer(u.T)
	refers := peer.Hold(unit.SIP("REFER"))
	defer refers.Release()
	u.NetworkChanged()
	return peer.Expect(unit.SIP("INVITE")), refers.Next()
}

// A Connect makes the call active before the REFER has its answer.
func TestACallOutlivesAFaultAtTheEndOfItsRejoining(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		u := equipped(t)
		session, _ := rejoining(u)
		session.SendFloor(&floor.Connect{WantAck: true, SessionType: floor.ChatSession, SessionID: "sip:call-1@example.org", Group: rig.Chat})
		unit.Eventually(t, func(context.Context) error {
			if state := u.Chat.State(); state != mcptt.CallActive {
				return fmt.Errorf("the call is %v", state)
			}
			return nil
		})
		u.NetworkChanged()
		u.Mended()
	})
}

// What would only interrupt an active call must not end one that is being rejoined.
func TestACallOutlivesAnInterruptionOfItsRejoining(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		u := equipped(t)
		session, refer := rejoining(u)
		refer.Answer(rig.Accepted())
		session.SendFloor(&floor.Disconnect{WantAck: true, Cause: floor.Some(floor.DisconnectBearerFailedCallContinues)})
		u.Mended()
	})
}

func TestACallOutlivesAnotherThatCrossesItsRejoining(t *testing.T) {
	t.Parallel()
	connect := &floor.Connect{WantAck: true, SessionType: floor.PrearrangedSession, SessionID: "sip:call-1@example.org", Group: rig.Fire, Inviter: rig.Medic2}
	rig.Run(t, "before the REFER is answered", func(t *testing.T) {
		u := equipped(t)
		session, refer := rejoining(u)
		session.SendFloor(connect)
		u.CallEvents.Until(func(e mcptt.CallEvent) bool { return e.Call.Group() == rig.Fire })
		refer.Answer(rig.Accepted())
		u.Mended()
	})
	rig.Run(t, "after", func(t *testing.T) {
		u := equipped(t)
		session, refer := rejoining(u)
		refer.Answer(rig.Accepted())
		u.Net.Peer(t).Send(rig.Engine1, rig.Message("OPTIONS", nil)).Response() // a round trip, by which the answer has come
		session.SendFloor(connect)
		u.Mended()
	})
}

// A call that was active and is being rejoined must not be left without an owner.
func TestACallInterruptedBeforeItsREFERIsAnswered(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		u := equipped(t)
		session, rejoin := rejoining(u)
		rejoin.Forward()
		u.Mended()
		rig.Check(t, u.Chat.Hangup(rig.Context(t)))
		refers := u.Net.Peer(t).Hold(unit.SIP("REFER"))
		dialled := rig.LaterErr(func() (err error) {
			u.Chat, err = u.CallGroup(rig.Context(t), rig.Chat, mcptt.CallOptions{})
			return err
		})
		refer := refers.Next()
		refers.Release()
		session.SendFloor(&floor.Connect{WantAck: true, SessionType: floor.ChatSession, SessionID: "sip:call-1@example.org", Group: rig.Chat})
		session.SendFloor(&floor.Disconnect{WantAck: true, Cause: floor.Some(floor.DisconnectBearerFailedCallContinues)})
		rig.Check(t, dialled())
		refer.Answer(rig.Accepted())
		u.Mended()
	})
}

func TestPermanentFaults(t *testing.T) {
	t.Parallel()
	start := func(t *testing.T, n *mcptttest.Network, change func(*mcptt.Config)) error {
		cfg := unit.Unwatchful(n, rig.Engine1)
		cfg.Retry.AtStart = true
		change(&cfg)
		ctx, r := rig.Context(t), rig.New(t, cfg)
		err := r.Start(ctx)
		if e := r.AwaitState(mcptt.StateStopped); ctx.Err() != nil || !errors.Is(e.Err, err) {
			t.Fatalf("Start gave %v, and the event %v", err, e.Err)
		}
		return err
	}
	rig.Run(t, "wrong password", func(t *testing.T) {
		n := rig.NewNetwork(t, unit.Options())
		transcript := n.Record()
		rig.Is(t, start(t, n, func(cfg *mcptt.Config) { cfg.Login = idm.Password(rig.Engine1, "guess") }), idm.ErrCredentials)
		if tries := transcript.Find(mcptttest.HTTP("POST", "guess")); len(tries) != 1 {
			t.Errorf("the password was tried %d times", len(tries))
		}
	})
	rig.Run(t, "wrong SIP password", func(t *testing.T) {
		n := rig.NewNetwork(t, unit.Options())
		transcript := n.Record()
		err := start(t, n, func(cfg *mcptt.Config) { cfg.SIP.Password = "guess" })
		unit.IsFault(t, err, mcptt.StepRegistration, 403)
		if tries := transcript.Find(unit.SIP("REGISTER", ": 1 REGISTER")); len(tries) != 3 {
			t.Errorf("the password was tried %d times", len(tries))
		}
	})
	rig.Run(t, "a refusal with Retry-After passes", func(t *testing.T) {
		n := rig.NewNetwork(t, unit.Options())
		n.Inject(mcptttest.Fault{Match: unit.SIP("REGISTER"), Times: 3, Status: 403, RetryAfter: time.Second})
		cfg := unit.Unwatchful(n, rig.Engine1)
		cfg.Retry.AtStart = true
		rig.Start(t, cfg)
	})
	rig.Run(t, "a refused token is permanent only at the eighth attempt", func(t *testing.T) {
		n := rig.NewNetwork(t, unit.Options())
		const perAttempt = 2 // the second has a new token
		refusal := mcptttest.Fault{Match: unit.SIP("PUBLISH"), Times: 8 * perAttempt, Status: 403, Warning: "101 service authorisation failed"}
		n.Inject(refusal)
		unit.IsFault(t, start(t, n, func(*mcptt.Config) {}), mcptt.StepAuthorisation, 403)
		refusal.Times -= perAttempt
		n.Inject(refusal)
		cfg := unit.Unwatchful(n, rig.Engine1)
		cfg.Retry.AtStart = true
		rig.Start(t, cfg)
	})
	rig.Run(t, "revoked user", func(t *testing.T) {
		n := rig.NewNetwork(t, unit.Options())
		u := unit.Join(t, n, rig.Start(t, unit.Unwatchful(n, rig.Medic2)), rig.Chat)
		rig.Check(t, n.RemoveUser(rig.Medic2))
		if err := unit.Stopped(t, u.Radio); !errors.Is(err, idm.ErrDenied) && !errors.Is(err, idm.ErrCredentials) {
			t.Errorf("the reason is %v", err)
		}
		<-u.Chat.Done()
	})
}

func TestRetry(t *testing.T) {
	t.Parallel()
	refuse := func(n *mcptttest.Network, times int, after time.Duration) (stop func()) {
		return n.Inject(mcptttest.Fault{Match: unit.SIP("REGISTER"), Times: times, Status: 503, RetryAfter: after})
	}
	rig.Run(t, "only AtStart has Start try again, and it tells of each fault", func(t *testing.T) {
		n := rig.NewNetwork(t, unit.Options())
		refuse(n, 4, 0)
		cfg := unit.Unwatchful(n, rig.Engine1)
		unit.IsFault(t, rig.New(t, cfg).Start(rig.Context(t)), mcptt.StepRegistration, 503)
		cfg.Retry.AtStart = true
		r := rig.Start(t, cfg)
		r.StateEvents.Next()
		for range 3 {
			unit.IsFault(t, r.StateEvents.Next().Err, mcptt.StepRegistration, 503)
		}
		if e := r.StateEvents.Next(); e.State != mcptt.StateReady {
			t.Errorf("got %v", e)
		}
	})
	rig.Run(t, "Retry-After is obeyed, until the context ends or the network changes", func(t *testing.T) {
		n := rig.NewNetwork(t, unit.Options())
		refuse(n, 2, time.Hour)
		cfg := unit.Unwatchful(n, rig.Engine1)
		cfg.Retry.AtStart = true
		r := rig.New(t, cfg)
		failure := func(e mcptt.StateEvent) bool { return e.State == mcptt.StateStarting && e.Err != nil }
		ctx, cancel := context.WithCancel(rig.Context(t))
		outcome := unit.Background(t, func(context.Context) error { return r.Start(ctx) })
		r.StateEvents.Until(failure)
		time.AfterFunc(20*cfg.Retry.MinDelay, cancel) // a client that had not obeyed would use up the refusals, and start
		err := outcome()
		rig.Is(t, err, context.Canceled)
		unit.IsFault(t, err, mcptt.StepRegistration, 503)

		outcome = unit.Background(t, r.Start)
		r.StateEvents.Until(failure)
		r.NetworkChanged()
		rig.Check(t, outcome())
	})
}

func TestSilentRestartIsFound(t *testing.T) {
	t.Parallel()
	rig.Run(t, "by a listener", func(t *testing.T) {
		n := rig.NewNetwork(t, unit.Options())
		for _, byRegister := range []bool{false, true} {
			cfg := unit.Brisk(n, rig.Medic2)
			cfg.Compatibility.AuthoriseByRegister = byRegister
			u := unit.Join(t, n, rig.Start(t, cfg), rig.Chat)
			n.RestartServer()
			u.AwaitState(mcptt.StateRecovering)
			u.Mended()
			u.Close()
		}
	})
	rig.Run(t, "by a request", func(t *testing.T) {
		n := rig.NewNetwork(t, unit.Options())
		u := unit.Join(t, n, rig.Start(t, unit.Unwatchful(n, rig.Engine1)), rig.Chat)
		n.RestartServer()
		_, err := u.Settings().Get(rig.Context(t))
		if e, _ := errors.AsType[*mcptt.Error](err); !errors.Is(err, mcptt.ErrNotReady) || e.Status != 404 || e.Warning != 141 {
			t.Errorf("got %v, want 404 with warning 141", err)
		}
		u.Mended()
	})
	rig.Run(t, "by a request that the SIP core refuses", func(t *testing.T) {
		n := rig.NewNetwork(t, unit.Options())
		u := unit.Join(t, n, rig.Start(t, unit.Unwatchful(n, rig.Engine1)), rig.Chat)
		n.Deregister(rig.Engine1, true)
		_, err := u.Settings().Get(rig.Context(t))
		unit.IsFault(t, err, mcptt.StepWatch, 403)
		u.Mended()
	})
	rig.Run(t, "by a press", func(t *testing.T) {
		n := rig.NewNetwork(t, unit.Options())
		u := unit.Join(t, n, rig.Start(t, unit.Unwatchful(n, rig.Engine1)), rig.Chat)
		n.RestartServer()
		_, err := u.Chat.Talk(rig.Context(t), mcptt.TalkOptions{})
		rig.Is(t, err, mcptt.ErrFloorTimeout)
		u.Mended()
	})
}

func TestABusyServerKeepsItsCalls(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		n := rig.NewNetwork(t, unit.Options())
		u := unit.Join(t, n, rig.Start(t, unit.Brisk(n, rig.Engine1)), rig.Chat)
		peer, check := n.Peer(t), unit.SIP("PUBLISH", "Event: poc-settings")
		hold := peer.Hold(check)
		for range 3 {
			hold.Next().Answer(mcptttest.Message{Status: 503})
		}
		hold.Next().Pass()
		unit.StayedReady(t, u.Radio)
		rig.Check(t, u.Lacks())
	})
}

func TestAnOldPressIsNeverReplayed(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		n := rig.NewNetwork(t, unit.Options())
		dispatch := unit.Join(t, n, rig.Start(t, unit.Unwatchful(n, rig.Dispatch)), rig.Chat)
		u := &unit.Unit{Radio: rig.Start(t, unit.Unwatchful(n, rig.Engine1), rig.Chat), T: t, Net: n, WantedGroups: []mcptt.GroupID{rig.Chat}}
		peer, request := n.Peer(t), mcptttest.Floor(floor.TypeRequest).Of(rig.Engine1)
		press := func(ctx context.Context) error {
			_, err := u.Chat.Talk(ctx, mcptt.TalkOptions{})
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
			u.Mended()
			dispatch.Reaches(u)
			if asked := slices.Concat(after.Find(request), after.Find(unit.SIP("INVITE", "mc_implicit_request"))); len(asked) > 0 {
				t.Fatalf("the floor was asked for again: %v", asked)
			}
		}

		// Granted, by the request that made the call.
		var err error
		u.Chat, err = u.CallGroup(rig.Context(t), rig.Chat, mcptt.CallOptions{RequestFloor: true})
		rig.Check(t, err)
		talk, err := u.Chat.Talk(rig.Context(t), mcptt.TalkOptions{})
		rig.Check(t, err)
		cut(func() error {
			<-talk.Done()
			return talk.WriteFrame(rig.Speech(0, 1)[0])
		})

		// Queued.
		other, err := dispatch.Chat.Talk(rig.Context(t), mcptt.TalkOptions{})
		rig.Check(t, err)
		outcome := unit.Background(t, press)
		u.AwaitFloor(mcptt.FloorQueued)
		cut(func() error {
			defer other.Close()
			return outcome()
		})

		// Unanswered, and then made while the client recovers.
		hold, register := peer.Hold(request), peer.Hold(unit.SIP("REGISTER"))
		outcome = unit.Background(t, press)
		hold.Next()
		cut(func() error {
			defer hold.Release()
			defer register.Release()
			err := outcome()
			rig.Is(t, press(rig.Context(t)), mcptt.ErrNotReady)
			return err
		})
	})
}
