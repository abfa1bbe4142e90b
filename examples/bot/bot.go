package main

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/examples/internal/program"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

// retryDelay is the wait before a call that failed is tried again.
const retryDelay = 3 * time.Second

type bot struct {
	groups       []mcptt.GroupID // all the user's, if empty
	dir          string
	announcement []audio.Frame // or nil
	every        time.Duration
	log          *slog.Logger

	client *mcptt.Client
}

// run returns when ctx ends, or after a fault that the client cannot mend.
func (b *bot) run(ctx context.Context, cfg mcptt.Config) (err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	cfg.AnswerMode = mcptt.AnswerAutomatic
	cfg.Handlers = b.handlers(ctx)
	if b.client, err = mcptt.New(cfg); err != nil {
		return err
	}
	var tasks sync.WaitGroup
	defer func() {
		cancel()
		tasks.Wait()
		b.client.Close()
		<-b.client.Done() // the last recording is closed
	}()
	if err := b.client.Start(ctx); err != nil {
		return err
	}

	if len(b.groups) == 0 {
		for _, g := range program.TalkGroups(b.client) {
			b.groups = append(b.groups, g.ID)
		}
	}
	if len(b.groups) == 0 {
		return errors.New("the user is in no talk group")
	}
	// The client keeps these affiliations, and restores them after a fault.
	if err := b.client.Affiliate(ctx, b.groups...); err != nil {
		return err
	}
	b.log.Info("recording", "user", b.client.User(), "groups", len(b.groups), "dir", b.dir)
	for _, id := range b.groups {
		if g := b.client.Group(id); g != nil && !g.Prearranged {
			tasks.Go(func() { b.stayInChat(ctx, id) })
		}
		if b.announcement != nil {
			tasks.Go(func() { b.announce(ctx, id) })
		}
	}

	select {
	case <-ctx.Done():
		return nil
	case <-b.client.Done():
		return b.client.Err()
	}
}

func (b *bot) handlers(ctx context.Context) mcptt.Handlers {
	return mcptt.Handlers{
		OnBurst: b.record,
		OnError: func(err error) { b.log.Warn("the client reports", "error", err) },
		OnState: func(e mcptt.StateEvent) {
			if e.State == mcptt.StateRecovering {
				b.log.Warn("the client is recovering", "error", e.Err)
			} else {
				b.log.Info("the client is " + e.State.String())
			}
		},
		OnCall: func(e mcptt.CallEvent) {
			if e.State != mcptt.CallIncoming { // a caller may ask for an answer by hand
				return
			}
			if err := e.Call.Answer(ctx); err != nil {
				b.log.Warn("cannot answer", "caller", e.Call.Peer(), "error", err)
			}
		},
		OnEmergency: func(e mcptt.EmergencyEvent) {
			b.log.Info("the level is now "+e.Level.String(), "group", e.Group, "by", e.By)
		},
	}
}

// stayInChat keeps the bot in a chat group's call, to which nobody is invited.
func (b *bot) stayInChat(ctx context.Context, group mcptt.GroupID) {
	for b.client.WaitReady(ctx) == nil {
		if call, err := b.client.CallGroup(ctx, group, mcptt.CallOptions{}); err == nil {
			select {
			case <-call.Done():
			case <-ctx.Done():
			}
		} else if ctx.Err() == nil {
			b.log.Warn("cannot join the chat", "group", group, "error", err)
		}
		if !sleep(ctx, retryDelay) {
			return
		}
	}
}

// sleep reports whether the time passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
