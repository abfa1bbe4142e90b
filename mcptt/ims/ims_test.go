package ims_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/crypto/milenage"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

var key = ims.Secret("ZZZZZZZZZZZZZZZZ")

func TestBadInput(t *testing.T) {
	sim := func(cfg ims.SoftSIMConfig) error {
		_, err := ims.NewSoftSIM(cfg)
		return err
	}
	imsi := func(s string, digits int) error {
		_, err := ims.FromIMSI(s, digits)
		return err
	}
	_, imei := ims.InstanceFromIMEI("90420156-02576")
	for _, c := range []struct {
		err  error
		want string
	}{
		{sim(ims.SoftSIMConfig{K: key[1:], OP: key}), "K has 15 bytes"},
		{sim(ims.SoftSIMConfig{K: key}), "either OP or OPc"},
		{sim(ims.SoftSIMConfig{K: key, OP: key[:8], OPc: key[:8]}), "either OP or OPc"},
		{sim(ims.SoftSIMConfig{K: key, OPc: key[:8]}), "has 8 bytes"},
		{sim(ims.SoftSIMConfig{K: key, OPc: key, SQN: 1 << 48}), "48 bits"},
		{imsi("310150123456789", 4), "2 or 3 digits"},
		{imsi("310150", 3), "an IMSI is"},
		{imsi("31015x123456789", 3), "an IMSI is"},
		{imsi("3101501234567890", 3), "an IMSI is"},
		{imei, "an IMEI has"},
	} {
		if c.err == nil || !strings.Contains(c.err.Error(), c.want) {
			t.Errorf("got error %v, want %q", c.err, c.want)
		}
	}
}

func TestThreeDigitNetworkCode(t *testing.T) {
	if id, err := ims.FromIMSI("310150123456789", 3); err != nil || id.Domain != "ims.mnc150.mcc310.3gppnetwork.org" {
		t.Errorf("got %v, %v", id, err)
	}
}

func TestSecurity(t *testing.T) {
	cfg := ims.SoftSIMConfig{K: key, OPc: key, SQN: 7}
	sim, err := ims.NewSoftSIM(cfg)
	if err != nil {
		t.Fatal(err)
	}
	network := milenage.New([16]byte(key), [16]byte(key))

	t.Run("changed-challenge", func(t *testing.T) {
		for bit := range 128 {
			c := ims.Challenge{AUTN: network.AUTN([16]byte{}, 8, 0)}
			c.AUTN[bit/8] ^= 1 << (bit % 8)
			if _, err := sim.Authenticate(t.Context(), c); !errors.Is(err, ims.ErrNetworkAuthentication) || sim.SQN() != 7 {
				t.Fatalf("bit %d: %v", bit, err)
			}
		}
	})
	t.Run("old-challenge", func(t *testing.T) {
		_, err := sim.Authenticate(t.Context(), ims.Challenge{AUTN: network.AUTN([16]byte{}, 3, 0)})
		sync, ok := errors.AsType[*ims.SyncError](err)
		if !ok {
			t.Fatal(err)
		}
		if sqn, ok := network.OpenAUTS([16]byte{}, sync.AUTS); !ok || sqn != 7 {
			t.Errorf("AUTS says %d, %v", sqn, ok)
		}
	})
	t.Run("secrets-do-not-print", func(t *testing.T) {
		var out strings.Builder
		for _, v := range []any{key, cfg, sim, ims.Answer{RES: key, CK: key, IK: key}, []ims.Association{{IntegrityKey: key, EncryptionKey: key}}} {
			fmt.Fprintf(&out, "%v %+v %#v %s %x %d\n", v, v, v, v, v, v)
			_ = json.NewEncoder(&out).Encode(v)
			slog.New(slog.NewTextHandler(&out, nil)).Info("", "v", v)
		}
		for _, form := range []string{"ZZZ", "5a5a", "0x5a,", "90 90", "Wlpa"} {
			if strings.Contains(out.String(), form) {
				t.Errorf("%q in %s", form, &out)
			}
		}
	})
}
