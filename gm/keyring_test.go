package gm_test

import (
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	dt "github.com/mcpttgo/mcptt-go/internal/sim/docserver/doctest"
	"github.com/mcpttgo/mcptt-go/internal/sim/keyissue"
	"github.com/mcpttgo/mcptt-go/mikey"
)

const (
	gmsRoot     = "https://gms.example.org/xcap"
	gmsIdentity = gmsRoot + "/org.openmobilealliance.groups"
	gmsURI      = "sip:gms@example.org"
)

var (
	trust = gm.Trust{Signers: gm.Signers(gmsRoot, "", gmsURI)}
	// One key period spans both the real time and that of synctest.
	authority = dt.Must(keyissue.New(keyissue.Config{URI: "kms.example.org", KeyPeriod: 1 << 33}))
	rings     sync.Map
)

func ring[T ~string](uri T) *mikey.Ring {
	r, ok := rings.Load(string(uri))
	if !ok {
		r, _ = rings.LoadOrStore(string(uri), dt.Must(authority.Ring(string(uri), time.Now())))
	}
	return r.(*mikey.Ring)
}

func sealBy(signer string, key *mikey.Key, p mikey.Parameters) gm.KeyPayload {
	return gm.KeyPayload{Message: dt.Must(ring(signer).Seal(key, string(dt.Engine1), mikey.SealOptions{Parameters: &p}))}
}

func seal(key *mikey.Key, p mikey.Parameters) gm.KeyPayload { return sealBy(gmsIdentity, key, p) }

func exampleKeys() (*mikey.Ring, []byte) {
	return ring(dt.Engine1), fmt.Appendf(nil, `<GKTPs><GMK-GKTPs><GKTP id="1">%x</GKTP></GMK-GKTPs></GKTPs>`, seal(newKey(), mikey.Parameters{}).Message)
}

func newKey() *mikey.Key { return mikey.NewKey(mikey.GMK) }

func newKeyring() *gm.Keyring { return gm.NewKeyring(ring(dt.Engine1)) }

func update(r *gm.Keyring, group mcid.Group, payloads ...gm.KeyPayload) error {
	return r.Update(group, &gm.KeyDocument{Payloads: payloads}, trust)
}

func sendsWith(t *testing.T, keys gm.GroupKeys, want *mikey.Key) *mikey.Key {
	t.Helper()
	got, err := keys.Current()
	if err != nil || got.ID() != want.ID() || !slices.Equal(dt.Must(got.Secret()), dt.Must(want.Secret())) || keys.Lookup(got.ID()) != got {
		t.Fatalf("got %v, %v; want %v", got, err, want)
	}
	return got
}

func cannotSend(t *testing.T, keys gm.GroupKeys, why error) {
	t.Helper()
	if got, err := keys.Current(); !errors.Is(err, gm.ErrNoKey) || !errors.Is(err, why) {
		t.Fatalf("got %v, %v; want %v", got, err, why)
	}
}

func receives(t *testing.T, keys gm.GroupKeys, key *mikey.Key, want bool) {
	t.Helper()
	if got := keys.Lookup(key.ID()) != nil; got != want {
		t.Fatalf("%v is there to receive with: %v, want %v", key, got, want)
	}
}

func erased(t *testing.T, key *mikey.Key) {
	t.Helper()
	if _, err := key.Secret(); !errors.Is(err, mikey.ErrErased) {
		t.Errorf("%v is not erased: %v", key, err)
	}
}

func TestActivationAndExpiry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, old, next, start := newKeyring(), newKey(), newKey(), time.Now()
		keys := r.Group(dt.Fire)
		cannotSend(t, keys, gm.ErrNoKey)
		second := seal(next, mikey.Parameters{Activation: start.Add(time.Minute), Expiry: start.Add(time.Hour)})
		dt.Check(t, update(r, dt.Fire, second))
		cannotSend(t, keys, mikey.ErrNotActive)
		receives(t, keys, next, true)

		dt.Check(t, update(r, dt.Fire, second, seal(old, mikey.Parameters{Expiry: start.Add(2 * time.Minute)})))
		sendsWith(t, keys, old)
		time.Sleep(time.Minute)
		sendsWith(t, keys, next)
		receives(t, keys, old, true)

		time.Sleep(59 * time.Minute)
		cannotSend(t, keys, mikey.ErrExpired)
		receives(t, keys, old, false)
		receives(t, keys, next, true)
		time.Sleep(31 * time.Second)
		receives(t, keys, next, false)
	})
}

func TestReplacedKeyStillDecryptsForAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, old, next := newKeyring(), newKey(), newKey()
		keys, payload := r.Group(dt.Fire), seal(next, mikey.Parameters{})
		dt.Check(t, update(r, dt.Fire, seal(old, mikey.Parameters{})))
		held := sendsWith(t, keys, old)
		dt.Check(t, update(r, dt.Fire, payload))
		current := sendsWith(t, keys, next)
		receives(t, keys, old, true)

		time.Sleep(31 * time.Second)
		receives(t, keys, old, false)
		dt.Check(t, update(r, dt.Fire, payload))
		erased(t, held)
		if sendsWith(t, keys, next) != current {
			t.Error("an unchanged payload was opened again")
		}
	})
}

func TestKeySentAgainWithAnExpiry(t *testing.T) {
	r, key := newKeyring(), newKey()
	dt.Check(t, update(r, dt.Fire, seal(key, mikey.Parameters{})), update(r, dt.Fire, seal(key, mikey.Parameters{Expiry: time.Now().Add(-time.Hour)})))
	cannotSend(t, r.Group(dt.Fire), mikey.ErrExpired)
	receives(t, r.Group(dt.Fire), key, false)
}

func TestKeyOfATemporaryGroup(t *testing.T) {
	r, own, shared := newKeyring(), newKey(), newKey()
	temporary := seal(shared, mikey.Parameters{Groups: []mcid.Group{dt.Incident}})
	temporary.Temporary = dt.Incident
	dt.Check(t, update(r, dt.Fire, seal(own, mikey.Parameters{}), temporary), update(r, dt.Medical, temporary))
	sendsWith(t, r.Group(dt.Fire), own)
	receives(t, r.Group(dt.Fire), shared, false)

	r.Forget(dt.Fire)
	sendsWith(t, r.Group(dt.Incident), shared)
	dt.Check(t, r.Update(dt.Medical, nil, trust))
	cannotSend(t, r.Group(dt.Incident), gm.ErrNoKey)
}

func TestKeyOutsideADocument(t *testing.T) {
	r, key := newKeyring(), newKey()
	both := []mcid.Group{dt.Fire, dt.Medical}
	if got, err := r.Add("", seal(key, mikey.Parameters{Groups: both}).Message, trust); err != nil || !slices.Equal(got, both) {
		t.Fatalf("got %v, %v", got, err)
	}
	dt.Check(t, update(r, dt.Medical))
	r.Forget(dt.Fire)
	sendsWith(t, r.Group(dt.Medical), key)

	nameless := seal(key, mikey.Parameters{}).Message
	if _, err := r.Add("", nameless, trust); err == nil {
		t.Error("a key for no group was taken")
	}
	dt.Must(r.Add(dt.Fire, nameless, trust))
	sendsWith(t, r.Group(dt.Fire), key)
}

func TestPeerQuirks(t *testing.T) {
	t.Run("gms-signs-with-its-sip-uri", func(t *testing.T) {
		r, key := newKeyring(), newKey()
		dt.Check(t, update(r, dt.Fire, sealBy(gmsURI, key, mikey.Parameters{})))
		sendsWith(t, r.Group(dt.Fire), key)
	})
	t.Run("gms-clock-is-ahead", func(t *testing.T) {
		r, key := newKeyring(), newKey()
		message := dt.Must(ring(gmsURI).Seal(key, string(dt.Engine1), mikey.SealOptions{Time: time.Now().Add(time.Hour), Parameters: &mikey.Parameters{}}))
		dt.Check(t, update(r, dt.Fire, gm.KeyPayload{Message: message}))
		sendsWith(t, r.Group(dt.Fire), key)
	})
	t.Run("whole-key-document-in-base64", func(t *testing.T) {
		r, key := newKeyring(), newKey()
		text := base64.StdEncoding.EncodeToString(seal(key, mikey.Parameters{}).Message)
		doc := dt.Must(gm.ParseKeyDocument(fmt.Appendf(nil, `<group><list-service uri=%q><GKTPs><GMK-GKTPs><GKTP id="1">%s
			%s</GKTP></GMK-GKTPs><MKFC-GKTPs><GKTP id="2">00</GKTP></MKFC-GKTPs></GKTPs></list-service></group>`, dt.Fire, text[:64], text[64:])))
		dt.Check(t, r.Update(dt.Fire, doc, trust))
		sendsWith(t, r.Group(dt.Fire), key)
		if r.Update(dt.Medical, doc, trust) == nil {
			t.Error("it was taken for another group")
		}
	})
	t.Run("order-and-namespaces", func(t *testing.T) {
		equal(t, dt.Must(gm.ParseGroup([]byte(untidyGroup))), &gm.Group{
			ID: dt.Fire, Name: "Fire", Prearranged: true, MaxParticipants: 9, Services: []gm.Service{gm.ServiceMCPTT},
			Members: []gm.Member{{ID: dt.Engine1, Name: "Engine 1", Priority: 3}},
		})
	})
}

func TestSecurity(t *testing.T) {
	t.Run("gmk-only-from-the-gms", func(t *testing.T) {
		r, forged, good := newKeyring(), newKey(), newKey()
		payload := sealBy(string(dt.Medic2), forged, mikey.Parameters{})
		if err := update(r, dt.Fire, payload, seal(good, mikey.Parameters{})); !errors.Is(err, mikey.ErrSignature) {
			t.Errorf("got %v", err)
		}
		if _, err := r.Add(dt.Fire, payload.Message, trust); !errors.Is(err, mikey.ErrSignature) {
			t.Errorf("got %v", err)
		}
		if _, err := r.Add(dt.Fire, payload.Message, gm.Trust{}); err == nil {
			t.Error("a key was taken with no signer trusted")
		}
		receives(t, r.Group(dt.Fire), forged, false)
		sendsWith(t, r.Group(dt.Fire), good)
	})
	t.Run("gmk-only-for-its-group", func(t *testing.T) {
		r, payload := newKeyring(), seal(newKey(), mikey.Parameters{Groups: []mcid.Group{dt.Medical}})
		direct := update(r, dt.Fire, payload)
		payload.Temporary = dt.Fire
		if direct == nil || update(r, dt.Medical, payload) == nil {
			t.Error("the key of another group was taken")
		}
		cannotSend(t, r.Group(dt.Fire), gm.ErrNoKey)
	})
	t.Run("gmk-id-is-not-reused", func(t *testing.T) {
		r, key := newKeyring(), newKey()
		twin := dt.Must(mikey.ImportKey(key.ID(), make([]byte, 16), make([]byte, 16)))
		dt.Check(t, update(r, dt.Fire, seal(key, mikey.Parameters{})))
		if _, err := r.Add(dt.Fire, seal(twin, mikey.Parameters{}).Message, trust); err == nil {
			t.Error("a second key with the ID was taken")
		}
		sendsWith(t, r.Group(dt.Fire), key)

		other := newKey()
		twin = dt.Must(mikey.ImportKey(other.ID(), make([]byte, 16), make([]byte, 16)))
		if update(r, dt.Medical, seal(other, mikey.Parameters{}), seal(twin, mikey.Parameters{})) == nil {
			t.Error("two keys with one ID were taken from a document")
		}
		sendsWith(t, r.Group(dt.Medical), other)
	})
	t.Run("revoked-gmk-stays-revoked", func(t *testing.T) {
		r, key := newKeyring(), newKey()
		keys, earlier := r.Group(dt.Fire), seal(key, mikey.Parameters{})
		dt.Check(t, update(r, dt.Fire, earlier))
		held := sendsWith(t, keys, key)
		dt.Check(t, update(r, dt.Fire, seal(key, mikey.Parameters{Revoked: true})))
		cannotSend(t, keys, mikey.ErrRevoked)
		erased(t, held)
		dt.Check(t, update(r, dt.Fire, earlier))
		cannotSend(t, keys, gm.ErrNoKey)
		receives(t, keys, key, false)
	})
	t.Run("leaving-erases-the-gmk", func(t *testing.T) {
		r, key := newKeyring(), newKey()
		payload := seal(key, mikey.Parameters{})
		dt.Check(t, update(r, dt.Fire, payload), update(r, dt.Medical, payload))
		held := sendsWith(t, r.Group(dt.Fire), key)
		r.Forget(dt.Fire)
		erased(t, held)
		receives(t, r.Group(dt.Fire), key, false)
		held = sendsWith(t, r.Group(dt.Medical), key)
		r.Erase()
		erased(t, held)
	})
	t.Run("text-is-escaped", func(t *testing.T) {
		net := dt.Start(t)
		const name = "</display-name><a> & \"b\"\r\nc"
		id := dt.Must(newClient(net, dt.Dispatch).Create(t.Context(), &gm.Group{ID: "sip:a/b?c&d@example.org", Name: name})).ID
		if got := dt.Must(newClient(net, dt.Dispatch).Group(t.Context(), id)); got.Name != name || got.ID != "sip:a/b?c&d@example.org" {
			t.Errorf("got %q, named %q", got.ID, got.Name)
		}
	})
}

func TestReadersAlwaysHaveAKeyWhileRekeying(t *testing.T) {
	r := newKeyring()
	dt.Check(t, update(r, dt.Fire, seal(newKey(), mikey.Parameters{})))
	done := make(chan error)
	go func() {
		var err error
		for range 5 {
			err = errors.Join(err, update(r, dt.Fire, seal(newKey(), mikey.Parameters{})))
		}
		done <- err
	}()
	for keys := r.Group(dt.Fire); ; {
		select {
		case err := <-done:
			dt.Check(t, err)
			return
		default:
			if key, err := keys.Current(); err != nil || key.Usable(time.Now()) != nil || keys.Lookup(key.ID()) == nil {
				t.Errorf("got %v, %v", key, err)
			}
		}
	}
}

func BenchmarkKeyring(b *testing.B) {
	payload := seal(newKey(), mikey.Parameters{})
	for _, count := range []int{50, 500} {
		b.Run(fmt.Sprint(count, "-groups"), func(b *testing.B) {
			for b.Loop() {
				r := newKeyring()
				for i := range count {
					dt.Check(b, update(r, mcid.Group(fmt.Sprintf("sip:group%d@example.org", i)), payload))
				}
			}
		})
	}
	b.Run("current", func(b *testing.B) {
		r := newKeyring()
		dt.Check(b, update(r, dt.Fire, payload))
		b.ReportAllocs()
		for b.Loop() {
			dt.Must(r.Group(dt.Fire).Current())
		}
	})
}

func TestAnotherKMSIsTrustedOnlyWhereNamed(t *testing.T) {
	partner := dt.Must(keyissue.New(keyissue.Config{URI: "kms.partner.example.org", KeyPeriod: 1 << 33}))
	key, r := newKey(), newKeyring()
	payload := gm.KeyPayload{Message: dt.Must(dt.Must(partner.Ring(gmsIdentity, time.Now())).Seal(key, string(dt.Engine1), mikey.SealOptions{Domain: authority.Domain()}))}
	trusting := gm.Trust{Signers: trust.Signers, Domains: func(string) (*mikey.Domain, error) { return partner.Domain(), nil }}
	if err := update(r, dt.Fire, payload); !errors.Is(err, mikey.ErrUnknownDomain) {
		t.Fatalf("got %v, want an unknown KMS", err)
	}
	dt.Check(t, r.Update(dt.Fire, &gm.KeyDocument{Payloads: []gm.KeyPayload{payload}}, trusting))
	sendsWith(t, r.Group(dt.Fire), key)
}

// However they interleave, updates with the same message leave one key, which stays in use.
func TestUpdatesSideBySide(t *testing.T) {
	key, r := newKey(), newKeyring()
	payload, held := seal(key, mikey.Parameters{}), make([]*mikey.Key, 4)
	var updates sync.WaitGroup
	for i := range held {
		updates.Go(func() {
			if err := update(r, dt.Fire, payload); err != nil {
				t.Error(err)
			}
			held[i] = r.Group(dt.Fire).Lookup(key.ID())
		})
	}
	updates.Wait()
	if want := sendsWith(t, r.Group(dt.Fire), key); slices.ContainsFunc(held, func(k *mikey.Key) bool { return k != want }) {
		t.Error("the key was replaced")
	}
}
