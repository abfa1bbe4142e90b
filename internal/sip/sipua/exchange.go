package sipua

import (
	"context"
	"errors"
	"fmt"
)

// maxRetries bounds how often one request is corrected and sent again.
const maxRetries = 5

// exchange is one request from first sending to final response. It spans
// several transactions if it is challenged or its interval is too short.
type exchange struct {
	a       *Agent
	d       *dialog
	req     *Message // sealed, and addressed within d
	initial bool     // outside a dialog when it was made
	path    *path    // nil for the client's present one
	// on gets each response, or an error in place of the final one, under the
	// lock. For INVITE it also gets the 2xx of each further fork.
	on func(*Message, error)
	// onProvisional, if not nil, gets the provisional responses that run passes over, under the lock.
	onProvisional func(*Message)

	tx        *clientTx
	retries   int
	answered  [2]bool // which kinds of challenge were answered
	cancelled bool
	over      bool
}

func (a *Agent) newExchange(d *dialog, req *Message, on func(*Message, error)) *exchange {
	return &exchange{a: a, d: d, req: req, initial: !d.established, on: on}
}

// launch sends a request without a body within d, for nobody to wait on.
func (a *Agent) launch(d *dialog, m *Message) {
	a.newExchange(d, d.request(m), func(*Message, error) {}).transmit()
}

// Do sends a request that makes no dialog and returns its final response. With
// one other than 2xx comes a [StatusError].
func (a *Agent) Do(ctx context.Context, m *Message) (*Message, error) {
	if m.Method == INVITE || m.Method == ACK || m.Method == CANCEL {
		return nil, fmt.Errorf("%s needs a session", m.Method)
	}
	var d *dialog
	a.locked(func() { d = a.newDialog(m) })
	return a.do(ctx, d, m, nil)
}

// prepare addresses and seals m. The lock is not held.
func (a *Agent) prepare(d *dialog, m *Message) (*exchange, error) {
	var x *exchange
	a.locked(func() { x = a.newExchange(d, d.request(m), nil) })
	if err := a.seal(x.req); err != nil {
		return nil, fmt.Errorf("%s: %w", m.Method, err)
	}
	return x, nil
}

// do is Do within d. onFinal, if not nil, sees the final response under the
// lock, before any message that follows it.
func (a *Agent) do(ctx context.Context, d *dialog, m *Message, onFinal func(*Message)) (*Message, error) {
	x, err := a.prepare(d, m)
	if err != nil {
		return nil, err
	}
	return x.run(ctx, func(res *Message, err error) {
		if err == nil && onFinal != nil {
			onFinal(res)
		}
	})
}

// run sends x and waits. If ctx ends first, an INVITE is cancelled, and onFinal
// still gets its outcome; any other request is given up.
func (x *exchange) run(ctx context.Context, onFinal func(*Message, error)) (*Message, error) {
	var (
		res  *Message
		err  = ctx.Err()
		done = make(chan struct{})
		once bool
	)
	x.on = func(m *Message, failure error) {
		switch {
		case once:
		case failure != nil || m.Status >= 200:
			once, res, err = true, m, failure
			onFinal(m, failure)
			close(done)
		case x.onProvisional != nil:
			x.onProvisional(m)
		}
	}
	if err != nil {
		x.a.locked(func() { x.fail(err) })
	} else {
		x.a.locked(x.transmit)
	}
	select {
	case <-done:
	case <-ctx.Done():
		var finished bool
		x.a.locked(func() {
			if finished = once; x.req.Method == INVITE {
				x.cancel()
			} else {
				x.fail(ctx.Err())
			}
		})
		if !finished {
			return nil, fmt.Errorf("%s: %w", x.req.Method, ctx.Err())
		}
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", x.req.Method, err)
	}
	return res, x.a.outcome(res)
}

func (x *exchange) fail(err error) {
	if !x.over {
		x.abandon()
		x.on(nil, err)
	}
}

func (x *exchange) abandon() {
	if x.over = true; x.tx != nil {
		x.tx.remove()
	}
}

// transmit starts the next transaction, first dialling if it must.
func (x *exchange) transmit() {
	a := x.a
	switch {
	case x.over:
		return
	case a.Err() != nil:
		x.fail(a.Err())
		return
	case x.cancelled:
		x.fail(ErrEnded)
		return
	}
	flow, p := x.d.flow, x.path
	if c := a.client; c != nil {
		if p == nil {
			p = c.path
		}
		flow = p.main()
		if flow.sock == nil {
			c.connect(p, x.resume)
			return
		}
	} else if flow.sock == nil {
		x.fail(errors.New("a server's request needs a Flow"))
		return
	}
	m := x.stamp(flow, p)
	raw, err := m.Encode()
	if err == nil && flow.Transport() == UDP && p != nil && a.client.wantsStream(p, len(raw)) {
		if p.stream.Closed() {
			a.client.connect(p, x.resume)
			return
		}
		m.Flow = p.stream
		m.Header.Set("Via", via(m.Flow, p))
		raw, err = m.Encode()
	}
	if err == nil {
		x.d.seq++
		err = x.start(m, raw)
	}
	if err != nil {
		x.fail(err)
	}
}

func (x *exchange) resume(err error) {
	if err != nil && x.a.Err() == nil {
		x.fail(err)
		return
	}
	x.transmit()
}

// final handles a final response: it corrects the request if that can help.
func (x *exchange) final(res *Message) {
	if res.Status >= 300 && !x.cancelled && x.retries < maxRetries && x.correct(res) {
		x.retries++
		x.tx = nil
		x.transmit()
		return
	}
	if res.Status < 300 && x.req.Revise != nil {
		x.req.Revise(nil)
	}
	x.over = true
	x.on(res, nil)
}

func (x *exchange) correct(res *Message) bool {
	h := &x.req.Header
	switch res.Status {
	case 401, 407:
		return x.a.client != nil && x.a.client.takeChallenge(x, res)
	case 422: // RFC 4028 7.3
		least := minSE(res)
		asked, params := sessionExpires(x.req)
		if asked == 0 || least <= asked {
			return false
		}
		h.Set("Session-Expires", Seconds(least)+params.String())
		h.Set("Min-SE", Seconds(least))
		return true
	case 423: // RFC 3261 10.2.8, RFC 3903 4.2, RFC 6665 4.1.2.1
		least, _ := ParseSeconds(res.Header.Get("Min-Expires"))
		asked, stated := ParseSeconds(h.Get("Expires"))
		if stated && asked == 0 || least <= asked {
			return false
		}
		h.Set("Expires", Seconds(least))
		return true
	default:
		return x.revise(res)
	}
}

// revise gives the request another body, if its filter has one for the refusal.
func (x *exchange) revise(res *Message) bool {
	if x.req.Revise == nil {
		return false
	}
	body := x.req.Revise(statusError(res))
	if body != nil {
		x.req.Body = body
	}
	return body != nil
}
