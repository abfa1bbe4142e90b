package protect

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlsec"
)

// Options say which protection applies. The zero value has all of it.
// What is on is applied to what is sent and demanded of what is received.
// What is off is still checked and decrypted when a peer uses it (TS 24.379 6.6.1.4).
type Options struct {
	NoConfidentiality bool // <confidentiality-protection> is false in the service configuration
	NoIntegrity       bool // <integrity-protection> is false
	// ClearSelectors lets Open take an xcap-diff whose selectors, which name users
	// and groups, are not encrypted. TS 24.379 4.8 can be read to leave them so.
	ClearSelectors bool

	// User owns the CSK. With it, Open also tries the keys that TS 33.180 F.1.4 derives.
	User mcid.User
	// Derive makes Seal use those derived keys rather than the CSK itself. It needs User.
	Derive bool
	// ExampleURIs makes Seal write encrypted URIs as [xmlsec.ExampleURIs].
	ExampleURIs bool
	// OwnKeysOnly and OwnURIsOnly make Open refuse the keys, and the form of URI, that Seal
	// does not use. They imitate a peer that knows only one reading of the standard.
	OwnKeysOnly, OwnURIsOnly bool
}

func (o Options) uris() xmlsec.URIForm {
	if o.ExampleURIs {
		return xmlsec.ExampleURIs
	}
	return xmlsec.StandardURIs
}

// Protector protects the signalling between one client and one server. The zero
// value has all protection on and no key. It is safe for concurrent use.
type Protector struct {
	mu      sync.Mutex
	options Options
	// current seals. All three open, so that keys overlap while one replaces another.
	current, previous, next *csk
}

type csk struct {
	id  uint32
	key xmlsec.Key
}

// ErrNoKey is wrapped when there is something to protect and no CSK yet.
var ErrNoKey = errors.New("no CSK has been set")

// New returns a Protector without a key.
func New(o Options) *Protector { return &Protector{options: o} }

// SetOptions changes the options, as when the service configuration arrives.
func (p *Protector) SetOptions(o Options) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.options = o
}

// SetKey makes a 16-byte CSK the one that seals. The one that it replaces still
// opens, until the next SetKey or [Protector.Retire]. Setting the current key's ID again retires nothing.
func (p *Protector) SetKey(id uint32, secret []byte) error {
	k, err := newCSK(id, secret)
	if err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.current != nil && p.current.id != id {
		p.previous = p.current
	}
	if p.current = k; p.next != nil && p.next.id == id {
		p.next = nil
	}
	return nil
}

// AcceptKey lets a CSK open before it seals: the peer may use a key before it acknowledges it.
func (p *Protector) AcceptKey(id uint32, secret []byte) error {
	k, err := newCSK(id, secret)
	if err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.next = k
	return nil
}

// Retire forgets every key but the current one.
func (p *Protector) Retire() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.previous, p.next = nil, nil
}

func newCSK(id uint32, secret []byte) (*csk, error) {
	if len(secret) != 16 {
		return nil, fmt.Errorf("a CSK has 16 bytes, not %d", len(secret))
	}
	return &csk{id, xmlsec.NewKey(xmlsec.KeyName(id), secret)}, nil
}

func (k *csk) derive(user mcid.User) (confidentiality, integrity xmlsec.Key) {
	return k.key.Derive(string(user), binary.BigEndian.AppendUint32(nil, k.id))
}

// snapshot returns what one message is handled under, whatever changes meanwhile.
func (p *Protector) snapshot() (o Options, current *csk, all []*csk) {
	p.mu.Lock()
	defer p.mu.Unlock()
	all = slices.DeleteFunc([]*csk{p.current, p.previous, p.next}, func(k *csk) bool { return k == nil })
	return p.options, p.current, all
}
