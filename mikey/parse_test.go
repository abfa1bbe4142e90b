package mikey

import (
	"bytes"
	"encoding/base64"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/crypto/sakke"
)

func fullMessage() []byte {
	p := &Parameters{Groups: []mcid.Group{"sip:fire@example.org"}, Name: "Fire", Expiry: testTime.Add(time.Hour)}
	key := must(ImportKey(1, make([]byte, 16), make([]byte, 16)))
	return must(NewRing(senderSet()).Seal(key, recipient, SealOptions{Time: testTime, Parameters: p}))
}

func TestMalformed(t *testing.T) {
	msg := fullMessage()
	for n := range msg {
		if _, err := Inspect(msg[:n]); !errors.Is(err, ErrMalformed) {
			t.Fatalf("the first %d octets: %v", n, err)
		}
	}
	with := func(at int, value byte) []byte { return slices.Concat(msg[:at], []byte{value}, msg[at+1:]) }
	header, signature := msg[4:10], msg[len(msg)-131:]
	for cause, bad := range map[string][]byte{
		"neither MIKEY":    []byte("<xml/>"),
		"version 2":        base64.StdEncoding.AppendEncode(nil, with(0, 2)),
		"data type 2":      with(1, 2),
		"type is unknown":  with(2, 99),
		"no signature":     with(2, 0),
		"PRF 7":            with(3, 7),
		"map type 3":       with(9, 3),
		"timestamp type 2": with(11, 2),
		"twice":            with(10, 5),
		"is not ECCSI":     with(len(msg)-131, 0),
		"length 64":        with(len(msg)-130, 64),
		"1 octets follow":  append(slices.Clone(msg), 1),
		"too many":         make([]byte, maxMessageSize+1),
		"no timestamp":     slices.Concat([]byte{1, 26, 4, 1}, header, signature),
		"no RAND":          slices.Concat(msg[:10], []byte{4}, msg[11:20], signature),
		"no SAKKE":         slices.Concat(msg[:20], []byte{4}, msg[21:38], signature),
		"parameter set 2":  with(bytes.Index(msg, []byte{21, 1, 2, 1, 17})+1, 2),
	} {
		if _, err := Inspect(bad); !errors.Is(err, ErrMalformed) || !strings.Contains(err.Error(), cause) {
			t.Errorf("want %q, got %v", cause, err)
		}
	}
}

func FuzzOpen(f *testing.F) {
	msg, ring := fullMessage(), NewRing(recipientSet())
	f.Add(msg)
	f.Add(base64.StdEncoding.AppendEncode([]byte("mikey "), msg))
	f.Add([]byte{1, 26, 10, 0, 0, 0, 0, 0, 1, 2, 4, 0, 1, 0, 0, 0, 0, 5, 0, 0, 0, 0})
	f.Fuzz(func(t *testing.T, data []byte) {
		_, parseErr := Inspect(data)
		key, err := ring.Open(data, GMK, sender, OpenOptions{})
		if errors.Is(err, ErrMalformed) != (parseErr != nil) {
			t.Fatalf("Inspect: %v, but Open: %v", parseErr, err)
		}
		if err == nil && (key.ID() != 1 || key.Parameters().Name != "Fire") {
			t.Fatalf("opened a forged %v", key)
		}
	})
}

func FuzzParameters(f *testing.F) {
	var key sakke.SSV
	f.Add(must((&Parameters{Name: "Fire"}).seal(&key, 0, testTime)))
	f.Add([]byte{0, 0, 0, 0, 1, 0, 0, 0, 0, 9, 1, 0, 0, 0, 0, 0, 1, 'n', 0, 5, 1, 0x7B, 0, 1, 'g'})
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := openParameters(data, &key, 0, testTime)
		if err != nil || len(data) > 60000 {
			return
		}
		same(t, "sent again", must(openParameters(must(p.seal(&key, 0, testTime)), &key, 0, testTime)), p)
	})
}

// The sender of a message chooses its timestamp. That must not bring an old
// signing key, which may have leaked, back into use.
func TestOldSigningKeysExpire(t *testing.T) {
	for age, want := range map[Period]error{1: nil, 2: ErrSignature} {
		d := newDraft(NewKey(PCK))
		d.created = testDomain.PeriodStart(testPeriod - age)
		unsigned := must(d.encode())
		old := issue(sender, testPeriod-age, rawForm, rawForm)
		if _, err := d.open(slices.Concat(unsigned, old.signer.Sign(unsigned))); !errors.Is(err, want) {
			t.Errorf("a key of %d periods ago: %v, want %v", age, err, want)
		}
	}
}
