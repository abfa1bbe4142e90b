package cm_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/cm"
)

const profileXML = `<mcptt-user-profile xmlns="urn:3gpp:mcptt:user-profile:1.0"
    xmlns:cp="urn:ietf:params:xml:ns:common-policy" XUI-URI="sip:engine1@example.org" user-profile-index="0">
  <OnNetwork>
    <MCPTTGroupInfo>
      <entry><uri-entry>sip:fire@example.org</uri-entry><display-name>Fire</display-name></entry>
    </MCPTTGroupInfo>
  </OnNetwork>
  <cp:ruleset><cp:rule id="all"><cp:actions>
    <allow-private-call>false</allow-private-call>
  </cp:actions></cp:rule></cp:ruleset>
</mcptt-user-profile>`

func Example() {
	// This stands in for the operator's configuration management server.
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Println(r.Method, r.URL.Path)
		fmt.Fprint(w, profileXML)
	}))
	defer server.Close()

	client, err := cm.NewClient(cm.Config{
		Root:       server.URL + "/xcap",
		HTTPClient: server.Client(),
		Tokens:     oauth2.StaticTokenSource(&oauth2.Token{AccessToken: "from-package-idm"}),
	})
	if err != nil {
		log.Fatal(err)
	}
	profile, err := client.UserProfile(context.Background(), "sip:engine1@example.org", 0)
	if err != nil {
		log.Fatal(err)
	}
	for _, group := range profile.Groups {
		fmt.Println(group.Name, group.ID)
	}
	// Output:
	// GET /xcap/org.3gpp.mcptt.user-profile/users/sip:engine1@example.org/mcptt-user-profile-0.xml
	// Fire sip:fire@example.org
}

func ExamplePermissions_Denies() {
	profile, err := cm.ParseUserProfile([]byte(profileXML))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(profile.Permissions.Denies(cm.AllowPrivateCall))
	fmt.Println(profile.Permissions.Denies(cm.AllowEmergencyAlert)) // not stated: the server decides
	// Output:
	// true
	// false
}
