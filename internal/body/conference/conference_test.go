package conference

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
)

var fullDocument = Document{Group: "sip:fire@example.org", State: Partial, Version: new(uint32(4294967295)), UsersState: Partial, Users: []User{
	{ID: "sip:engine1@example.org", State: Partial, Name: "Engine 1", Roles: []string{"member", "lead"}, Endpoints: []Endpoint{
		{ID: "urn:uuid:1", Status: Connected, Alias: "sip:commander@example.org"}, {ID: "urn:uuid:2", State: Deleted},
	}},
	{ID: "sip:medic2@example.org", State: Deleted},
}}

func TestRoundTrip(t *testing.T) {
	for _, want := range []Document{fullDocument, {Group: "x:fire", State: Deleted}, {Group: "x:fire"}} {
		if got, err := Parse(want.Part().Data); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got  %+v, %v\nwant %+v", got, err, want)
		}
	}
}

func TestBadInput(t *testing.T) {
	for text, cause := range map[string]string{
		`<presence/>`: "not <conference-info>",
		`<conference-info version="4294967296"/>`:                  "version cannot be",
		`<conference-info><users state="some"/></conference-info>`: "state of <users>",
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func summary(r *Roster) string {
	var words []string
	for _, u := range r.Users() {
		words = append(words, string(u.ID)+u.Name)
		for _, p := range u.Endpoints {
			words = append(words, fmt.Sprintf("%s=%s%s", p.ID, p.Status, p.Alias))
		}
	}
	return strings.Join(words, " ")
}

// The steps follow RFC 4575 4.6.
func TestRoster(t *testing.T) {
	const (
		a       = `<user entity="a"><display-text>'A'</display-text><endpoint entity="1"><status>alerting</status><functional-alias>+fa</functional-alias></endpoint></user>`
		b       = `<user entity="b"/>`
		partial = `state="partial"`
	)
	some := func(users string) string { return `<users state="partial">` + users + `</users>` }
	ofA := func(endpoint string) string { return some(`<user entity="a" state="partial">` + endpoint + `</user>`) }
	var r Roster
	for i, step := range []struct {
		attributes, content string
		result              Result
		want                string
	}{
		{partial + ` version="1"`, some(b), Gap, ""},
		{`state="full" version="5"`, "<users>" + a + "<user/></users>", Applied, "a'A' 1=alerting+fa"},
		{`version="5"`, "", Stale, "a'A' 1=alerting+fa"},
		{partial + ` version="7"`, some(b), Gap, "a'A' 1=alerting+fa"},
		{partial + ` version="6"`, ofA(`<endpoint entity="1" state="partial"><status>connected</status></endpoint>`), Applied, "a'A' 1=connected+fa"},
		{partial + ` version="7"`, ofA(`<endpoint entity="1"><status>on-hold</status></endpoint><endpoint entity="2"/>`), Applied, "a'A' 1=on-hold 2="},
		{partial + ` version="8"`, ofA(`<endpoint entity="1" state="deleted"/><endpoint entity="9" state="deleted"/>`), Applied, "a'A' 2="},
		{partial + ` version="9"`, some(b + `<user entity="a"/>`), Applied, "a b"},
		{partial + ` version="10"`, "<conference-state/>", Applied, "a b"},
		{partial + ` version="11"`, some(`<user entity="a" state="deleted"/>`), Applied, "b"},
		{partial + ` version="12"`, `<users><user entity="c"/></users>`, Applied, "c"},
		{partial + ` version="13"`, `<users state="deleted">` + b + `</users>`, Applied, ""},
		{`version="20"`, "<users>" + b + "</users>", Applied, "b"},
		{``, `<users><user entity="d"/></users>`, Applied, "d"},
		{partial, some(b), Applied, "b d"},
		{`state="deleted" version="21"`, "<users>" + b + "</users>", Ended, ""},
	} {
		d, err := Parse([]byte("<conference-info " + step.attributes + ">" + step.content + "</conference-info>"))
		if err != nil {
			t.Fatal(err)
		}
		if result := r.Apply(d); result != step.result || summary(&r) != step.want {
			t.Fatalf("step %d: got %d and %q, want %d and %q", i, result, summary(&r), step.result, step.want)
		}
	}
}

func TestUsersIsACopy(t *testing.T) {
	var r Roster
	r.Apply(Document{Users: []User{{ID: "a", Endpoints: []Endpoint{{ID: "1", Status: Connected}}}}})
	if r.Users()[0].Endpoints[0].Status = Muted; summary(&r) != "a 1=connected" {
		t.Errorf("got %q", summary(&r))
	}
}

func FuzzParse(f *testing.F) {
	f.Add(fullDocument.Part().Data)
	f.Fuzz(func(t *testing.T, data []byte) {
		d, err := Parse(data)
		if err != nil {
			return
		}
		var r Roster
		r.Apply(Document{})
		r.Apply(d)
		once := summary(&r)
		if r.Apply(d); d.Version != nil && summary(&r) != once {
			t.Errorf("a repeat turned %q into %q", once, summary(&r))
		}
	})
}
