package link

import (
	"errors"
	"fmt"

	"github.com/mcpttgo/mcptt-go/internal/body/protect"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlsec"
)

// errUnopened marks the refusal of a request for its protection.
var errUnopened = errors.New("refused")

// filter is the one place where a client's SIP bodies are sealed and opened.
type filter struct{ l *Link }

func (f filter) Seal(m *sipua.Message) (err error) {
	p, clear := f.peer(m, m.Status == 0), m.Body
	used := f.l.formOf(p)
	m.Body, err = p.protector.SealWith(used.apply(f.l.cfg.Protection), clear)
	if err == nil && m.Status == 0 && m.Event() != "xcap-diff" { // an upload has its own search
		m.Revise = f.l.reviseURIs(m, clear, used)
	}
	return err
}

func (f filter) Open(m *sipua.Message) error {
	p := f.peer(m, m.Status != 0)
	body, err := p.protector.Open(m.Body)
	if refusal, ok := errors.AsType[*protect.Error](err); ok && m.Status == 0 {
		_, text := sipua.Warning{Text: refusal.Warning}.Detail()
		return fmt.Errorf("%w: %w (%w)", errUnopened, withAdvice(err), sipua.Refuse(refusal.Status, refusal.Code, text))
	}
	if err != nil {
		return withAdvice(err)
	}
	if p == f.l.server && holdsURIs(m.Body, xmlsec.ExampleURIs) {
		f.l.suspectURIs() // a server that writes this form may read no other
	}
	m.Body = body
	return nil
}

// withAdvice adds the ways out to the error of a body that lacks its protection. One that is protected wrongly has none.
func withAdvice(err error) error {
	e, _ := errors.AsType[*protect.Error](err)
	switch {
	case errors.Is(err, protect.ErrClear) && e.Part == sipbody.TypeXCAPDiff:
		return fmt.Errorf("%w. If the document server leaves only these paths in clear, set Insecure.AllowClearSelectors; "+
			"if the network uses no keys at all, Insecure.NoKeys", err)
	case errors.Is(err, protect.ErrClear), errors.Is(err, protect.ErrUnsigned):
		return fmt.Errorf("%w. Protection is on unless the service configuration turns it off: have the operator correct that "+
			"document or the server; or set Insecure.NoKeys if the network uses no keys at all, or Insecure.ClearSignalling if its groups have keys", err)
	}
	return err
}

// peer picks the server whose key is for a message of a transaction that we, or else the peer, began.
// The CMS and GMS speak only in subscriptions: their keys open nothing else.
func (f filter) peer(m *sipua.Message, ours bool) *peer {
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
				return p
			}
		}
	}
	return f.l.server
}
