package sipua

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/syncx/locktimer"
)

// ackKey names a response that is retransmitted until it is acknowledged:
// a 2xx to INVITE, or with an rseq a reliable provisional response.
type ackKey struct {
	dialogKey
	seq, rseq uint32
}

// awaited is such a response.
type awaited struct {
	a       *Agent
	key     ackKey
	res     *Message
	timer   locktimer.Timer
	settled func(error) // under the lock
	done    chan struct{}
	ack     *Message
	err     error
}

// reliableState is an INVITE's side of RFC 3262 3 and RFC 3261 13.3.1.4.
type reliableState struct {
	rseq  uint32
	queue []*awaited // the first is on the wire; the rest wait for its PRACK
	last  *awaited
}

// repeat retransmits at T1, doubling up to limit, for 64*T1.
func (w *awaited) repeat(tx *serverTx, raw []byte, limit time.Duration) {
	w.a.awaited[w.key] = w
	var wait func(interval, left time.Duration)
	wait = func(interval, left time.Duration) {
		w.timer.Set(w.a.whileOpen, min(interval, left), func() {
			if left <= interval {
				w.settle(nil, fmt.Errorf("response %d was not acknowledged: %w", w.res.Status, ErrTimeout))
				return
			}
			_ = tx.write(raw)
			wait(min(2*interval, limit), left-interval)
		})
	}
	wait(w.a.timers.t1, w.a.timers.timeout())
}

func (w *awaited) settle(ack *Message, err error) {
	if w.ack != nil || w.err != nil {
		return
	}
	w.ack, w.err = ack, err
	w.timer.Stop()
	if w.a.awaited[w.key] == w {
		delete(w.a.awaited, w.key)
	}
	close(w.done)
	if w.settled != nil {
		w.settled(err)
	}
}

func (s *reliableState) giveUp(cause error) {
	queue := s.queue
	s.queue = nil
	for _, w := range queue {
		w.settled = nil
		w.settle(nil, cause)
	}
}

// sendReliably sends a provisional response with an RSeq, or a 2xx, once the
// provisional responses before it allow. sent learns of it first.
func (r *Request) sendReliably(res *Message, sent func(*awaited)) error {
	s := &r.reliable
	w := &awaited{a: r.a, res: res, done: make(chan struct{})}
	w.key = ackKey{dialogKey: dialogKey{r.CallID(), r.localTag}, seq: r.tx.key.seq}
	if res.Status < 200 {
		if s.rseq == 0 {
			s.rseq = rand.Uint32N(1 << 30)
		}
		s.rseq++
		w.key.rseq = s.rseq
		res.Header.addTokens("Require", "100rel")
		res.Header.Set("RSeq", strconv.FormatUint(uint64(s.rseq), 10))
	}
	s.last, r.final = w, res.Status >= 200
	// A 2xx waits only for a provisional response that has a session description.
	if r.final && len(s.queue) == 1 && s.queue[0].res.Body.Data(sdpType) == nil {
		s.queue[0].settled, s.queue = nil, nil
	}
	if s.queue = append(s.queue, w); len(s.queue) > 1 {
		return nil
	}
	return r.sendNext(sent)
}

func (r *Request) sendNext(sent func(*awaited)) error {
	s := &r.reliable
	w := s.queue[0]
	raw, err := r.send(w.res)
	if err != nil {
		r.abort(500, err)
		return err
	}
	if w.res.Status >= 200 {
		s.queue = nil
		w.repeat(r.tx, raw, r.a.timers.t2)
		sent(w)
		return nil
	}
	w.repeat(r.tx, raw, r.a.timers.timeout())
	w.settled = func(err error) {
		if err != nil {
			r.abort(504, err)
		} else if s.queue = s.queue[1:]; len(s.queue) > 0 {
			_ = r.sendNext(sent)
		}
	}
	return nil
}

// Acked waits for the ACK or PRACK of the last response to an INVITE that
// needs one, and returns it.
func (r *Request) Acked(ctx context.Context) (*Message, error) {
	var w *awaited
	r.a.locked(func() { w = r.reliable.last })
	if w == nil {
		return nil, errors.New("no response awaits an ACK or PRACK")
	}
	select {
	case <-w.done:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if w.err != nil {
		return nil, w.err
	}
	ack := w.ack.Clone()
	return ack, r.a.open(ack)
}

func (a *Agent) receivePrack(r *Request) {
	key := ackKey{dialogKey: dialogKey{r.CallID(), r.localTag}}
	var method string
	_, err := fmt.Sscan(r.Header.Get("RAck"), &key.rseq, &key.seq, &method)
	w := a.awaited[key]
	if err != nil || w == nil || key.rseq == 0 || Method(method) != INVITE {
		r.reply(NewResponse(481))
		return
	}
	r.reply(NewResponse(200))
	w.settle(r.Message, nil)
}
