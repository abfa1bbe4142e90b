package sipua

import (
	"context"
	"errors"
	"slices"
)

const allowedMethods = "INVITE, ACK, CANCEL, BYE, PRACK, UPDATE, INFO, REFER, NOTIFY, MESSAGE, OPTIONS"

// Request is a received request that waits for its response.
type Request struct {
	*Message

	a        *Agent
	tx       *serverTx
	base     Header // what every response copies
	localTag string
	ctx      context.Context
	cancel   context.CancelCauseFunc

	final bool // a final response was given, though it may be held back
	// respond, set by the dialog that r belongs to, completes and sends a response.
	respond func(*Message) error
	// concluded learns that r is over: with nil if it was accepted.
	concluded func(error)
	reliable  reliableState
}

func (a *Agent) newRequest(m *Message, key txKey) *Request {
	r := &Request{Message: m, a: a, base: m.Header.only("Via", "From", "To", "Call-ID", "CSeq")}
	r.ctx, r.cancel = context.WithCancelCause(context.Background())
	r.base[0].Value = markVia(r.base[0].Value, m.Flow.remote)
	r.tx = &serverTx{a: a, key: key, flow: a.replyFlow(m), sender: senderOf(m), req: r}
	r.localTag = m.toTag()
	r.setTag(newToken())
	return r
}

// setTag chooses the To tag of responses, unless the request has one.
func (r *Request) setTag(tag string) {
	if r.toTag() == "" {
		r.localTag = tag
		r.base.Set("To", r.Header.Get("To")+";tag="+tag)
	}
	r.tx.localTag = r.localTag
}

// Context ends when the request needs no more answer. Its cause is
// [ErrAnswered], [ErrCanceled] or a fault.
func (r *Request) Context() context.Context { return r.ctx }

// LocalTag returns the To tag of the responses, which opening a session or a notifier may change.
func (r *Request) LocalTag() (tag string) {
	r.a.locked(func() { tag = r.localTag })
	return tag
}

// InDialog reports whether the request has a To tag.
func (r *Request) InDialog() bool { return r.toTag() != "" }

// Respond sends a response, without waiting. After [Request.OpenSession] or
// [Request.OpenNotifier], and for the requests that these then hand over, it
// adds what the dialog needs and retransmits as the method requires.
func (r *Request) Respond(m *Message) error {
	if m.Status == 0 {
		return errors.New("SIP response has no status")
	}
	res := r.response(m)
	if err := r.a.seal(res); err != nil {
		return err
	}
	r.a.mu.Lock()
	defer r.a.mu.Unlock()
	return r.submit(res)
}

// Reply sends a response that has only a status.
func (r *Request) Reply(status int) error { return r.Respond(NewResponse(status)) }

// Reject sends the response that the [StatusError] in err stands for, or 500.
func (r *Request) Reject(err error) error { return r.Respond(r.refusal(err, 500)) }

func (r *Request) refusal(err error, otherwise int) *Message {
	e, ok := errors.AsType[*StatusError](err)
	if !ok {
		return NewResponse(otherwise)
	}
	return e.response(hostPort(r.Flow.Local()))
}

// response returns a copy of m that answers r (RFC 3261 8.2.6).
func (r *Request) response(m *Message) *Message {
	res := m.Clone()
	res.Method, res.Request, res.Flow = r.Method, r.Message, r.Flow
	res.Header = slices.DeleteFunc(res.Header, func(f Field) bool { return r.base.Has(f.Name) })
	res.Header = slices.Insert(res.Header, 0, r.base...)
	if m.Status == 100 {
		res.Header.Set("To", r.Header.Get("To"))
		return res
	}
	if m.Status < 300 && refreshesTarget(r.Method) {
		res.Header.Del("Record-Route")
		res.Header = append(res.Header, r.Header.only("Record-Route")...)
	}
	res.Header.setDefault("Server", r.a.cfg.UserAgent)
	return res
}

// reply sends a response of the agent's own, which has no body. Nobody could
// act on its failure, and the loss of the connection is reported by itself.
func (r *Request) reply(m *Message) { _ = r.submit(r.response(m)) }

func (r *Request) submit(res *Message) error {
	switch {
	case r.ctx.Err() != nil:
		return context.Cause(r.ctx)
	case r.final:
		return ErrAnswered
	case r.respond != nil && res.Status > 100 && res.Status < 300:
		return r.respond(res)
	default:
		_, err := r.send(res)
		return err
	}
}

// send puts a response on the wire. One that cannot be encoded changes nothing.
func (r *Request) send(res *Message) ([]byte, error) {
	if c := r.a.client; c != nil && res.Status > 100 && r.Method != CANCEL {
		res.Header.setDefault("P-Access-Network-Info", c.cfg.AccessNetwork) // TS 24.229 5.1.2A.2
	}
	raw, err := res.Encode()
	if err != nil {
		return nil, err
	}
	switch err = r.tx.respond(res.Status, raw); {
	case err != nil:
		r.tx.drop(err)
	case res.Status >= 300:
		refusal := statusError(res)
		refusal.Response = nil
		r.conclude(refusal)
	case res.Status >= 200:
		r.conclude(nil)
	}
	if err == nil && res.Status >= 200 {
		r.tx.complete()
	}
	return raw, err
}

// abort refuses r for a cause that its owner did not choose.
func (r *Request) abort(status int, cause error) {
	if r.tx.req != nil {
		r.conclude(cause)
		_, _ = r.send(r.response(NewResponse(status)))
	}
}

func (r *Request) conclude(cause error) {
	if r.tx.req == nil {
		return
	}
	r.final, r.tx.req = true, nil
	r.tx.deadline.Stop()
	if _, refused := errors.AsType[*StatusError](cause); refused || cause == nil {
		r.cancel(ErrAnswered)
	} else {
		r.cancel(cause)
	}
	if cause != nil {
		r.reliable.giveUp(cause)
	}
	if r.concluded != nil {
		r.concluded(cause)
	}
}

// stands reports whether a request is still to be acted on. Some say what has
// happened, which is true whether or not they can still be answered.
func (r *Request) stands() bool {
	if err := r.a.Err(); err != nil {
		return r.Method == MESSAGE && errors.Is(err, ErrConnectionLost)
	}
	return r.ctx.Err() == nil || r.Method == BYE || r.Method == NOTIFY || r.Method == MESSAGE
}

// admit opens the body and hands the request on. It runs in the lane.
func (r *Request) admit() {
	a := r.a
	if !r.stands() {
		return
	}
	if err := a.open(r.Message); err != nil {
		a.locked(func() {
			r.reply(r.refusal(err, 400))
			if d := a.dialogs[dialogKey{r.CallID(), r.localTag}]; d != nil && d.unopened != nil {
				d.unopened(&unopenedError{err})
			}
		})
		if r.Method == BYE { // its sender has left, whatever the answer (RFC 3261 15.1.1)
			r.Dispatch()
		}
		return
	}
	if a.cfg.Intercept == nil || !a.cfg.Intercept(r) {
		r.Dispatch()
	}
}

// Dispatch gives an intercepted request to the handler that would have had
// it, and returns when that has.
func (r *Request) Dispatch() {
	var handle func(*Request)
	r.a.locked(func() { handle = r.route() })
	if handle != nil {
		handle(r)
	}
}

// route returns r's handler, or answers r and returns nil (RFC 3261 12.2.2).
func (r *Request) route() func(*Request) {
	if !r.InDialog() {
		switch {
		case r.Method == BYE || r.Method == UPDATE || r.Method == INFO:
			r.reply(NewResponse(481))
		case r.Method == OPTIONS:
			r.reply(capabilities())
		case r.a.cfg.OnRequest == nil:
			r.reply(NewResponse(480))
		default:
			return r.a.cfg.OnRequest
		}
		return nil
	}
	d := r.a.dialogs[dialogKey{r.CallID(), r.localTag}]
	seq, _ := r.CSeq()
	switch {
	case d == nil || d.established && !d.anyTag && d.remoteTag != r.fromTag():
		r.reply(NewResponse(481))
	case seq < d.remoteSeq:
		r.reply(&Message{Status: 500, Reason: "Out Of Order"})
	case r.Method == OPTIONS:
		r.reply(capabilities())
	default:
		d.remoteSeq = seq
		r.a.followPeer(d, r.Message)
		return d.handle
	}
	return nil
}

// capabilities returns the answer to OPTIONS (RFC 3261 11.2, RFC 3891 6.2).
func capabilities() *Message {
	return NewResponse(200).With("Allow", allowedMethods).With("Supported", "replaces")
}
