package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/examples/internal/program"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

// story is the radios, and the telling of what they do.
type story struct {
	config  func(mcptt.UserID) mcptt.Config
	verbose bool
	began   time.Time
	radios  map[mcptt.UserID]*radio

	mu  sync.Mutex
	out io.Writer
}

// radio is a client, with the events that the story waits for.
type radio struct {
	*mcptt.Client
	bursts     chan []audio.Frame
	joined     chan struct{}
	queued     chan struct{}
	heardMedic chan struct{} // half a second of it
}

func newStory(out io.Writer, verbose bool, config func(mcptt.UserID) mcptt.Config) *story {
	return &story{out: out, verbose: verbose, config: config, began: time.Now(), radios: map[mcptt.UserID]*radio{}}
}

func (s *story) tell(who, format string, args ...any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	fmt.Fprintf(s.out, "%6.2f s  %-8s  %s\n", time.Since(s.began).Seconds(), who, fmt.Sprintf(format, args...))
}

func offer[T any](c chan<- T, value T) {
	select {
	case c <- value:
	default:
	}
}

// start returns a user's radio once it is ready, having switched it on if need be.
func (s *story) start(ctx context.Context, user mcptt.UserID) (*radio, error) {
	if r := s.radios[user]; r != nil {
		return r, r.WaitReady(ctx)
	}
	r := &radio{bursts: make(chan []audio.Frame, 1), joined: make(chan struct{}, 1), queued: make(chan struct{}, 1), heardMedic: make(chan struct{}, 1)}
	cfg := s.config(user)
	cfg.Logger, cfg.Handlers = slog.New(steps{s, program.Short(user)}), s.handlers(program.Short(user), r)
	var err error
	if r.Client, err = mcptt.New(cfg); err != nil {
		return nil, err
	}
	s.radios[user] = r
	return r, r.Start(ctx)
}

func (s *story) close() {
	for _, user := range []mcptt.UserID{medic2, engine1, dispatch} {
		if r := s.radios[user]; r != nil {
			r.Close()
			<-r.Done()
			s.tell(program.Short(user), "has signed off")
		}
	}
}

func (s *story) handlers(who string, r *radio) mcptt.Handlers {
	h := mcptt.Handlers{
		OnAffiliation: func(e mcptt.AffiliationEvent) {
			if e.Status.Active() {
				s.tell(who, "is affiliated to the group %s", program.Short(e.Group))
			}
		},
		OnCall: func(e mcptt.CallEvent) {
			switch {
			case e.State == mcptt.CallActive && e.Call.Info().OnSession:
				s.tell(who, "is in the call of %s, over its session", program.Short(e.Call.Group()))
			case e.State == mcptt.CallActive:
				s.tell(who, "is in the call of %s", program.Short(e.Call.Group()))
			case e.State == mcptt.CallDialling:
				s.tell(who, "calls %s", program.Short(e.Call.Group()))
			}
			if e.State == mcptt.CallActive {
				offer(r.joined, struct{}{})
			}
		},
		OnFloor: func(e mcptt.FloorEvent) {
			switch e.State {
			case mcptt.FloorGranted:
				s.tell(who, "has the floor, and talks")
			case mcptt.FloorQueued:
				s.tell(who, "waits in the queue, at place %d", e.Position)
				offer(r.queued, struct{}{})
			case mcptt.FloorRevoked:
				s.tell(who, "is pre-empted, and stops talking")
			}
		},
		OnEmergency: func(e mcptt.EmergencyEvent) {
			if e.Level == mcptt.LevelEmergency {
				s.tell(who, "knows of an emergency on %s, raised by %s", program.Short(e.Group), program.Short(e.By))
			} else {
				s.tell(who, "knows that the emergency is over")
			}
		},
		OnBurst: func(b *mcptt.Burst) {
			s.tell(who, "hears %s", program.Short(b.Talker.User))
			var frames []audio.Frame
			for f, err := b.ReadFrame(); err == nil; f, err = b.ReadFrame() {
				if frames = append(frames, f); len(frames) == 25 && b.Talker.User == medic2 {
					offer(r.heardMedic, struct{}{})
				}
			}
			s.tell(who, "heard %d frames (%v) from %s", len(frames), time.Duration(len(frames))*audio.FrameDuration, program.Short(b.Talker.User))
			offer(r.bursts, frames)
		},
	}
	if s.verbose {
		h.OnTrace = func(t mcptt.Trace) { s.tell(who, "%v\n", t) }
	}
	return h
}

// steps tells the lines of a client's log, which are the steps of starting and any fault.
type steps struct {
	story *story
	who   string
}

func (steps) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelInfo }

func (h steps) WithAttrs([]slog.Attr) slog.Handler { return h }
func (h steps) WithGroup(string) slog.Handler      { return h }

func (h steps) Handle(_ context.Context, record slog.Record) error {
	line := record.Message
	for attr := range record.Attrs {
		if attr.Key != "step" { // the message says as much
			line += fmt.Sprintf(" (%v)", attr.Value)
		}
	}
	h.story.tell(h.who, "%s", line)
	return nil
}
