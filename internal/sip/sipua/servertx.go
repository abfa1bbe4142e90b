package sipua

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/syncx/locktimer"
)

const (
	// maxBacklog bounds the bytes of requests that wait for their handlers.
	maxBacklog = 16 * MaxMessageSize
	// txsPerDialog times MaxDialogs bounds the server transactions.
	txsPerDialog = 16
	// ringTime is how long an INVITE may go unanswered (timer C, RFC 3261 16.6).
	ringTime = 3 * time.Minute
)

// serverTx is a server transaction (RFC 3261 17.2, RFC 6026 7.1).
type serverTx struct {
	a        *Agent
	key      txKey
	flow     Flow           // where responses go
	sender   netip.AddrPort // where they go once flow's connection has closed
	last     []byte         // the response that a repeated request gets
	unsure   []byte         // the latest response on flow's connection, which its close may have crossed
	req      *Request       // until the final response
	status   int
	localTag string
	resend   locktimer.Timer // G
	deadline locktimer.Timer // for the final response; after it H, I, J or L
}

func (a *Agent) receiveRequest(m *Message, size int) {
	if !m.Header.Has("Via") {
		return
	}
	if m.Method == ACK {
		a.receiveAck(m)
		return
	}
	key := keyOf(m, m.Method)
	if tx := a.serverTxs[key]; tx != nil {
		tx.repeated(m)
		return
	}
	if a.received.IsZero() {
		close(a.reached)
	}
	if a.client != nil {
		a.client.noteConnection(m.Flow)
	}
	if m.Received = time.Now(); !m.Received.After(a.received) { // the clock may be coarse
		m.Received = a.received.Add(time.Nanosecond)
	}
	a.received = m.Received
	r := a.newRequest(m, key)
	if len(a.serverTxs) >= txsPerDialog*a.cfg.MaxDialogs || a.backlog+size > maxBacklog {
		// Refused without a transaction, which is what there is no room for.
		if raw, err := r.response(NewResponse(503).With("Retry-After", "5")).Encode(); err == nil {
			_ = r.tx.write(raw)
		}
		return
	}
	r.tx.start()
	if refusal := screen(m); refusal != nil {
		r.reply(refusal)
		return
	}
	switch m.Method {
	case CANCEL:
		a.receiveCancel(r)
		return
	case PRACK:
		a.receivePrack(r)
		return
	case INVITE:
		// At once, since the answer may wait for a person (RFC 3261 17.2.1).
		r.reply(NewResponse(100))
	default:
	}
	a.backlog += size
	a.enqueue(a.laneOf(r), func() {
		a.locked(func() { a.backlog -= size })
		r.admit()
	})
}

var supportedOptions = []string{
	"100rel", "timer", "norefersub", "tdialog", "sec-agree", "path", "gruu", "pref",
	"answermode", "resource-priority", "recipient-list-invite", "multiple-refer", "replaces",
}

// screen returns the refusal of a request that no handler should see.
func screen(m *Message) *Message {
	_, method := m.CSeq()
	switch {
	case !strings.EqualFold(string(method), string(m.Method)) || m.CallID() == "" || m.From().URI == "" || m.To().URI == "":
		return &Message{Status: 400, Reason: "Bad From, To, Call-ID or CSeq"}
	case errors.Is(m.bodyErr, ErrTooLarge):
		return NewResponse(513)
	case m.bodyErr != nil && m.Method != BYE: // a BYE is refused later, and still ends its session
		return &Message{Status: 400, Reason: "Bad Body"}
	case m.Method == CANCEL:
		return nil
	}
	unknown := slices.DeleteFunc(m.Header.List("Require"), func(tag string) bool {
		return slices.Contains(supportedOptions, strings.ToLower(tag))
	})
	if len(unknown) > 0 { // RFC 3261 8.2.2.3
		return NewResponse(420).With("Unsupported", strings.Join(unknown, ", "))
	}
	return screenReplaces(m)
}

func (tx *serverTx) start() {
	a := tx.a
	a.serverTxs[tx.key] = tx
	if tx.key.method == INVITE {
		tx.deadline.Set(a.whileOpen, ringTime, func() { tx.req.abort(480, ErrTimeout) })
	} else { // the sender has given up, and a late 408 helps nobody (RFC 4320)
		tx.deadline.Set(a.whileOpen, a.timers.timeout(), func() { tx.drop(ErrTimeout) })
	}
}

func (tx *serverTx) respond(status int, raw []byte) error {
	tx.status, tx.last = status, raw
	return tx.write(raw)
}

// complete follows the final response: the transaction stays for what may yet be sent again.
func (tx *serverTx) complete() {
	a, unreliable := tx.a, tx.flow.Transport() == UDP
	switch {
	case tx.key.method == INVITE && tx.status < 300:
		tx.last = nil // the session repeats a 2xx until its ACK
		tx.linger(a.timers.timeout())
	case tx.key.method == INVITE && unreliable:
		a.retransmit(&tx.resend, a.timers.t1, a.timers.t2, tx.sendAgain)
		tx.linger(a.timers.timeout())
	case tx.key.method == INVITE || unreliable:
		tx.linger(a.timers.timeout())
	case a.client != nil && tx.flow.sock.inbound != nil: // the response may have crossed the proxy's close
		tx.linger(a.timers.t4())
	default:
		tx.drop(ErrAnswered)
	}
}

func (tx *serverTx) linger(d time.Duration) {
	tx.deadline.Set(tx.a.whileOpen, d, func() { tx.drop(ErrAnswered) })
}

// repeated answers a request that has come again, perhaps on another connection or through another port of a NAT.
func (tx *serverTx) repeated(m *Message) {
	if tx.flow.Closed() || tx.flow.sock == m.Flow.sock {
		tx.flow = tx.a.replyFlow(m)
	}
	tx.sendAgain()
}

func (tx *serverTx) sendAgain() {
	if tx.last != nil {
		_ = tx.write(tx.last) // it is lost like any other
	}
}

func (tx *serverTx) drop(cause error) {
	if tx.a.serverTxs[tx.key] != tx {
		return
	}
	delete(tx.a.serverTxs, tx.key)
	if tx.req != nil {
		tx.req.conclude(cause)
	}
	tx.resend.Stop()
	tx.deadline.Stop()
}

func (a *Agent) receiveAck(m *Message) {
	key := keyOf(m, INVITE)
	tx := a.serverTxs[key]
	if tx == nil || tx.status < 300 {
		if w := a.awaited[ackKey{dialogKey{key.callID, m.toTag()}, key.seq, 0}]; w != nil {
			w.settle(m, nil)
		}
		return
	}
	if tx.last == nil {
		return
	}
	tx.last = nil
	tx.resend.Stop()
	tx.linger(a.timers.t4())
}

// receiveCancel follows RFC 3261 9.2.
func (a *Agent) receiveCancel(r *Request) {
	invite := a.serverTxs[keyOf(r.Message, INVITE)]
	if invite == nil {
		r.reply(NewResponse(481))
		return
	}
	r.setTag(invite.localTag)
	r.reply(NewResponse(200))
	if invite.req != nil {
		invite.req.abort(487, ErrCanceled)
	}
}
