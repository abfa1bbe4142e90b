package main

import (
	"context"
	"encoding/json"
	"net/http"
	"sync"
	"time"

	"github.com/coder/websocket"
)

// page is one open browser tab. Text messages are commands from it and views to it; binary ones are sound.
type page struct {
	desk    *desk
	conn    *websocket.Conn
	changed chan struct{}
	sound   chan []byte
	status  pressView // under desk.mu
}

func (d *desk) servePage(w http.ResponseWriter, r *http.Request) {
	conn, err := websocket.Accept(w, r, nil)
	if err != nil {
		return // Accept has answered
	}
	defer func() { _ = conn.CloseNow() }()
	p := &page{desk: d, conn: conn, changed: make(chan struct{}, 1), sound: make(chan []byte, 100)}
	d.update(func() { d.pages[p] = struct{}{} })
	defer d.update(func() { delete(d.pages, p) })

	// Losing the socket ends ctx, and with it any press.
	ctx, cancel := context.WithCancel(r.Context())
	var tasks sync.WaitGroup
	tasks.Go(func() { p.write(ctx); cancel() })
	p.read(ctx, &tasks)
	cancel()
	tasks.Wait()
}

func (p *page) redraw() { offer(p.changed, struct{}{}) }

// offer sends a value if there is room, so that a slow page holds up nothing else.
func offer[T any](c chan<- T, value T) {
	select {
	case c <- value:
	default:
	}
}

func (p *page) read(ctx context.Context, tasks *sync.WaitGroup) {
	var held *press
	for {
		kind, data, err := p.conn.Read(ctx)
		if err != nil {
			return
		}
		if kind == websocket.MessageBinary {
			if held != nil {
				offer(held.microphone, data)
			}
			continue
		}
		var c command
		if json.Unmarshal(data, &c) != nil {
			p.conn.Close(websocket.StatusUnsupportedData, "not a command")
			return
		}
		switch c.Op {
		case opPress:
			next, previous := newPress(ctx, p, c), held
			previous.release()
			held = next
			tasks.Go(func() { next.run(ctx, previous) })
		case opRelease:
			held.release()
		default:
			tasks.Go(func() { p.desk.do(ctx, c) })
		}
	}
}

func (p *page) write(ctx context.Context) {
	for {
		var data []byte
		var err error
		kind := websocket.MessageBinary
		select {
		case <-ctx.Done():
			return
		case data = <-p.sound:
		case <-p.changed:
			v := p.desk.view()
			p.desk.mu.Lock()
			v.Press = p.status
			p.desk.mu.Unlock()
			kind = websocket.MessageText
			if data, err = json.Marshal(v); err != nil {
				return
			}
		}
		limited, cancel := context.WithTimeout(ctx, 30*time.Second)
		err = p.conn.Write(limited, kind, data)
		if cancel(); err != nil {
			return
		}
	}
}
