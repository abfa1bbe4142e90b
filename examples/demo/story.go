package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const (
	fire     = "sip:fire@example.org"
	engine1  = "sip:engine1@example.org"
	dispatch = "sip:dispatch@example.org"
	medic2   = "sip:medic2@example.org"
)

func networkOptions() mcptttest.Options {
	return mcptttest.Options{Groups: []mcptttest.Group{{ID: fire, Name: "Fire", Members: []mcptt.UserID{engine1, dispatch, medic2}}}}
}

// firstBurst has engine1 speak to dispatch, and returns what dispatch heard.
func (s *story) firstBurst(ctx context.Context, speech []audio.Frame) ([]audio.Frame, error) {
	for _, user := range []mcptt.UserID{engine1, dispatch} {
		r, err := s.start(ctx, user)
		if err != nil {
			return nil, err
		}
		if err := r.Affiliate(ctx, fire); err != nil {
			return nil, err
		}
	}
	call, err := s.radios[engine1].CallGroup(ctx, fire, mcptt.CallOptions{RequestFloor: true})
	if err != nil {
		return nil, err
	}
	talk, err := call.Talk(ctx, mcptt.TalkOptions{})
	if err != nil {
		return nil, err
	}
	if err := speak(ctx, talk, speech); err != nil {
		return nil, err
	}
	heard, err := receive(ctx, s.radios[dispatch].bursts)
	if err != nil {
		return nil, err
	}
	if !slices.Equal(heard, speech) {
		return nil, fmt.Errorf("dispatch heard %d frames that differ from the %d spoken", len(heard), len(speech))
	}
	if call.Info().Encrypted {
		s.tell("dispatch", "has exactly what was spoken; the server relayed it without decrypting it")
	} else {
		s.tell("dispatch", "has exactly what was spoken; it travelled in clear, since this network has no keys")
	}
	return heard, nil
}

// queueAndEmergency goes on with the call that firstBurst began.
func (s *story) queueAndEmergency(ctx context.Context, speech []audio.Frame) error {
	medic, err := s.start(ctx, medic2)
	if err != nil {
		return err
	}
	if _, err := medic.EstablishSession(ctx, mcptt.SessionOptions{}); err != nil {
		return err
	}
	s.tell("medic2", "has a pre-established session: its media paths are ready before any call")
	if err := medic.Affiliate(ctx, fire); err != nil {
		return err
	}
	if _, err := receive(ctx, medic.joined); err != nil { // the server brings a new member into the call
		return err
	}
	calls := map[mcptt.UserID]*mcptt.Call{}
	for user, r := range s.radios { // this returns the call that the radio is in
		if calls[user], err = r.CallGroup(ctx, fire, mcptt.CallOptions{}); err != nil {
			return err
		}
	}

	// Dispatch talks, so medic2's press waits in the queue.
	dispatching, err := calls[dispatch].Talk(ctx, mcptt.TalkOptions{})
	if err != nil {
		return err
	}
	granted, ended := make(chan struct{}), make(chan error, 1)
	go func() {
		talk, err := calls[medic2].Talk(ctx, mcptt.TalkOptions{})
		if close(granted); err == nil {
			err = speak(ctx, talk, slices.Repeat(speech, 10))
		}
		ended <- err
	}()
	if _, err := receive(ctx, medic.queued); err != nil {
		return err
	}
	second := speech[:min(len(speech), 50)]
	if err := speak(ctx, dispatching, second); err != nil {
		return err
	}

	// Medic2 has its turn, until engine1's emergency takes the floor.
	for _, step := range []<-chan struct{}{granted, s.radios[engine1].heardMedic} {
		if _, err := receive(ctx, step); err != nil {
			return err
		}
	}
	s.tell("engine1", "presses the emergency button")
	if err := calls[engine1].Raise(ctx, mcptt.LevelEmergency, mcptt.RaiseOptions{RequestFloor: true}); err != nil {
		return err
	}
	talk, err := calls[engine1].Talk(ctx, mcptt.TalkOptions{})
	if err != nil {
		return err
	}
	if err := speak(ctx, talk, second); err != nil {
		return err
	}
	if _, revoked := errors.AsType[*mcptt.RevokedError](<-ended); !revoked {
		return errors.New("medic2 was not cut off by the emergency")
	}
	return calls[engine1].Lower(ctx, mcptt.LowerOptions{})
}

// speak sends frames in real time, and lets go of the floor.
func speak(ctx context.Context, talk *mcptt.Talk, frames []audio.Frame) error {
	defer talk.Close()
	for _, f := range frames {
		if err := cmp.Or(ctx.Err(), talk.WriteFrame(f)); err != nil {
			return err
		}
	}
	return talk.Close()
}

func receive[T any](ctx context.Context, c <-chan T) (value T, err error) {
	select {
	case value = <-c:
	case <-ctx.Done():
		err = ctx.Err()
	}
	return value, err
}
