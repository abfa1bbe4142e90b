package calls

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func roles(r map[mcptt.UserID]mcptttest.Role) networkOption {
	return func(o *mcptttest.Options) { o.Groups[0].Roles = r }
}

var dispatcher = roles(map[mcptt.UserID]mcptttest.Role{dispatch: {Priority: 250}, medic2: {Priority: 5}})

// queue has a user press while another talks, and returns the wait for the floor and the place in the queue.
func (s *scene) queue(ctx context.Context, r *rig.Radio, call *mcptt.Call, priority uint8) (func() (*mcptt.Talk, error), int) {
	s.t.Helper()
	wait := later(func() (*mcptt.Talk, error) { return call.Talk(ctx, mcptt.TalkOptions{Priority: priority}) })
	return wait, r.AwaitFloor(mcptt.FloorQueued).Position
}

func cause[E error](s *scene, err error) E {
	s.t.Helper()
	e, ok := errors.AsType[E](err)
	if !ok {
		s.t.Fatalf("the error is %v, want a %T", err, e)
	}
	return e
}

func TestQueue(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene) {
		a, b, c := s.radio(engine1), s.radio(dispatch), s.radio(medic2)
		calls := s.gather(a, b, c)
		talk := s.talk(calls[0], mcptt.TalkOptions{})
		equal(t, "the limit", talk.Limit(), 30*time.Second)
		s.fails(errOf(calls[0].Talk(s.ctx, mcptt.TalkOptions{})), mcptt.ErrAlreadyTalking)

		// A higher priority goes ahead, and a withdrawn request leaves.
		ctx, withdraw := context.WithCancel(s.ctx)
		low, place := s.queue(ctx, b, calls[1], 0)
		equal(t, "the first place", place, 1)
		high, place := s.queue(s.ctx, c, calls[2], 5)
		equal(t, "the place of a higher priority", place, 1)
		for place != 2 { // an unasked word on the earlier place may still be on its way
			var err error
			place, err = calls[1].QueuePosition(s.ctx)
			s.check(err)
		}
		equal(t, "the floor", calls[1].Floor().State, mcptt.FloorQueued)
		withdraw()
		s.fails(errOf(low()), context.Canceled)
		s.check(talk.Close())
		talk, err := high()
		s.check(err)

		// Only a dispatcher clears the queue.
		cleared, _ := s.queue(s.ctx, a, calls[0], 0)
		s.fails(calls[2].ClearQueue(s.ctx), mcptt.ErrNotAuthorised)
		s.check(calls[1].ClearQueue(s.ctx, engine1))
		equal(t, "who cleared it", cause[*mcptt.DeniedError](s, errOf(cleared())).By, dispatch)
		impatient := errOf(calls[0].Talk(s.ctx, mcptt.TalkOptions{NoQueue: true}))
		equal(t, "the cause", cause[*mcptt.DeniedError](s, impatient).Cause, floor.DenyAnotherHasPermission)
		s.check(talk.Close())
	}, keyless, dispatcher)
}

func TestPreemption(t *testing.T) {
	s := stage(t, keyless, dispatcher, func(o *mcptttest.Options) { o.Floor.Acknowledged = true })
	a, b := s.radio(engine1), s.radio(dispatch)
	calls := s.gather(a, b)
	talk := s.talk(calls[0], mcptt.TalkOptions{Priority: 255}) // which is more than it may have
	urgent := s.talk(calls[1], mcptt.TalkOptions{Priority: 250})
	s.done(talk.Done())
	equal(t, "the cause", cause[*mcptt.RevokedError](s, talk.WriteFrame(rig.Speech(0, 1)[0])).Cause, floor.RevokePreempted)
	equal(t, "the event's cause", cause[*mcptt.RevokedError](s, a.AwaitFloor(mcptt.FloorRevoked).Err).Cause, floor.RevokePreempted)
	equal(t, "the talker", a.AwaitFloor(mcptt.FloorTaken).Talker.User, dispatch)
	s.check(urgent.Close())
	for _, acked := range []floor.Type{floor.TypeGranted, floor.TypeTaken, floor.TypeIdle} {
		s.Expect(mcptttest.Floor(floor.TypeAck).Where(func(m mcptttest.Message) bool {
			ack, ok := m.Floor.(*floor.Ack)
			return ok && ack.Of == acked
		}))
	}
}

func TestTalkLimit(t *testing.T) {
	s := stage(t, keyless, func(o *mcptttest.Options) { o.Floor.TalkLimit = time.Second })
	a, b := s.radio(engine1), s.radio(dispatch)
	err := s.gather(a, b)[0].Say(s.ctx, rig.Reader(rig.Speech(1, 3000)), mcptt.TalkOptions{})
	equal(t, "the cause", cause[*mcptt.RevokedError](s, err).Cause, floor.RevokeTooLong)
	equal(t, "the talker of the burst that was cut", b.Bursts.Next().Talker.User, engine1)
}

func TestTwoTalkers(t *testing.T) {
	t.Parallel()
	for name, row := range map[string]struct {
		option   networkOption
		priority uint8
	}{
		"dual-floor": {func(o *mcptttest.Options) { dispatcher(o); o.Floor.Dual = true }, 250},
		"multi-talker": {func(o *mcptttest.Options) {
			o.Groups[0].MaxTalkers, o.Groups[0].Roles = 2, map[mcptt.UserID]mcptttest.Role{engine1: {MultiTalker: true}, dispatch: {MultiTalker: true}}
		}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			s := stage(t, row.option)
			a, b, c := s.radio(engine1), s.radio(dispatch), s.radio(medic2)
			calls := s.gather(a, b, c)
			first, second := s.talk(calls[0], mcptt.TalkOptions{}), s.talk(calls[1], mcptt.TalkOptions{Priority: row.priority})
			c.FloorEvents.Until(func(e mcptt.FloorEvent) bool { return len(e.Talkers) == 2 })
			one, two := rig.Speech(1, 4), rig.Speech(2, 4)
			for i := range one {
				s.check(first.WriteFrame(one[i]))
				s.check(second.WriteFrame(two[i]))
			}
			s.check(second.Close())
			c.Hears(dispatch, two)
			equal(t, "the first talker's floor", calls[0].Floor().State, mcptt.FloorGranted)
			s.check(first.Close())
			c.Hears(engine1, one)
			c.AwaitFloor(mcptt.FloorIdle)
		})
	}
}

func TestReceiveOnlyAliasAndMute(t *testing.T) {
	s := stage(t, keyless, roles(map[mcptt.UserID]mcptttest.Role{medic2: {ReceiveOnly: true}}))
	a, c := s.radio(engine1), s.radio(medic2)
	s.check(a.ActivateAlias(s.ctx, commander))
	call := s.must(a.CallGroup(s.ctx, fire, mcptt.CallOptions{Alias: commander}))
	listener := s.entered(c)
	equal(t, "the caller's alias", listener.Info().PeerAlias, commander)
	denied := errOf(listener.Talk(s.ctx, mcptt.TalkOptions{}))
	equal(t, "the cause", cause[*mcptt.DeniedError](s, denied).Cause, floor.DenyReceiveOnly)

	frames, shown := rig.Speech(100, 2), mcptt.Talker{User: engine1, Alias: commander}
	rig.Say(t, call, frames)
	equal(t, "the burst's talker", c.Hears(engine1, frames).Talker, shown)
	equal(t, "the floor's talker", c.AwaitFloor(mcptt.FloorTaken).Talker, shown)
	c.AwaitFloor(mcptt.FloorIdle)

	// A refused press shows that the server has read what was sent before it.
	mute := func(muted bool) {
		s.check(listener.Mute(muted))
		equal(t, "the cause", cause[*mcptt.DeniedError](s, errOf(listener.Talk(s.ctx, mcptt.TalkOptions{}))).Cause, floor.DenyReceiveOnly)
	}
	mute(true)
	s.speak(engine1, call)
	c.AwaitFloor(mcptt.FloorTaken)
	c.AwaitFloor(mcptt.FloorIdle)
	mute(false)
	s.speak(engine1, call, c)
}
