package media

import (
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mikey"
)

func TestLedgerForgetsSafely(t *testing.T) {
	var l Ledger
	now := time.Unix(1e9, 0)
	first := map[streamKind]uint64{}
	for kind := range kinds {
		first[kind] = l.take(now, fingerprint{byte(kind)}, 0, kind, 5000)
	}
	for ssrc := range uint32(20 * ledgerSweep) {
		now = now.Add(time.Second)
		l.take(now, fingerprint{9}, ssrc, taggedSpeechKind, 1)
	}
	if len(l.streams) > ledgerSweep {
		t.Errorf("%d streams are kept", len(l.streams))
	}
	for kind, used := range first {
		if index := l.take(now, fingerprint{byte(kind)}, 0, kind, 1); index <= used {
			t.Errorf("kind %d: index %d after %d", kind, index, used)
		}
	}
	if index := l.take(now, fingerprint{8}, 0, speechKind, 1); index != 1 {
		t.Errorf("a new private call starts at %d", index)
	}
}

func TestReceiverStateIsBounded(t *testing.T) {
	p := Protection{Keys: OneKey(mikey.NewKey(mikey.GMK))}
	s, r := Sender{Protection: p, Ledger: &Ledger{}}, Receiver{Protection: p, Formats: []Format{{}}}
	reorder := Reorder{Emit: func(audio.Frame) {}}
	for i := range uint32(10 * maxStreams) {
		s.Begin(time.Now(), i, false)
		packet, err := s.Add(time.Now(), audio.LostFrame())
		if err != nil {
			t.Fatal(err)
		}
		forged := i < maxStreams
		if forged {
			packet[rtpHeaderSize]++
		}
		opened, err := r.Open(packet)
		if forged != (err != nil) || forged && len(r.streams) > 0 || len(r.streams) > maxStreams {
			t.Fatalf("packet %d: %d streams, %v", i, len(r.streams), err)
		}
		if !forged {
			opened.Sequence = uint16(2 * i)
			if reorder.Push(time.Unix(1, 0), opened); len(reorder.waiting) > maxWaiting {
				t.Fatalf("%d packets wait", len(reorder.waiting))
			}
		}
	}
}
