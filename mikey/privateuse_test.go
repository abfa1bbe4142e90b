package mikey

import (
	"bytes"
	"slices"
	"testing"
)

// TS 24.481 7.5.4.
func TestParametersOfThePrivateUseType(t *testing.T) {
	key := NewKey(GMK)
	d := draft{must(parse(must(NewRing(senderSet()).Seal(key, recipient, SealOptions{Time: testTime, Parameters: &Parameters{Revoked: true}})))), key}
	registered := must(d.encode())
	start := bytes.Index(registered, d.parameters) - 4
	end := start + 4 + len(d.parameters)
	private := slices.Clone(registered)
	private[start+1] = 242
	both := slices.Concat(private[:end], registered[start:])
	both[start] = byte(payloadExtension)
	for name, unsigned := range map[string][]byte{"alone": private, "beside the registered type": both} {
		if got, err := d.open(sign(unsigned)); err != nil || !got.Parameters().Revoked {
			t.Errorf("%s: the key is not revoked (%v)", name, err)
		}
	}
}

// TS 24.481 7.5.2.
func TestUIDsInThePrivateUseRoles(t *testing.T) {
	want := must(parse(must(NewRing(senderSet()).Seal(NewKey(GMK), recipient, SealOptions{Time: testTime, HideIdentities: true}))))
	unsigned := must(want.encode())
	unsigned[bytes.Index(unsigned, want.sender.id)-4] = 241
	unsigned[bytes.Index(unsigned, want.recipient.id)-4] = 240
	got := must(parse(sign(unsigned)))
	if !got.sender.hidden || !bytes.Equal(got.sender.id, want.sender.id) || !got.recipient.hidden || !bytes.Equal(got.recipient.id, want.recipient.id) {
		t.Errorf("got %v to %v, want %v to %v", got.sender, got.recipient, want.sender, want.recipient)
	}
	if _, err := NewRing(recipientSet()).Open(sign(unsigned), GMK, sender, OpenOptions{}); err != nil {
		t.Error(err)
	}
}
