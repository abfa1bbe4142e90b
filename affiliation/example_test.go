package affiliation_test

import (
	"fmt"
	"log"
	"time"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// A user whom the server has already affiliated to one group adds another.
func ExampleState() {
	state := affiliation.NewGroups("sip:engine1@example.org", "urn:uuid:1")
	notify := func(groups string) {
		report, err := affiliation.ParseGroups([]byte(`<presence entity="sip:engine1@example.org">
			<tuple id="urn:uuid:1"><status>` + groups + `</status></tuple></presence>`))
		if err != nil {
			log.Fatal(err)
		}
		changed, err := state.Notify(time.Now(), report)
		if err != nil {
			log.Fatal(err)
		}
		for _, e := range changed {
			fmt.Println(e.ID, e.Status)
		}
	}
	const all = `<affiliation group="sip:all@example.org" status="affiliated"/>`
	notify(all)

	ticket, err := state.Submit(time.Now(), affiliation.Change[mcid.Group]{Add: []mcid.Group{"sip:fire@example.org"}})
	if err != nil {
		log.Fatal(err)
	}
	publish := state.Poll(time.Now()).Publish // its body lists both groups
	fmt.Println("PUBLISH with Expires", publish.Expires)
	state.Accepted(time.Now(), publish.ID, time.Hour)

	notify(all + `<affiliation group="sip:fire@example.org" status="affiliated"/>`)
	outcome := state.Poll(time.Now()).Outcomes[0]
	fmt.Println(outcome.Ticket == ticket, outcome.Err)
	// Output:
	// sip:all@example.org affiliated
	// PUBLISH with Expires 4294967295
	// sip:fire@example.org affiliated
	// true <nil>
}

func ExampleParseGroupData() {
	data, err := affiliation.ParseGroupData([]byte(`<presence entity="sip:fire@example.org">
		<tuple id="sip:engine1@example.org"><status><affiliation client="urn:uuid:1"/></status></tuple>
		<additionalData groupCallOngoing="true"/></presence>`))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(data.Members[0].User, data.CallOngoing)
	// Output: sip:engine1@example.org true
}

func ExampleCommand() {
	body, err := affiliation.Command{Affiliate: []mcid.Group{"sip:fire@example.org"}}.Marshal()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(string(body))
	// Output:
	// <?xml version="1.0" encoding="UTF-8"?>
	// <command-list xmlns="urn:3gpp:ns:affiliationCommand:1.0"><affiliate><group>sip:fire@example.org</group></affiliate></command-list>
}
