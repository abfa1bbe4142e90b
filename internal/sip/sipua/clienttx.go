package sipua

import (
	"strconv"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/syncx/locktimer"
)

// txKey identifies a transaction (RFC 3261 17.1.3, 17.2.3). The Call-ID and
// sequence number tell apart the requests of peers that reuse a branch.
// A branch is a token, and so has no case (7.3.1).
type txKey struct {
	branch, sentBy, callID string
	seq                    uint32
	method                 Method
}

func keyOf(m *Message, method Method) txKey {
	sentBy, params := m.Via()
	seq, _ := m.CSeq()
	return txKey{strings.ToLower(params.Get("branch")), sentBy, m.CallID(), seq, method}
}

// clientKey leaves out the sent-by, which a NAT's gateway may have rewritten.
func clientKey(m *Message) txKey {
	key := keyOf(m, m.Method)
	key.sentBy = ""
	return key
}

// clientTx is a client transaction (RFC 3261 17.1, RFC 6026 7.2). One that is not
// an INVITE ends with its final response: a repeat matches nothing, as timer K intends.
type clientTx struct {
	x          *exchange
	key        txKey
	flow       Flow
	sent       *Message
	raw        []byte
	started    time.Time
	proceeding bool
	final      bool
	acks       map[string]func() // by To tag
	resend     locktimer.Timer   // A or E
	deadline   locktimer.Timer   // B or F; after a final response, D or M
}

// maxForks bounds the early dialogs and the 2xx that one INVITE keeps track of.
const maxForks = 16

func (x *exchange) start(m *Message, raw []byte) error {
	a := x.a
	if err := m.Flow.write(raw); err != nil {
		return err
	}
	tx := &clientTx{x: x, key: clientKey(m), flow: m.Flow, sent: m, raw: raw, started: time.Now()}
	x.tx, a.clientTxs[tx.key] = tx, tx
	tx.deadline.Set(a.whileOpen, a.timers.timeout(), tx.timeOut)
	switch {
	case tx.flow.Transport() != UDP:
	case m.Method == INVITE:
		a.retransmit(&tx.resend, a.timers.t1, a.timers.timeout(), tx.sendAgain)
	default:
		a.retransmit(&tx.resend, a.timers.t1, a.timers.t2, tx.sendAgain)
	}
	return nil
}

func (tx *clientTx) sendAgain() {
	if err := tx.flow.write(tx.raw); err != nil {
		tx.fail(err)
	}
}

func (tx *clientTx) timeOut() { tx.fail(ErrTimeout) }

// proceed follows the first provisional response.
func (tx *clientTx) proceed() {
	a := tx.x.a
	tx.proceeding = true
	switch {
	case tx.key.method == INVITE:
		tx.resend.Stop()
		tx.deadline.Stop()
	case tx.resend.Running():
		a.retransmit(&tx.resend, a.timers.t2, a.timers.t2, tx.sendAgain)
	}
	if tx.x.cancelled && tx.key.method == INVITE {
		tx.sendCancel()
	}
}

func (tx *clientTx) remove() {
	tx.final = true
	tx.resend.Stop()
	tx.deadline.Stop()
	delete(tx.x.a.clientTxs, tx.key)
}

func (tx *clientTx) fail(err error) {
	pending := !tx.final
	if tx.remove(); pending {
		tx.x.fail(err)
	}
}

func (a *Agent) receiveResponse(res *Message) {
	res.Method = Method(strings.ToUpper(string(res.Method))) // as every method is that we send
	tx := a.clientTxs[clientKey(res)]
	if tx == nil {
		return
	}
	res.Request = tx.sent
	if a.client != nil {
		a.client.noteMapping(tx, res)
	}
	switch x := tx.x; {
	case a.Err() != nil: // a new mapping has ended the agent, and with it the transaction
	case res.Status < 200 && tx.final:
	case res.Status < 200:
		if !tx.proceeding {
			tx.proceed()
		}
		x.on(res, nil)
	case res.Method != INVITE:
		tx.remove()
		x.final(res)
	default:
		tx.inviteFinal(res)
	}
}

// inviteFinal stays for 64*T1, to acknowledge what is sent again (RFC 6026).
func (tx *clientTx) inviteFinal(res *Message) {
	tag := res.toTag()
	if ack := tx.acks[tag]; ack != nil {
		ack()
		return
	}
	first := !tx.final
	if !first && (res.Status >= 300 || len(tx.acks) == maxForks) {
		return
	}
	tx.acknowledge(res)
	if !first {
		tx.x.on(res, nil)
		return
	}
	a := tx.x.a
	tx.final, tx.raw = true, nil
	tx.resend.Stop()
	tx.deadline.Set(a.whileOpen, a.timers.timeout(), tx.remove)
	tx.x.final(res)
}

// sibling returns the ACK or CANCEL that belongs to the INVITE's own
// transaction (RFC 3261 9.1, 17.1.1.3).
func (tx *clientTx) sibling(method Method) *Message {
	m := NewRequest(method, tx.sent.URI)
	m.Flow = tx.flow
	m.Header = tx.sent.Header.only("Via", "Route", "Max-Forwards", "From", "To", "Call-ID")
	return m.With("CSeq", strconv.FormatUint(uint64(tx.key.seq), 10)+" "+string(method))
}

func (tx *clientTx) acknowledge(res *Message) {
	x, ack := tx.x, tx.sibling(ACK)
	ack.Header.Set("To", res.Header.Get("To"))
	if res.Status < 300 { // a request of the dialog (RFC 3261 13.2.2.4)
		d := x.dialogOf(res)
		cseq := ack.Header.Get("CSeq")
		ack = d.request(NewRequest(ACK, "")).With("CSeq", cseq)
		var p *path
		if c := x.a.client; c != nil {
			p, ack.Flow = c.path, c.path.main()
		}
		ack.Header = append(Header{{"Via", via(ack.Flow, p)}}, ack.Header...)
		ack.Header = append(ack.Header, tx.sent.Header.only("Authorization", "Proxy-Authorization")...)
	}
	raw, err := ack.Encode()
	if err != nil {
		return
	}
	if tx.acks == nil {
		tx.acks = map[string]func(){}
	}
	send := func() { _ = ack.Flow.write(raw) }
	tx.acks[res.toTag()] = send
	send()
}

// dialogOf returns a copy of the dialog, as the response to an INVITE shapes it.
func (x *exchange) dialogOf(res *Message) *dialog {
	d := *x.d
	x.shape(&d, res)
	return &d
}

func (x *exchange) shape(d *dialog, res *Message) {
	if x.initial {
		d.target = x.req.URI // not that of another fork
		d.learn(res)
	} else {
		d.retarget(res)
	}
}

// cancel cancels an INVITE, once a provisional response allows it (RFC 3261 9.1).
func (x *exchange) cancel() {
	if x.cancelled || x.over {
		return
	}
	if x.cancelled = true; x.tx != nil && x.tx.proceeding {
		x.tx.sendCancel()
	}
}

func (tx *clientTx) sendCancel() {
	a, m := tx.x.a, tx.sibling(CANCEL)
	if a.Err() != nil {
		return
	}
	x := a.newExchange(tx.x.d, m, func(*Message, error) {})
	x.cancelled = true // a CANCEL cannot be challenged
	if raw, err := m.Encode(); err == nil {
		_ = x.start(m, raw) // if it cannot be sent, the timer ends the INVITE
	}
	tx.deadline.Set(a.whileOpen, a.timers.timeout(), tx.timeOut)
}
