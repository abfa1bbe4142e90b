package sipua_test

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

func TestReplacesNamesADialog(t *testing.T) {
	ours := sipua.DialogID{CallID: "a@host", LocalTag: "near", RemoteTag: "far"}
	untagged := sipua.DialogID{CallID: "a@host", LocalTag: "near"}
	for _, row := range []struct {
		value       string
		dialog      sipua.DialogID
		names, only bool
	}{
		{"a@host;to-tag=near;from-tag=far", ours, true, false},
		{"a@host ; From-Tag = far ;x=y; TO-TAG=near;Early-Only", ours, true, true},
		{"a@host;to-tag=far;from-tag=near", ours, false, false},
		{"a@host;to-tag=near;from-tag=other", ours, false, false},
		{"a@host;to-tag=other;from-tag=far", ours, false, false},
		{"A@host;to-tag=near;from-tag=far", ours, false, false},
		{"a@host;to-tag=near;from-tag=0", ours, false, false},
		{"a@host;to-tag=near;from-tag=0", untagged, true, false},
		{"a@host;to-tag=near;from-tag=0", sipua.DialogID{CallID: "a@host", LocalTag: "near", RemoteTag: "0"}, true, false},
		{"a@host;to-tag=near;from-tag=far", untagged, false, false},
	} {
		replaces, err := sipua.NewRequest(sipua.INVITE, "").With("Replaces", row.value).Replaces()
		if err != nil {
			t.Fatalf("%s: %v", row.value, err)
		}
		if replaces.Names(row.dialog) != row.names || replaces.EarlyOnly != row.only {
			t.Errorf("%s names %v: %t, early only: %t", row.value, row.dialog, replaces.Names(row.dialog), replaces.EarlyOnly)
		}
	}
}

func TestBadReplaces(t *testing.T) {
	const good = "a;to-tag=1;from-tag=2"
	invite := func(value string) *sipua.Message { return sipua.NewRequest(sipua.INVITE, "").With("Replaces", value) }
	for name, m := range map[string]*sipua.Message{
		"two fields":     invite(good).With("Replaces", good),
		"two values":     invite(good + ", " + good),
		"empty":          invite(""),
		"no Call-ID":     invite(";to-tag=1;from-tag=2"),
		"no to-tag":      invite("a;from-tag=2"),
		"no from-tag":    invite("a;to-tag=1"),
		"two to-tags":    invite(good + ";to-tag=3"),
		"beside Join":    invite(good).With("Join", good),
		"in a re-INVITE": invite(good).With("To", "<sip:a@example.org>;tag=1"),
		"in a MESSAGE":   sipua.NewRequest(sipua.MESSAGE, "").With("Replaces", good),
	} {
		if _, err := m.Replaces(); sipua.StatusOf(err) != 400 {
			t.Errorf("%s: the error is %v, want a 400", name, err)
		}
	}
}
