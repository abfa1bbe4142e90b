package call

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/mikey"
)

var errKeyMessage = errors.New("the private call key cannot be trusted")

// privateKey is a private call's PCK. The caller of a first-to-answer call learns it only with the answer.
type privateKey struct {
	atomic.Pointer[mikey.Key]
	own bool // this side made it
}

func (k *privateKey) Current() (*mikey.Key, error) {
	if key := k.Load(); key != nil {
		return key, nil
	}
	return nil, media.ErrNoKey
}

func (k *privateKey) Lookup(id mikey.KeyID) *mikey.Key {
	if key := k.Load(); key != nil && key.ID() == id {
		return key
	}
	return nil
}

// domainOf returns the KMS that the profile names for a user, or nil for our own (TS 24.379 6.2.8.3.9).
func (m *Manager) domainOf(ctx context.Context, user mcid.User) (*mikey.Domain, error) {
	return m.cfg.Keys.DomainAt(ctx, m.cfg.Directory.KMS(user))
}

// createKey makes the ride's PCK, and returns the message that carries it to the other party (TS 33.180 7.2).
func (r *ride) createKey(ctx context.Context, to mcid.User) ([]byte, error) {
	m := r.call.m
	domain, err := m.domainOf(ctx, to)
	if err != nil {
		return nil, fmt.Errorf("the KMS of %s: %w", to, err)
	}
	key, message, err := m.cfg.Keys.Ring.Create(mikey.PCK, string(to), mikey.SealOptions{Domain: domain, HideIdentities: r.link.HidesIdentities()})
	if err != nil {
		return nil, err
	}
	r.key.own = true
	r.key.Store(key)
	return message, nil
}

// openKey returns a PCK and which of the senders signed it: the identity that
// the user is shown is the one that was checked. With no sender, the message's own claim is checked.
func (m *Manager) openKey(ctx context.Context, message []byte, senders ...mcid.User) (key *mikey.Key, sender mcid.User, err error) {
	if senders = slices.DeleteFunc(slices.Clone(senders), func(u mcid.User) bool { return u == "" }); len(senders) == 0 {
		summary, _ := mikey.Inspect(message)
		senders = []mcid.User{mcid.User(summary.Sender.URI)}
	}
	for _, sender = range senders {
		// Any KMS can issue keys for any name, so only the one that the profile gives for this user is believed.
		options := mikey.OpenOptions{Domains: func(uri string) (*mikey.Domain, error) {
			if domain, err := m.domainOf(ctx, sender); err != nil || domain != nil && domain.URI() == uri {
				return domain, err
			}
			return nil, mikey.ErrUnknownDomain
		}}
		err = m.cfg.Keys.Opening(ctx, func() (err error) {
			key, err = m.cfg.Keys.Ring.Open(message, mikey.PCK, string(sender), options)
			return err
		}, message)
		if err == nil {
			return key, sender, nil
		}
	}
	return nil, "", fmt.Errorf("%w: %w", errKeyMessage, err)
}

// learnPeer takes from the answer to a private call who answered and, if we could not make the key, theirs (TS 24.379 11.1.1.2.1.1).
func (r *ride) learnPeer(ctx context.Context, answerer mcid.User, keyMessage []byte) error {
	plan := r.call.plan
	if plan.Group != "" || r.key.Load() != nil || plan.Type == sipbody.Private && len(plan.Users) > 0 {
		return nil
	}
	if !r.protection.speech && keyMessage != nil {
		// Neither would hear the other.
		return fmt.Errorf("%w: the user who answered has sent a key and will encrypt, but this call was made without protection", ErrUnprotected)
	}
	if r.protection.speech {
		if keyMessage == nil {
			return fmt.Errorf("%w: the answer has no key", ErrUnprotected)
		}
		senders := plan.Users
		if len(senders) == 0 || slices.Contains(senders, answerer) {
			senders = []mcid.User{answerer}
		}
		key, sender, err := r.call.m.openKey(ctx, keyMessage, senders...)
		if err != nil {
			return err
		}
		// Connect and a re-INVITE may both bring it.
		r.whileCurrent(func(c *Call) {
			if r.key.Load() == nil {
				if err = c.m.spent.spend(key, sender, time.Now()); err == nil {
					r.key.Store(key)
				}
			}
		})
		if err != nil {
			return err
		}
		answerer = sender
	}
	r.whileCurrent(func(*Call) { r.identify(answerer) })
	return nil
}
