package link

import (
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/body/protect"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/retry"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// peer is a server with which the client shares a CSK. Each has its own, so
// that the CMS, say, cannot read or forge what passes to the MCPTT server.
type peer struct {
	identity  string
	protector *protect.Protector
	unsent    atomic.Pointer[[]byte] // the I_MESSAGE that was made with the first key, until a request takes it
	keys      atomic.Pointer[keyPair]

	searching chan struct{}        // full while an upload may try other forms
	onTrial   atomic.Pointer[form] // the one that it is trying
}

func newPeer(identity string, o protect.Options) *peer {
	return &peer{identity: identity, protector: protect.New(o), searching: make(chan struct{}, 1)}
}

// keyPair is the current CSK, and the one before it, under which packets may still be on their way.
type keyPair struct {
	current, previous *mikey.Key
	uploaded          bool // current is the client's own
}

const (
	// keyOverlap is how long a replaced CSK still opens messages: the longest that SIP repeats one.
	keyOverlap = 32 * time.Second
	// clockSkew is how far the server's clock may be behind ours (RFC 3830 5.4).
	clockSkew = time.Hour
)

// MakeKey makes the CSK for the MCPTT server, which needs it for floor control
// even when signalling is clear. Call it once, before the request that authorises.
func (l *Link) MakeKey() error { return l.makeKey(l.server) }

func (l *Link) makeKey(p *peer) error {
	if l.cfg.Keys == nil {
		return nil
	}
	key, message, err := l.cfg.Keys.Create(mikey.CSK, p.identity, mikey.SealOptions{HideIdentities: l.HidesIdentities()})
	if err != nil {
		return fmt.Errorf("making a key for %s: %w", p.identity, err)
	}
	p.unsent.Store(&message)
	return p.use(key)
}

// keyPart returns the part that hands over the client's own CSK, or nothing if that is not in force. No I_MESSAGE
// is sent twice: the server may take it for a replay (RFC 3830 5.4), or no longer have the keys of its period.
func (l *Link) keyPart(p *peer) (mimebody.Body, error) {
	pair := p.keys.Load()
	if pair == nil || !pair.uploaded {
		return nil, nil
	}
	message := p.unsent.Swap(nil)
	if message == nil {
		sealed, err := l.cfg.Keys.Seal(pair.current, p.identity, mikey.SealOptions{HideIdentities: l.HidesIdentities()})
		if err != nil {
			return nil, fmt.Errorf("sealing the key for %s: %w", p.identity, err)
		}
		message = &sealed
	}
	data := *message
	if l.formOf(p)&base64CSK != 0 {
		data = base64.StdEncoding.AppendEncode(nil, data)
	}
	return mimebody.Body{{Type: sipbody.TypeMIKEY, Data: data}}, nil
}

// HidesIdentities reports whether I_MESSAGEs name their parties by UID. A URI
// there would show the SIP core what the encrypted XML beside it hides (TS 33.180 E.7).
func (l *Link) HidesIdentities() bool {
	return !l.cfg.Protection.NoConfidentiality && !l.cfg.ShowIdentities
}

func (p *peer) use(key *mikey.Key) error {
	secret, err := key.Secret()
	if err != nil {
		return err
	}
	defer clear(secret)
	if err := p.protector.SetKey(uint32(key.ID()), secret); err != nil {
		return err
	}
	pair := &keyPair{current: key, uploaded: true}
	if old := p.keys.Load(); old != nil {
		pair.previous, pair.uploaded = old.current, false
	}
	p.keys.Store(pair)
	return nil
}

// Current returns the key that protects the floor messages to send.
func (p *peer) Current() (*mikey.Key, error) { return p.keys.Load().current, nil }

// Lookup returns the key that protects a received floor message.
func (p *peer) Lookup(id mikey.KeyID) *mikey.Key {
	pair := p.keys.Load()
	if pair.current.ID() == id {
		return pair.current
	}
	if pair.previous != nil && pair.previous.ID() == id {
		return pair.previous
	}
	return nil
}

// FloorKeys returns the CSK for floor control, which follows a key download. It is nil when there is no KMS.
func (l *Link) FloorKeys() media.Keys {
	if l.server.keys.Load() == nil {
		return nil
	}
	return l.server
}

// peer returns the server that has the identity, making a key for it the first time.
func (l *Link) peer(identity string) (*peer, error) {
	if sipua.SameURI(identity, l.cfg.Server) {
		return l.server, nil
	}
	l.mu.Lock()
	p := l.peers[identity]
	l.mu.Unlock()
	if p != nil {
		return p, nil
	}
	p = newPeer(identity, l.cfg.Protection)
	if l.protects() {
		if err := l.makeKey(p); err != nil {
			return nil, err
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.peers[identity] == nil {
		l.peers[identity] = p
	}
	return l.peers[identity], nil
}

// isDownload tells a CSK download from other requests with a key (TS 24.379 7.2.5).
func isDownload(r *sipua.Request) bool {
	message := r.Body.Data(sipbody.TypeMIKEY)
	if r.Method != sipua.MESSAGE || message == nil {
		return false
	}
	summary, err := mikey.Inspect(message)
	return err == nil && summary.Purpose == mikey.CSK || r.Body.Data(sipbody.TypeInfo) == nil
}

// downloadKey takes a new CSK from the participating function (TS 24.379 7.2.5).
func (l *Link) downloadKey(r *sipua.Request) {
	if l.FloorKeys() == nil {
		_ = r.Reject(BadKeyMessage())
		return
	}
	key, err := l.cfg.Keys.Open(r.Body.Data(sipbody.TypeMIKEY), mikey.CSK, l.cfg.Server, mikey.OpenOptions{})
	if err == nil {
		err = l.takeKey(key)
	}
	if err != nil {
		l.cfg.Log.Warn("refused a new client-server key", "error", err)
		_ = r.Reject(BadKeyMessage())
		return
	}
	l.Go(func() { l.retireKeyBefore(key.ID()) })
	_ = r.Reply(200)
}

// takeKey refuses a replayed download, which would bring back a retired key. Timestamps
// may be in whole seconds, so the keys that share the latest one are remembered.
func (l *Link) takeKey(key *mikey.Key) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case key.ID() == l.server.keys.Load().current.ID(): // the server has missed our answer
		return nil
	case key.Created().Before(l.newest), slices.Contains(l.newestKeys, key.ID()):
		return errors.New("the key is older than the one in use")
	case key.Created().After(l.newest):
		l.newest, l.newestKeys = key.Created(), nil
	}
	l.newestKeys = append(l.newestKeys, key.ID())
	return l.server.use(key)
}

// retireKeyBefore discards the CSK that a download has replaced (TS 33.180 9.2.1.4), once nothing under it can be on its way.
func (l *Link) retireKeyBefore(id mikey.KeyID) {
	if retry.Sleep(l.ctx, keyOverlap) != nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if current := l.server.keys.Load().current; current.ID() == id {
		l.server.keys.Store(&keyPair{current: current})
		l.server.protector.Retire()
	}
}
