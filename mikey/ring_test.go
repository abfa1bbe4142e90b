package mikey_test

import (
	"bytes"
	"errors"
	"reflect"
	"sync"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/sim/keyissue"
	"github.com/mcpttgo/mcptt-go/mikey"
)

const (
	engine1  = "sip:engine1@example.org"
	medic2   = "sip:medic2@example.org"
	dispatch = "sip:dispatch@example.org"
	gms      = "sip:gms@example.org"
)

var (
	noon    = time.Date(2030, 5, 17, 12, 0, 0, 0, time.UTC)
	atNoon  = mikey.SealOptions{Time: noon}
	home    = must(keyissue.New(keyissue.Config{URI: "kms.example.org"}))
	partner = must(keyissue.New(keyissue.Config{URI: "kms.partner.example.org", KeyPeriod: 86400, KeyOffset: 3600}))
	rings   sync.Map
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// ring returns the keys that the home KMS issued to a URI for noon.
func ring(uri string) *mikey.Ring {
	r, ok := rings.Load(uri)
	if !ok {
		r, _ = rings.LoadOrStore(uri, must(home.Ring(uri, noon)))
	}
	return r.(*mikey.Ring)
}

func create(t testing.TB, from *mikey.Ring, p mikey.Purpose, to string, o mikey.SealOptions) (*mikey.Key, []byte) {
	t.Helper()
	key, msg, err := from.Create(p, to, o)
	if err != nil {
		t.Fatal(err)
	}
	return key, msg
}

// opens checks that a message gives the key that was sent.
func opens(t *testing.T, r *mikey.Ring, msg []byte, from string, sent *mikey.Key) *mikey.Key {
	t.Helper()
	got, err := r.Open(msg, sent.Purpose(), from, mikey.OpenOptions{})
	if err != nil {
		t.Fatal(err)
	}
	if got.ID() != sent.ID() || !bytes.Equal(must(got.Secret()), must(sent.Secret())) {
		t.Fatalf("opened %v, which is not the %v that was sent", got, sent)
	}
	return got
}

func refuses(t *testing.T, r *mikey.Ring, msg []byte, p mikey.Purpose, from string, want error) {
	t.Helper()
	key, err := r.Open(msg, p, from, mikey.OpenOptions{})
	if key != nil || !errors.Is(err, want) {
		t.Fatalf("Open = %v, %v; want %v", key, err, want)
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s = %+v, want %+v", what, got, want)
	}
}

func is(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("error = %v, want %v", err, want)
	}
}

func TestRoundTrip(t *testing.T) {
	for _, p := range []mikey.Purpose{mikey.GMK, mikey.PCK, mikey.CSK} {
		for _, hide := range []bool{false, true} {
			sent, msg := create(t, ring(engine1), p, medic2, mikey.SealOptions{Time: noon, HideIdentities: hide})
			got := opens(t, ring(medic2), msg, engine1, sent)
			equal(t, "purpose", got.Purpose(), p)
			equal(t, "created", got.Created(), noon)
			equal(t, "parameters", got.Parameters(), mikey.Parameters{})
			equal(t, "a URI shows", bytes.Contains(msg, []byte("sip:")), !hide)

			want := mikey.Summary{
				Purpose: p, KeyID: sent.UserKeyID(medic2), Created: noon,
				Sender:    mikey.Party{URI: engine1, KMS: "kms.example.org"},
				Recipient: mikey.Party{URI: medic2, KMS: "kms.example.org"},
			}
			if hide {
				want.Sender.URI, want.Sender.UID = "", ring(engine1).Sets()[0].UID().String()
				want.Recipient.URI, want.Recipient.UID = "", ring(medic2).Sets()[0].UID().String()
			}
			equal(t, "summary", must(mikey.Inspect(msg)), want)
		}
	}
}

func TestParameters(t *testing.T) {
	want := mikey.Parameters{
		Groups:     []mcid.Group{"sip:fire@example.org", "sip:ems@example.org"},
		Activation: noon.Add(time.Hour), Expiry: noon.Add(2 * time.Hour),
		SharedWithGateway: true, Name: "Day shift",
	}
	sent, msg := create(t, ring(gms), mikey.GMK, medic2, mikey.SealOptions{Time: noon, Parameters: &want})
	key := opens(t, ring(medic2), msg, gms, sent)
	equal(t, "parameters", key.Parameters(), want)
	equal(t, "a group shows", bytes.Contains(msg, []byte("fire")), false)
	is(t, key.Usable(want.Activation.Add(-1)), mikey.ErrNotActive)
	is(t, key.Usable(want.Activation), nil)
	is(t, key.Usable(want.Expiry.Add(-1)), nil)
	is(t, key.Usable(want.Expiry), mikey.ErrExpired)

	msg = must(ring(gms).Seal(sent, medic2, mikey.SealOptions{Time: noon, Parameters: &mikey.Parameters{}}))
	equal(t, "defaults", opens(t, ring(medic2), msg, gms, sent).Parameters(), mikey.Parameters{Activation: noon})
}

func TestAnotherKMS(t *testing.T) {
	visitor := must(partner.Ring(dispatch, noon))
	for _, hide := range []bool{false, true} {
		sent, msg := create(t, visitor, mikey.PCK, medic2, mikey.SealOptions{Time: noon, Domain: home.Domain(), HideIdentities: hide})
		refuses(t, ring(medic2), msg, mikey.PCK, dispatch, mikey.ErrUnknownDomain)

		open := func(d *mikey.Domain, err error) (*mikey.Key, error) {
			return ring(medic2).Open(msg, mikey.PCK, dispatch, mikey.OpenOptions{Domains: func(uri string) (*mikey.Domain, error) {
				equal(t, "KMS asked for", uri, "kms.partner.example.org")
				return d, err
			}})
		}
		equal(t, "secret", must(must(open(partner.Domain(), nil)).Secret()), must(sent.Secret()))
		offline := errors.New("offline")
		_, err := open(nil, offline)
		is(t, err, offline)
		_, err = open(home.Domain(), nil)
		is(t, err, mikey.ErrUnknownDomain)
	}
}

func TestReplaceWhileInUse(t *testing.T) {
	current := ring(medic2).Sets()[0]
	next := must(home.KeySet(medic2, current.Period()+1))
	r := mikey.NewRing(current)
	sent, msg := create(t, ring(engine1), mikey.PCK, medic2, atNoon)
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			r.Replace(next, current)
			if key, err := r.Open(msg, mikey.PCK, engine1, mikey.OpenOptions{}); err != nil || key.ID() != sent.ID() {
				t.Errorf("Open = %v, %v", key, err)
			}
			r.Replace(current, nil)
		})
	}
	wg.Wait()

	r.Replace(next)
	_, err := r.At(noon)
	is(t, err, mikey.ErrNoKeySet)
	equal(t, "set for the next period", must(r.At(home.Domain().PeriodStart(next.Period()))), next)
	refuses(t, new(mikey.Ring), msg, mikey.PCK, engine1, mikey.ErrNoKeySet)
}

// NTP's seconds wrap round on 7 February 2036.
func TestAfter2036(t *testing.T) {
	later := time.Date(2040, 1, 2, 3, 4, 5, 500e6, time.UTC)
	r := must(home.Ring(engine1, later))
	sent, msg := create(t, r, mikey.CSK, engine1, mikey.SealOptions{Time: later})
	equal(t, "created", opens(t, r, msg, engine1, sent).Created(), later)
}
