package media_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/mcpttgo/mcptt-go/internal/e2e/mediatest"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// app returns a Floor Idle without fields.
func app(ssrc uint32) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0x85, 204, 0, 2}, ssrc), "MCPT"...)
}

func controlPair(keys media.Keys) (client, server *media.Control) {
	return &media.Control{Keys: keys, Ledger: &media.Ledger{}}, &media.Control{Keys: keys, Ledger: &media.Ledger{}, Server: true}
}

func TestSecurity(t *testing.T) {
	t.Run("nonce-never-repeats", testNonces)
	t.Run("assigned-ssrc-after-restart", func(t *testing.T) {
		keys, last := media.OneKey(mikey.NewKey(mikey.GMK)), uint64(0)
		for run := range 20 {
			now := epoch.Add(time.Duration(run) * time.Second)
			s := newSender(efficient, media.Protection{Keys: keys}) // with a new ledger
			s.Begin(now, 7, true)
			for range 50 {
				p := must(s.Add(now, mediatest.Frame(audio.SID)))
				index := uint64(binary.BigEndian.Uint32(p[len(p)-4:]))<<16 | uint64(binary.BigEndian.Uint16(p[2:]))
				if index <= last {
					t.Fatalf("index %d after %d", index, last)
				}
				last = index
			}
		}
	})
	t.Run("speech-forged-or-replayed", func(t *testing.T) {
		keys := mediatest.NewKeys(mikey.NewKey(mikey.GMK))
		packets := send(newSender(efficient, media.Protection{Keys: keys}), mediatest.Speech(audio.Mode660, 70)...)
		r := newReceiver(keys)
		for i := range packets[0] {
			forged := slices.Clone(packets[0])
			forged[i] ^= 0x10
			if _, err := r.Open(forged); err == nil {
				t.Errorf("a change of byte %d passes", i)
			}
		}
		must(r.Open(packets[0]))
		must(r.Open(packets[68]))
		must(r.Open(packets[5]))
		p := packets[5]
		for name, again := range map[string][]byte{
			"as it was": p, "too old": packets[1], "without the ROC": p[:len(p)-4], "with a short MKI": p[:len(p)-8],
		} {
			if _, err := r.Open(again); !errors.Is(err, media.ErrReplay) {
				t.Errorf("replayed %s: %v", name, err)
			}
		}
		if _, err := r.Open(send(newSender(efficient, media.Protection{}), mediatest.Frame(audio.Mode2385))[0]); err == nil {
			t.Error("speech in clear passes")
		}
		keys.Clear()
		if _, err := r.Open(packets[69]); !errors.Is(err, media.ErrNoKey) {
			t.Errorf("under a withdrawn key: %v", err)
		}
	})
	t.Run("no-speech-in-clear", func(t *testing.T) {
		for _, keys := range []media.Keys{mediatest.NewKeys(), media.OneKey(nil), media.OneKey(mikey.NewKey(mikey.CSK))} {
			if p, err := newSender(efficient, media.Protection{Keys: keys}).Add(epoch, mediatest.Frame(audio.SID)); p != nil || err == nil {
				t.Errorf("without a usable key: %x, %v", p, err)
			}
		}
	})
	t.Run("private-call-directions", func(t *testing.T) {
		keys := media.OneKey(mikey.NewKey(mikey.PCK))
		callee := send(newSender(efficient, media.Protection{Keys: keys}), mediatest.Frame(audio.SID))[0]
		if _, err := newReceiver(keys).Open(callee); !errors.Is(err, media.ErrAuthentication) {
			t.Errorf("the callee's own packet, sent back: %v", err)
		}
	})
	t.Run("control-forged-or-replayed", func(t *testing.T) {
		client, server := controlPair(media.OneKey(mikey.NewKey(mikey.CSK)))
		up, down := must(client.Seal(app(5))), must(server.Seal(app(5)))
		if _, err := client.Open(up); !errors.Is(err, media.ErrReplay) {
			t.Errorf("the client's own packet, sent back: %v", err)
		}
		for i := range down {
			forged := slices.Clone(down)
			forged[i] ^= 0x80
			if _, err := client.Open(forged); err == nil {
				t.Errorf("a change of byte %d passes", i)
			}
		}
		must(client.Open(down))
		if _, err := client.Open(down); !errors.Is(err, media.ErrReplay) {
			t.Errorf("replayed: %v", err)
		}
		if _, err := client.Open(app(5)); err == nil {
			t.Error("a message in clear passes")
		}
	})
	t.Run("turn-password-never-prints", func(t *testing.T) {
		config := media.ICEConfig{Servers: []media.ICEServer{{URL: "turn:127.0.0.1", Username: "engine1", Password: "hidden"}}}
		var out bytes.Buffer
		fmt.Fprintf(&out, "%v %+v %#v %s", config, config, config, must(json.Marshal(config.Servers)))
		slog.New(slog.NewTextHandler(&out, nil)).Info("", "server", config.Servers[0])
		if strings.Contains(out.String(), "hidden") {
			t.Error(out.String())
		}
	})
}

// testNonces plays a client's life: calls side by side and in turn, few SSRCs, keys
// that come back under new pointers, and a server that picks our SSRC for its own.
// The nonces are read from the wire.
func testNonces(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		ledger, serverLedger, now := &media.Ledger{}, &media.Ledger{}, epoch
		key := func(p mikey.Purpose) *mikey.Key {
			n := rapid.ByteRange(0, 1).Draw(t, "key")
			return must(mikey.ImportKey(mikey.KeyID(p)<<28|mikey.KeyID(n), bytes.Repeat([]byte{n}, 16), []byte{1}))
		}
		seen := map[string]bool{}
		once := func(mki, ssrc, index []byte) {
			nonce := fmt.Sprintf("key %x, SSRC %x, index %x", mki, ssrc, index)
			if seen[nonce] {
				t.Fatalf("%s is used twice", nonce)
			}
			seen[nonce] = true
		}
		gmks, csks := mediatest.NewKeys(key(mikey.GMK)), mediatest.NewKeys(key(mikey.CSK))
		var senders [3]*media.Sender
		var controls [3]*media.Control
		slot, ssrc := rapid.IntRange(0, 2), rapid.Uint32Range(1, 2)
		begin := func(i int) { senders[i].Begin(now, ssrc.Draw(t, "ssrc"), rapid.Bool().Draw(t, "assigned")) }
		call := func(i int) {
			p := media.Protection{Keys: gmks, ShortMKI: true}
			if rapid.Bool().Draw(t, "private") {
				p.Keys = media.OneKey(key(mikey.PCK))
			}
			senders[i] = &media.Sender{Protection: p, User: engine1, Ledger: ledger}
			controls[i] = &media.Control{Keys: csks, Ledger: ledger}
			if i == 0 {
				controls[i] = &media.Control{Keys: csks, Ledger: serverLedger, Server: true}
			}
			begin(i)
		}
		for i := range senders {
			call(i)
		}
		t.Repeat(map[string]func(*rapid.T){
			"call":  func(t *rapid.T) { call(slot.Draw(t, "slot")) },
			"burst": func(t *rapid.T) { begin(slot.Draw(t, "slot")) },
			"rekey": func(*rapid.T) { gmks.Add(key(mikey.GMK)); csks.Add(key(mikey.CSK)) },
			"clock": func(t *rapid.T) {
				now = now.Add(time.Duration(rapid.IntRange(-50, 50).Draw(t, "ms")) * time.Millisecond)
			},
			"speak": func(t *rapid.T) {
				s := senders[slot.Draw(t, "slot")]
				for range 100 {
					p := must(s.Add(now, audio.LostFrame()))
					trailer := p[12+2+16:] // the MKI and, in a group, the ROC
					once(trailer[:4], p[8:12], slices.Concat(trailer[4:], p[2:4]))
				}
			},
			"floor": func(t *rapid.T) {
				p := must(controls[slot.Draw(t, "slot")].Seal(app(ssrc.Draw(t, "ssrc"))))
				once(p[len(p)-4:], p[4:8], p[len(p)-8:len(p)-4])
			},
		})
	})
}

func TestControlFollowsAChangeOfKey(t *testing.T) {
	keys := mediatest.NewKeys(mikey.NewKey(mikey.CSK))
	client, server := controlPair(keys)
	before := must(client.Seal(app(5)))
	fresh := mikey.NewKey(mikey.CSK)
	keys.Add(fresh)
	after := must(client.Seal(app(5)))
	if !bytes.HasSuffix(after, fresh.ID().Bytes()) {
		t.Errorf("%x is not under %v", after, fresh)
	}
	for _, packet := range [][]byte{after, before} {
		if got, err := server.Open(packet); err != nil || !bytes.Equal(got, app(5)) {
			t.Errorf("got %x, %v", got, err)
		}
	}
}
