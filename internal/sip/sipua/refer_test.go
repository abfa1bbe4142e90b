package sipua_test

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

func TestReferRefusal(t *testing.T) {
	for fragment, want := range map[string][2]int{
		"":                          {},
		"SIP/2.0 100 Trying\r\n":    {},
		"SIP/2.0 200 OK":            {},
		"SIP/2.0 486 Busy Here\r\n": {486, 0},
		"SIP/2.0 403 Forbidden\r\nwarning: 399 example.org \"120 user is not affiliated to this group\"\r\n\r\n": {403, 120},
	} {
		var got [2]int
		if e := sipua.ReferRefusal(sipua.NewRequest(sipua.NOTIFY, "", mimebody.Part{Type: "message/sipfrag", Data: []byte(fragment)})); e != nil {
			got = [2]int{e.Status, e.WarningCode}
		}
		if got != want {
			t.Errorf("%q has the status and warning %v, want %v", fragment, got, want)
		}
	}
}
