package protect_test

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/body/protect"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlsec"
)

// Of a conference's NOTIFY, TS 24.379 4.8 lists only the MCPTT IDs.
func TestAConferenceMayNameItsGroupInClear(t *testing.T) {
	hidden, err := xmlsec.EncryptURI(user, xmlKey)
	if err != nil {
		t.Fatal(err)
	}
	for entity, opens := range map[string]bool{hidden: true, user: false} {
		signed, err := keyed(t, signOnly).Seal(mimebody.Body{{Type: sipbody.TypeConference, Data: []byte(
			`<conference-info xmlns="urn:ietf:params:xml:ns:conference-info" entity="` + group + `" version="1">` +
				`<users><user entity="` + entity + `"/></users></conference-info>`)}})
		if err != nil {
			t.Fatal(err)
		}
		if _, err := keyed(t, protect.Options{}).Open(signed); (err == nil) != opens {
			t.Errorf("with the user as %s: %v", entity, err)
		}
	}
}
