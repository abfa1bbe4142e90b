package main

import (
	"context"
	"time"

	"github.com/mcpttgo/mcptt-go/mcptt"
)

// press is one hold of the talk button.
type press struct {
	command
	page       *page
	microphone chan []byte
	held       context.Context // ends when the button is let go
	letGo      context.CancelFunc
	done       chan struct{}
}

// pressView is how a page's latest press stands.
type pressView struct {
	Number  int    `json:"number"`
	Granted bool   `json:"granted"`
	Failure string `json:"failure"`
}

func newPress(ctx context.Context, page *page, c command) *press {
	p := &press{command: c, page: page, microphone: make(chan []byte, 50), done: make(chan struct{})}
	p.held, p.letGo = context.WithCancel(ctx)
	return p
}

func (p *press) release() {
	if p != nil {
		p.letGo()
	}
}

// run takes the floor and speaks until the button is let go. The end of ctx also drops what is still unsent.
func (p *press) run(ctx context.Context, previous *press) {
	defer close(p.done)
	defer p.letGo()
	if previous != nil {
		<-previous.done
	}
	d := p.page.desk
	status := pressView{Number: p.Press}
	if err := p.talk(ctx); err != nil && p.held.Err() == nil {
		status.Failure = explain(err)
		d.note(problem, d.channelName(p.Channel), "%s", status.Failure)
	}
	d.update(func() { p.page.status = status })
}

func (p *press) talk(ctx context.Context) error {
	d := p.page.desk
	send := func(*mcptt.Talk, []byte) error { return nil }
	if d.noCodec == nil {
		voice, err := newVoice(p.Rate)
		if err != nil {
			return err
		}
		defer voice.close()
		send = voice.send
	}
	call, err := d.join(p.held, p.Channel, mcptt.CallOptions{})
	if err != nil {
		return err
	}
	talk, err := call.Talk(p.held, mcptt.TalkOptions{})
	if err != nil {
		return err
	}
	defer talk.Close()
	defer func(start time.Time) {
		d.note(routine, d.channelName(p.Channel), "You spoke for %.1f\u00a0s", time.Since(start).Seconds())
	}(time.Now())
	d.update(func() { p.page.status = pressView{Number: p.Press, Granted: true} })

	for err == nil {
		select {
		case <-talk.Done():
			return talk.Err()
		case sound := <-p.microphone:
			err = send(talk, sound)
		case <-p.held.Done():
			// The last word may still be waiting its turn.
			for n := len(p.microphone); n > 0 && err == nil && ctx.Err() == nil; n-- {
				err = send(talk, <-p.microphone)
			}
			return err
		}
	}
	return err
}
