package media

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// senderWithRate returns a sender whose key's policy has a ROC transmission rate.
func senderWithRate(t *testing.T, p Protection, assigned bool, rate uint16) *Sender {
	s := &Sender{Format: Format{PayloadType: 96}, Protection: p, User: "sip:engine1@example.org", Ledger: &Ledger{}}
	s.Begin(time.Now(), 7, assigned)
	if err := s.useCurrentKey(); err != nil {
		t.Fatal(err)
	}
	s.stream.rocRate = rate
	return s
}

func TestROCIsSentAsThePolicySays(t *testing.T) {
	for purpose, mki := range map[mikey.Purpose]int{mikey.GMK: 8, mikey.PCK: 4} {
		for _, rate := range []uint16{0, 1, 7, 1280, 65535} {
			keys := OneKey(mikey.NewKey(purpose))
			s := senderWithRate(t, Protection{Keys: keys, OwnPCK: true}, rate > 0 && rate <= 1280, rate)
			r := Receiver{Protection: Protection{Keys: keys}}
			for i := range 20 {
				packet, err := s.Add(time.Now(), audio.LostFrame())
				if err != nil {
					t.Fatal(err)
				}
				p, err := r.Open(packet)
				want := rtpHeaderSize + 2 + gcmTag + mki
				if rate > 0 && p.Sequence%rate == 0 {
					want += rocSize
				}
				if err != nil || len(packet) != want {
					t.Fatalf("%v, rate %d: packet %d has %d octets, want %d: %v", purpose, rate, i, len(packet), want, err)
				}
			}
		}
	}
}

func TestPolicyWithoutROCKeepsTheGuardOnAssignedSSRCs(t *testing.T) {
	p := Protection{Keys: OneKey(mikey.NewKey(mikey.GMK))}
	packet, err := senderWithRate(t, p, true, 0).Add(time.Now(), audio.LostFrame())
	if packet != nil || !errors.Is(err, mikey.ErrPolicy) || !strings.Contains(err.Error(), "Insecure.OmitRolloverCounter") {
		t.Errorf("got %x, %v", packet, err)
	}
	p.OmitROC = true
	if packet, err := senderWithRate(t, p, true, 0).Add(time.Now(), audio.LostFrame()); packet == nil {
		t.Errorf("with the option: %v", err)
	}
}

// A new process has a new ledger, and may be assigned the same SSRC under the same GMK.
func TestNoIndexRepeatsAfterARestartAtAnyROCRate(t *testing.T) {
	p := Protection{Keys: OneKey(mikey.NewKey(mikey.GMK))}
	for _, rate := range []uint16{1, 2, 50, 1000, 1280} {
		now := time.UnixMilli(1_800_000_000_001)
		var next uint64
		for range 50 {
			s := senderWithRate(t, p, true, rate)
			if _, err := s.Add(now, audio.LostFrame()); err != nil || s.index <= next {
				t.Fatalf("rate %d: index %d follows %d: %v", rate, s.index-1, next-1, err)
			}
			next, now = s.index, now.Add(audio.FrameDuration)
		}
	}
	packet, err := senderWithRate(t, p, true, 1281).Add(time.Now(), audio.LostFrame())
	if packet != nil || !errors.Is(err, mikey.ErrPolicy) || !strings.Contains(err.Error(), "1281") {
		t.Errorf("a rate that the clock cannot outrun: got %x, %v", packet, err)
	}
}
