package speech

import (
	"context"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func roles(r map[mcptt.UserID]mcptttest.Role) rig.NetworkOption {
	return func(o *mcptttest.Options) { o.Groups[0].Roles = r }
}

var dispatcher = roles(map[mcptt.UserID]mcptttest.Role{rig.Dispatch: {Priority: 250}, rig.Medic2: {Priority: 5}})

// queue has a user press while another talks, and returns the wait for the floor and the place in the queue.
func queue(ctx context.Context, s *rig.Scene, r *rig.Radio, call *mcptt.Call, priority uint8) (func() (*mcptt.Talk, error), int) {
	s.T.Helper()
	wait := rig.Later(func() (*mcptt.Talk, error) { return call.Talk(ctx, mcptt.TalkOptions{Priority: priority}) })
	return wait, r.AwaitFloor(mcptt.FloorQueued).Position
}

func TestQueue(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b, c := s.Radio(rig.Engine1), s.Radio(rig.Dispatch), s.Radio(rig.Medic2)
		calls := s.Gather(a, b, c)
		talk := s.Talk(calls[0], mcptt.TalkOptions{})
		rig.Equal(t, "the limit", talk.Limit(), 30*time.Second)
		s.Fails(rig.ErrOf(calls[0].Talk(s.Ctx, mcptt.TalkOptions{})), mcptt.ErrAlreadyTalking)

		// A higher priority goes ahead, and a withdrawn request leaves.
		ctx, withdraw := context.WithCancel(s.Ctx)
		low, place := queue(ctx, s, b, calls[1], 0)
		rig.Equal(t, "the first place", place, 1)
		high, place := queue(s.Ctx, s, c, calls[2], 5)
		rig.Equal(t, "the place of a higher priority", place, 1)
		for place != 2 { // an unasked word on the earlier place may still be on its way
			var err error
			place, err = calls[1].QueuePosition(s.Ctx)
			s.Check(err)
		}
		rig.Equal(t, "the floor", calls[1].Floor().State, mcptt.FloorQueued)
		withdraw()
		s.Fails(rig.ErrOf(low()), context.Canceled)
		s.Check(talk.Close())
		talk, err := high()
		s.Check(err)

		// Only a dispatcher clears the queue.
		cleared, _ := queue(s.Ctx, s, a, calls[0], 0)
		s.Fails(calls[2].ClearQueue(s.Ctx), mcptt.ErrNotAuthorised)
		s.Check(calls[1].ClearQueue(s.Ctx, rig.Engine1))
		rig.Equal(t, "who cleared it", rig.Cause[*mcptt.DeniedError](s, rig.ErrOf(cleared())).By, rig.Dispatch)
		impatient := rig.ErrOf(calls[0].Talk(s.Ctx, mcptt.TalkOptions{NoQueue: true}))
		rig.Equal(t, "the cause", rig.Cause[*mcptt.DeniedError](s, impatient).Cause, floor.DenyAnotherHasPermission)
		s.Check(talk.Close())
	}, rig.Keyless, dispatcher)
}

func TestPreemption(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless, dispatcher, func(o *mcptttest.Options) { o.Floor.Acknowledged = true })
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		calls := s.Gather(a, b)
		talk := s.Talk(calls[0], mcptt.TalkOptions{Priority: 255}) // which is more than it may have
		urgent := s.Talk(calls[1], mcptt.TalkOptions{Priority: 250})
		s.Done(talk.Done())
		rig.Equal(t, "the cause", rig.Cause[*mcptt.RevokedError](s, talk.WriteFrame(rig.Speech(0, 1)[0])).Cause, floor.RevokePreempted)
		rig.Equal(t, "the event's cause", rig.Cause[*mcptt.RevokedError](s, a.AwaitFloor(mcptt.FloorRevoked).Err).Cause, floor.RevokePreempted)
		rig.Equal(t, "the talker", a.AwaitFloor(mcptt.FloorTaken).Talker.User, rig.Dispatch)
		s.Check(urgent.Close())
		for _, acked := range []floor.Type{floor.TypeGranted, floor.TypeTaken, floor.TypeIdle} {
			s.Expect(mcptttest.Floor(floor.TypeAck).Where(func(m mcptttest.Message) bool {
				ack, ok := m.Floor.(*floor.Ack)
				return ok && ack.Of == acked
			}))
		}
	})
}

func TestTalkLimit(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless, func(o *mcptttest.Options) { o.Floor.TalkLimit = time.Second })
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		err := s.Gather(a, b)[0].Say(s.Ctx, audio.FromSlice(rig.Speech(1, 3000)), mcptt.TalkOptions{})
		rig.Equal(t, "the cause", rig.Cause[*mcptt.RevokedError](s, err).Cause, floor.RevokeTooLong)
		rig.Equal(t, "the talker of the burst that was cut", b.Bursts.Next().Talker.User, rig.Engine1)
	})
}

func TestTwoTalkers(t *testing.T) {
	t.Parallel()
	for name, row := range map[string]struct {
		option   rig.NetworkOption
		priority uint8
	}{
		"dual-floor": {func(o *mcptttest.Options) { dispatcher(o); o.Floor.Dual = true }, 250},
		"multi-talker": {func(o *mcptttest.Options) {
			o.Groups[0].MaxTalkers, o.Groups[0].Roles = 2, map[mcptt.UserID]mcptttest.Role{rig.Engine1: {MultiTalker: true}, rig.Dispatch: {MultiTalker: true}}
		}, 0},
	} {
		rig.Run(t, name, func(t *testing.T) {
			s := rig.Stage(t, row.option)
			a, b, c := s.Radio(rig.Engine1), s.Radio(rig.Dispatch), s.Radio(rig.Medic2)
			calls := s.Gather(a, b, c)
			first, second := s.Talk(calls[0], mcptt.TalkOptions{}), s.Talk(calls[1], mcptt.TalkOptions{Priority: row.priority})
			c.FloorEvents.Until(func(e mcptt.FloorEvent) bool { return len(e.Talkers) == 2 })
			one, two := rig.Speech(1, 4), rig.Speech(2, 4)
			for i := range one {
				s.Check(first.WriteFrame(one[i]))
				s.Check(second.WriteFrame(two[i]))
			}
			s.Check(second.Close())
			c.Hears(rig.Dispatch, two)
			rig.Equal(t, "the first talker's floor", calls[0].Floor().State, mcptt.FloorGranted)
			s.Check(first.Close())
			c.Hears(rig.Engine1, one)
			c.AwaitFloor(mcptt.FloorIdle)
		})
	}
}

func TestReceiveOnlyAliasAndMute(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless, roles(map[mcptt.UserID]mcptttest.Role{rig.Medic2: {ReceiveOnly: true}}))
		a, c := s.Radio(rig.Engine1), s.Radio(rig.Medic2)
		s.Check(a.ActivateAlias(s.Ctx, rig.Commander))
		call := s.Must(a.CallGroup(s.Ctx, rig.Fire, mcptt.CallOptions{Alias: rig.Commander}))
		listener := s.Entered(c)
		rig.Equal(t, "the caller's alias", listener.Info().PeerAlias, rig.Commander)
		denied := rig.ErrOf(listener.Talk(s.Ctx, mcptt.TalkOptions{}))
		rig.Equal(t, "the cause", rig.Cause[*mcptt.DeniedError](s, denied).Cause, floor.DenyReceiveOnly)

		frames, shown := rig.Speech(100, 2), mcptt.Talker{User: rig.Engine1, Alias: rig.Commander}
		rig.Say(t, call, frames)
		rig.Equal(t, "the burst's talker", c.Hears(rig.Engine1, frames).Talker, shown)
		rig.Equal(t, "the floor's talker", c.AwaitFloor(mcptt.FloorTaken).Talker, shown)
		c.AwaitFloor(mcptt.FloorIdle)

		// A refused press shows that the server has read what was sent before it.
		mute := func(muted bool) {
			s.Check(listener.Mute(muted))
			rig.Equal(t, "the cause", rig.Cause[*mcptt.DeniedError](s, rig.ErrOf(listener.Talk(s.Ctx, mcptt.TalkOptions{}))).Cause, floor.DenyReceiveOnly)
		}
		mute(true)
		s.Speak(rig.Engine1, call)
		c.AwaitFloor(mcptt.FloorTaken)
		c.AwaitFloor(mcptt.FloorIdle)
		mute(false)
		s.Speak(rig.Engine1, call, c)
	})
}
