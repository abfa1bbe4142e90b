package mcptttest

import (
	"slices"
	"strconv"
	"sync"

	"github.com/mcpttgo/mcptt-go/internal/sim/mediaserver"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// Transcript is the messages that have passed between the network and its
// clients, without SIP's retransmissions. It is safe for concurrent use.
type Transcript struct {
	tap *tap

	mu       sync.Mutex
	entries  []*entry
	requests map[string]*entry // by exchange
	seen     map[string]bool   // SIP responses
	holds    []*Hold
	changed  chan struct{}
}

// entry is a recorded message, and what a script can do with it. The transcript's lock guards all but the message.
type entry struct {
	Message
	exchange string // that a request shares with its responses
	identity string // of the device, for SIP
	response *entry // the final one
	expected bool   // a script has been given it

	hold    *Hold // that keeps it from the network, until it is answered or passed on
	sip     *sipua.Request
	verdict chan *Message // for an HTTP handler: the answer, or nil to serve it
	leg     *mediaserver.Leg
}

// Record starts a transcript. It grows until it is stopped.
func (n *Network) Record() *Transcript {
	t := &Transcript{tap: n.tap, requests: map[string]*entry{}, seen: map[string]bool{}, changed: make(chan struct{})}
	n.tap.mu.Lock()
	defer n.tap.mu.Unlock()
	n.tap.transcripts = append(n.tap.transcripts, t)
	return t
}

// Stop ends the recording. What was recorded stays.
func (t *Transcript) Stop() {
	t.tap.mu.Lock()
	defer t.tap.mu.Unlock()
	t.tap.transcripts = slices.DeleteFunc(t.tap.transcripts, func(other *Transcript) bool { return other == t })
}

// Messages returns all that has been recorded, in order.
func (t *Transcript) Messages() []Message {
	t.mu.Lock()
	defer t.mu.Unlock()
	return each(t.entries, func(e *entry) Message { return e.Message })
}

// Find returns the messages so far that match.
func (t *Transcript) Find(m Match) []Message {
	return slices.DeleteFunc(t.Messages(), func(message Message) bool { return !m.matches(&message) })
}

// add records a message, and reports whether a script holds it.
func (t *Transcript) add(e *entry) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	request := t.requests[e.exchange]
	switch response := e.exchange + " " + strconv.Itoa(e.Status) + " " + e.Header.Get("RSeq"); {
	case e.exchange == "":
	case e.Status == 0 && request != nil, e.Status != 0 && t.seen[response]:
		return false
	case e.Status == 0:
		t.requests[e.exchange] = e
	default:
		if t.seen[response] = true; request != nil && e.Status >= 200 && request.response == nil {
			request.response = e
		}
	}
	if !e.ToClient && !slices.Contains([]string{"ACK", "PRACK", "CANCEL"}, e.Method) {
		e.hold = t.holder(e)
	}
	t.record(e)
	return e.hold != nil
}

// withhold records a floor control message that a script keeps from its client, if one does.
func (t *Transcript) withhold(e *entry) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e.hold = t.holder(e); e.hold != nil {
		t.record(e)
	}
	return e.hold != nil
}

func (t *Transcript) holder(e *entry) *Hold {
	if i := slices.IndexFunc(t.holds, func(h *Hold) bool { return h.match.matches(&e.Message) }); i >= 0 {
		return t.holds[i]
	}
	return nil
}

func (t *Transcript) record(e *entry) {
	e.Index, t.entries = len(t.entries), append(t.entries, e)
	t.wake()
}

func (t *Transcript) wake() {
	close(t.changed)
	t.changed = make(chan struct{})
}

// holdSIP takes from the agent a request that was held when it was recorded.
func (t *Transcript) holdSIP(r *sipua.Request) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	e := t.requests[transaction(r.Message)]
	if e == nil || e.hold == nil {
		return false
	}
	e.sip = r
	t.wake()
	return true
}
