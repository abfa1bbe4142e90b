package mikey_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/sim/keyissue"
	"github.com/mcpttgo/mcptt-go/mikey"
)

func TestSecurity(t *testing.T) {
	t.Run("only-the-entitled-sender", func(t *testing.T) {
		for _, hide := range []bool{false, true} {
			_, msg := create(t, ring(engine1), mikey.GMK, medic2, mikey.SealOptions{Time: noon, HideIdentities: hide})
			refuses(t, ring(medic2), msg, mikey.GMK, gms, mikey.ErrSignature)
			if key, err := ring(medic2).Open(msg, mikey.GMK, "", mikey.OpenOptions{}); err == nil {
				t.Errorf("opened %v from anyone", key)
			}
		}
	})
	t.Run("only-our-kms", func(t *testing.T) {
		namesake := must(keyissue.New(keyissue.Config{URI: home.Domain().URI()}))
		_, msg := create(t, must(namesake.Ring(gms, noon)), mikey.GMK, medic2, atNoon)
		refuses(t, ring(medic2), msg, mikey.GMK, gms, mikey.ErrSignature)
	})
	t.Run("only-the-expected-purpose", func(t *testing.T) {
		_, msg := create(t, ring(engine1), mikey.CSK, medic2, atNoon)
		refuses(t, ring(medic2), msg, mikey.PCK, engine1, mikey.ErrPurpose)
		_, err := mikey.NewKey(mikey.CSK).GroupSpeech(0)
		is(t, err, mikey.ErrPurpose)
		_, _, err = mikey.NewKey(mikey.GMK).PrivateSpeech()
		is(t, err, mikey.ErrPurpose)
		_, err = mikey.NewKey(mikey.PCK).FloorControl()
		is(t, err, mikey.ErrPurpose)
	})
	t.Run("third-user-cannot-open", func(t *testing.T) {
		_, msg := create(t, ring(engine1), mikey.PCK, medic2, atNoon)
		refuses(t, ring(gms), msg, mikey.PCK, engine1, mikey.ErrNoKeySet)
	})
	t.Run("every-octet-is-signed", func(t *testing.T) {
		_, msg := create(t, ring(gms), mikey.GMK, medic2, mikey.SealOptions{Time: noon, Parameters: &mikey.Parameters{}})
		for i := range msg {
			altered := slices.Clone(msg)
			altered[i] ^= 1 << (i % 8)
			if key, err := ring(medic2).Open(altered, mikey.GMK, gms, mikey.OpenOptions{}); err == nil {
				t.Errorf("opened %v with octet %d altered", key, i)
			}
		}
	})
	t.Run("revoked-and-erased-keys-are-useless", func(t *testing.T) {
		sent, msg := create(t, ring(gms), mikey.GMK, medic2, mikey.SealOptions{Time: noon, Parameters: &mikey.Parameters{Revoked: true}})
		revoked := must(ring(medic2).Open(msg, mikey.GMK, gms, mikey.OpenOptions{}))
		equal(t, "ID", revoked.ID(), sent.ID())
		sent.Erase()
		for key, want := range map[*mikey.Key]error{revoked: mikey.ErrRevoked, sent: mikey.ErrErased} {
			is(t, key.Usable(noon), want)
			_, err := key.Secret()
			is(t, err, want)
			_, err = key.GroupSpeech(key.UserKeyID(medic2))
			is(t, err, want)
			_, err = ring(gms).Seal(key, medic2, atNoon)
			is(t, err, want)
		}
	})
	t.Run("secrets-never-print", secretsNeverPrint)
}

func secretsNeverPrint(t *testing.T) {
	material := must(home.Issue(medic2, home.Domain().Period(noon)))
	set, key := must(mikey.NewKeySet(home.Domain(), material)), mikey.NewKey(mikey.CSK)
	srtp := must(key.FloorControl())
	type unexported struct {
		key  mikey.Key
		keys mikey.KeySet
		ref  *mikey.Key
		set  *mikey.KeySet
		ring *mikey.Ring
	}
	wrong := material
	wrong.Period++
	_, err := mikey.NewKeySet(home.Domain(), wrong)

	var out bytes.Buffer
	for _, v := range []any{material, &material, set, *set, mikey.NewRing(set), key, *key, srtp, &srtp, err, unexported{*key, *set, key, set, mikey.NewRing(set)}} {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d", "%q"} {
			fmt.Fprintf(&out, verb, v)
		}
		out.Write(must(json.Marshal(v)))
		slog.New(slog.NewTextHandler(&out, nil)).Info("", "v", v)
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "v", v)
	}
	for _, secret := range [][]byte{material.RSK, material.SSK, must(key.Secret()), srtp.Key, srtp.Salt} {
		start := secret[:9]
		for _, form := range []string{
			string(start), fmt.Sprintf("%x", start), base64.StdEncoding.EncodeToString(start),
			strings.Trim(fmt.Sprintf("%d", start), "[]"), strings.Trim(fmt.Sprintf("%#v", start)[6:], "{}"),
		} {
			if strings.Contains(out.String(), form) {
				t.Errorf("a secret was printed as %q", form)
			}
		}
	}
}

func TestBadInput(t *testing.T) {
	domain := func(change func(*mikey.DomainConfig)) error {
		c := home.Domain().Config()
		change(&c)
		_, err := mikey.NewDomain(c)
		return err
	}
	material, other := must(home.Issue(medic2, 1)), must(home.Issue(engine1, 1))
	keySet := func(d *mikey.Domain, rsk, ssk []byte) error {
		_, err := mikey.NewKeySet(d, mikey.KeyMaterial{URI: medic2, Period: 1, RSK: rsk, SSK: ssk, PVT: material.PVT})
		return err
	}
	seal := func(key *mikey.Key, to string, p *mikey.Parameters) error {
		_, err := ring(gms).Seal(key, to, mikey.SealOptions{Time: noon, Parameters: p})
		return err
	}
	gmk := mikey.NewKey(mikey.GMK)
	_, shortKey := mikey.ImportKey(0, make([]byte, 15), make([]byte, 16))
	_, noRand := mikey.ImportKey(0, make([]byte, 16), nil)
	_, _, noPurpose := ring(gms).Create(9, medic2, atNoon)
	_, noKeys := ring(gms).Seal(gmk, medic2, mikey.SealOptions{Time: noon.AddDate(1, 0, 0)})
	for cause, err := range map[string]error{
		"KMS's URI":        domain(func(c *mikey.DomainConfig) { c.URI = "" }),
		"key period 0":     domain(func(c *mikey.DomainConfig) { c.KeyPeriod = 0 }),
		"not on the curve": domain(func(c *mikey.DomainConfig) { c.PubEncKey[200] ^= 1 }),
		"KPAK":             domain(func(c *mikey.DomainConfig) { c.PubAuthKey = nil }),
		"needs a domain":   keySet(nil, material.RSK, material.SSK),
		"RSK was not":      keySet(home.Domain(), other.RSK, material.SSK),
		"SSK and PVT":      keySet(home.Domain(), material.RSK, other.SSK),
		"there is no key":  seal(nil, medic2, nil),
		"recipient's URI":  seal(gmk, "", nil),
		"more than 255":    seal(gmk, medic2, &mikey.Parameters{Groups: make([]mcid.Group, 256)}),
		"has no groups":    seal(mikey.NewKey(mikey.PCK), medic2, &mikey.Parameters{Groups: make([]mcid.Group, 1)}),
		"out of range":     seal(gmk, medic2, &mikey.Parameters{Expiry: time.Unix(-1, 0)}),
		"exceeds":          seal(gmk, medic2, &mikey.Parameters{Name: strings.Repeat("n", 1<<16)}),
		"16 octets":        shortKey,
		"RAND":             noRand,
		"not defined":      noPurpose,
		"no key set":       noKeys,
	} {
		if err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("want %q, got %v", cause, err)
		}
	}
}
