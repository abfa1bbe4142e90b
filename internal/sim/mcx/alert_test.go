package mcx

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
)

func TestWhoseAlertIsCancelled(t *testing.T) {
	const other = "sip:medic2@example.org"
	for _, row := range []struct {
		clause    string
		call      *call
		emergency sipbody.Flag
		want      mcid.User
	}{
		{"12.1.3.2 step 2c", nil, sipbody.Absent, other},
		{"12.1.3.2 step 2d", &call{}, sipbody.False, other},
		{"12.1.3.3 step 2c", nil, sipbody.False, ""},
	} {
		var n notice
		d := declaration{Emergency: row.emergency, Alert: sipbody.False, originatedBy: other}
		refused := cancelAlert(&group{call: row.call}, d, authority{cancelAlert: true, cancelEmergency: true}, &n, &sipbody.Info{})
		if refused != nil || n.Alert != sipbody.False || n.originatedBy != row.want {
			t.Errorf("%s: got %+v and refusal %v, want the end of the alert of %q", row.clause, n, refused, row.want)
		}
	}
}
