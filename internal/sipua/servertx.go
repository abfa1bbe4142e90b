package sipua

import (
	"errors"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcpttgo/mcptt-go/internal/locktimer"
)

const (
	// maxBacklog bounds the bytes of requests that wait for their handlers.
	maxBacklog = 16 * MaxMessageSize
	// txsPerDialog times MaxDialogs bounds the server transactions.
	txsPerDialog = 16
	// ringTime is how long an INVITE may go unanswered (timer C, RFC 3261 16.6).
	ringTime = 3 * time.Minute
)

// serverTx is a server transaction, on sipgo's machine.
type serverTx struct {
	a        *Agent
	key      txKey
	fsm      *sip.ServerTx
	flow     Flow                   // where responses go
	last     atomic.Pointer[[]byte] // the machine's timers read it without the lock
	req      *Request               // until the final response
	status   int
	acked    bool
	localTag string
	deadline locktimer.Timer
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
		_ = tx.fsm.Receive(stubRequest(m.Method, m.Flow))
		return
	}
	if a.received.IsZero() {
		close(a.reached)
	}
	if m.Received = time.Now(); !m.Received.After(a.received) { // the clock may be coarse
		m.Received = a.received.Add(time.Nanosecond)
	}
	a.received = m.Received
	r := a.newRequest(m, key)
	if len(a.serverTxs) >= txsPerDialog*a.cfg.MaxDialogs || a.backlog+size > maxBacklog {
		// Refused without a transaction, which is what there is no room for.
		if raw, err := r.response(NewResponse(503).With("Retry-After", "5")).Encode(); err == nil {
			_ = r.tx.flow.write(raw)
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
		// At once: sipgo's own 100, from a timer, can displace the final response.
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
	return nil
}

// replyFlow returns where responses to m go (RFC 3261 18.2.2, RFC 3581 4).
func (a *Agent) replyFlow(m *Message) Flow {
	f := m.Flow
	if to, ok := a.redirects[f]; ok {
		return to
	}
	if sentBy, params := m.Via(); f.Transport() == UDP && !params.Has("rport") {
		port, err := strconv.ParseUint(sentBy[strings.LastIndexByte(sentBy, ':')+1:], 10, 16)
		if err != nil {
			port = 5060
		}
		f.remote = netip.AddrPortFrom(f.remote.Addr(), uint16(port))
	}
	return f
}

// markVia notes in a topmost Via where its request really came from.
func markVia(value string, from netip.AddrPort) string {
	top, rest, more := cut(value, ',')
	head, params := ParseValue(top)
	ip := from.Addr().WithZone("").String()
	i := slices.IndexFunc(params, func(p Param) bool { return strings.EqualFold(p.Name, "rport") })
	if !from.IsValid() || i < 0 && strings.Contains(head, ip) {
		return value
	}
	if i >= 0 {
		params[i].Value = strconv.Itoa(int(from.Port()))
	}
	if !params.Has("received") {
		params = append(params, Param{"received", ip})
	}
	if top = head + params.String(); more {
		return top + "," + rest
	}
	return top
}

func (tx *serverTx) start() {
	a := tx.a
	tx.fsm = sip.NewServerTx("", stubRequest(tx.key.method, tx.flow), txConn(func() error {
		if raw := tx.last.Load(); raw != nil {
			return tx.flow.write(*raw)
		}
		return nil
	}), silent)
	_ = tx.fsm.Init()
	tx.fsm.OnTerminate(func(string, error) {
		if a.Err() == nil { // called with the machine's lock held, and sometimes ours
			go a.locked(func() { tx.drop(ErrConnectionLost) })
		}
	})
	a.serverTxs[tx.key] = tx
	if tx.key.method == INVITE {
		tx.deadline.Set(a.whileOpen, ringTime, func() { tx.req.abort(480, ErrTimeout) })
	} else { // the sender has given up, and a late 408 helps nobody (RFC 4320)
		tx.deadline.Set(a.whileOpen, txTimeout, func() { tx.drop(ErrTimeout) })
	}
}

func (tx *serverTx) respond(status int, raw []byte) error {
	tx.status = status
	tx.last.Store(&raw)
	return tx.fsm.Respond(sip.NewResponse(status, ""))
}

// write sends a response, for the first time or again.
func (tx *serverTx) write(raw []byte) error { return tx.flow.write(raw) }

func (tx *serverTx) drop(cause error) {
	if tx.a.serverTxs[tx.key] != tx {
		return
	}
	delete(tx.a.serverTxs, tx.key)
	if tx.req != nil {
		tx.req.conclude(cause)
	}
	tx.fsm.Terminate()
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
	if !tx.acked {
		tx.acked = true
		_ = tx.fsm.Receive(stubRequest(ACK, m.Flow))
		select { // sipgo keeps a goroutine until the ACK is taken
		case <-tx.fsm.Acks():
		case <-tx.fsm.Done():
		}
	}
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
