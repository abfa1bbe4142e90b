package mcptt

import (
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
)

func TestAddressesOfAThirdPartysDocument(t *testing.T) {
	initial, err := cm.ParseInitialConfig(reftest.Read(t, "samples/vectorcore/ue-init-config.xml"))
	if err != nil {
		t.Fatal(err)
	}
	var c Client
	_, err = c.addresses(initial)
	for _, want := range []string{"Addresses.KMS", "Insecure.NoKeys", initial.KMS} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q is not in: %v", want, err)
		}
	}
	c.cfg.Insecure.NoKeys = true
	if a, err := c.addresses(initial); err != nil || a.Server != "sip:mcptt-as@mcx.test" || a.CMS != a.Server || a.GMS != a.Server {
		t.Errorf("got %+v, %v", a, err)
	}
}

func TestTheServerIsGuessedOnlyFromOneURI(t *testing.T) {
	const one, other = "sip:as@example.org", "sip:other@example.org"
	for _, c := range []struct{ server, cms, gms, subscriptions, want string }{
		{"", one, one, one, one},
		{"", one, "sip:as@EXAMPLE.org", "", one},
		{other, one, one, one, other},
		{"", one, other, other, ""},
		{"", one, one, other, ""},
		{"", one, "", "", ""},
		{"", "https://as.example.org", "https://as.example.org", "", ""},
	} {
		a, err := new(Client).addresses(&cm.InitialConfig{
			ServerURI: c.server, CMS: c.cms, GMS: c.gms, GMSSubscriptionURI: c.subscriptions,
			KMS: "kms.example.org", CMSRoot: "https://example.org", GMSRoot: "https://example.org",
		})
		if a.Server != c.want || (err != nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), "Addresses.Server") {
			t.Errorf("%+v: got %q, %v", c, a.Server, err)
		}
	}
}
