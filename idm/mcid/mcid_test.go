package mcid_test

import (
	"errors"
	"fmt"
	"regexp"
	"testing"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

func ExampleGroup_Validate() {
	fmt.Println(mcid.Group("sip:fire@example.org").Validate())
	fmt.Println(mcid.Group("fire").Validate())
	// Output:
	// <nil>
	// invalid identifier: group ID "fire" is not a URI such as sip:name@example.org
}

func TestValidateRefuses(t *testing.T) {
	for _, uri := range []string{"", "sip:", ":a", "a@b:5060", "sip:a b", "sip:a\r\nVia: x", "sip:a>", "sip:\xff"} {
		for _, err := range []error{
			mcid.User(uri).Validate(), mcid.Group(uri).Validate(), mcid.Alias(uri).Validate(), mcid.Client(uri).Validate(),
		} {
			if !errors.Is(err, mcid.ErrInvalid) {
				t.Errorf("%q: got %v, want ErrInvalid", uri, err)
			}
		}
	}
}

func TestNewClient(t *testing.T) {
	form := regexp.MustCompile(`^urn:uuid:[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$`)
	a, b := mcid.NewClient(), mcid.NewClient()
	if !form.MatchString(string(a)) || a == b {
		t.Errorf("got %s and %s, want two different version 4 UUID URNs", a, b)
	}
}
