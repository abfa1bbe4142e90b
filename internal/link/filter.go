package link

import (
	"errors"
	"fmt"

	"github.com/mcpttgo/mcptt-go/internal/protect"
	"github.com/mcpttgo/mcptt-go/internal/sipua"
)

// errUnopened marks the refusal of a request for its protection.
var errUnopened = errors.New("refused")

// filter is the one place where a client's SIP bodies are sealed and opened.
type filter struct{ l *Link }

func (f filter) Seal(m *sipua.Message) (err error) {
	m.Body, err = f.protector(m, m.Status == 0).Seal(m.Body)
	return err
}

func (f filter) Open(m *sipua.Message) error {
	body, err := f.protector(m, m.Status != 0).Open(m.Body)
	if refusal, ok := errors.AsType[*protect.Error](err); ok && m.Status == 0 {
		_, text := sipua.Warning{Text: refusal.Warning}.Detail()
		return fmt.Errorf("%w: %w (%w)", errUnopened, err, sipua.Refuse(refusal.Status, refusal.Code, text))
	}
	if err != nil {
		return err
	}
	m.Body = body
	return nil
}

// protector picks the key for a message of a transaction that we, or else the peer, began.
// The CMS and GMS speak only in subscriptions: their keys open nothing else.
func (f filter) protector(m *sipua.Message, ours bool) *protect.Protector {
	other := m.From().URI
	if ours {
		other = m.To().URI
	}
	request := m
	if m.Request != nil {
		request = m.Request
	}
	if request.Event() == "xcap-diff" {
		f.l.mu.Lock()
		defer f.l.mu.Unlock()
		for identity, p := range f.l.peers {
			if sipua.SameURI(identity, other) {
				return p.protector
			}
		}
	}
	return f.l.server.protector
}
