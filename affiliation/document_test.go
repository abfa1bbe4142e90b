package affiliation

import (
	"reflect"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

const (
	groupsXML = `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:engine1@example.org">
	  <tuple id="urn:uuid:1"><status>
	    <m:affiliation group="x:a" status="affiliated" expires="2026-03-01T13:00:00+01:00"/>
	    <m:affiliation group="x:b" status="de-affiliating"/><m:affiliation group="x:c" status="deaffiliated"/><m:affiliation group="x:d"/>
	  </status></tuple><tuple id="urn:uuid:2"><status/></tuple><m:p-id> 7 </m:p-id></presence>`
	aliasesXML = `<presence entity="sip:engine1@example.org"><tuple id="urn:uuid:1"><status>
	  <functionalAlias functionalAliasID="x:a" status="take-over-possible"/></status></tuple><p-id-fa>8</p-id-fa></presence>`
	groupDataXML = `<presence entity="x:fire">
	  <tuple id="x:engine1"><status><affiliation client="urn:1"/><affiliation client="urn:2"/><functionalAlias functionalAliasID="x:commander"/></status></tuple>
	  <tuple id="x:medic2"><status><affiliation client="urn:3" status="deaffiliating"/></status></tuple>
	  <groupStatus ModifiedBy="x:engine1">in-peril</groupStatus><additionalData groupRegroupAlias="x:all" groupCallOngoing="1"/></presence>`
	commandXML = `<command-list><affiliate-command><group> x:a </group></affiliate-command><de-affiliate><group>x:b</group></de-affiliate></command-list>`
)

func same[T any](t *testing.T, got T, err error, want T) {
	t.Helper()
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v, %v\nwant %+v", got, err, want)
	}
}

func TestDocuments(t *testing.T) {
	g, err := ParseGroups([]byte(groupsXML))
	same(t, g, err, Report[mcid.Group]{User: user, PublishID: "7", Clients: []mcid.Client{"urn:uuid:1", "urn:uuid:2"}, Entries: []Entry[mcid.Group]{
		{ID: "x:a", Client: "urn:uuid:1", Status: Affiliated, Expires: start},
		{ID: "x:b", Client: "urn:uuid:1", Status: Deaffiliating},
		{ID: "x:d", Client: "urn:uuid:1", Status: Affiliated},
	}})
	a, err := ParseAliases([]byte(aliasesXML))
	same(t, a, err, Report[mcid.Alias]{User: user, PublishID: "8", Clients: []mcid.Client{"urn:uuid:1"}, Entries: []Entry[mcid.Alias]{
		{ID: "x:a", Client: "urn:uuid:1", Status: TakeOverPossible},
	}})
	d, err := ParseGroupData([]byte(groupDataXML))
	same(t, d, err, GroupData{Group: "x:fire", CallOngoing: true, ImminentPeril: true, ModifiedBy: "x:engine1", RegroupAlias: "x:all", Members: []Member{
		{User: "x:engine1", Clients: []mcid.Client{"urn:1", "urn:2"}, Aliases: []mcid.Alias{"x:commander"}},
	}})
	c, err := ParseCommand([]byte(commandXML))
	same(t, c, err, Command{Affiliate: []mcid.Group{"x:a"}, Deaffiliate: []mcid.Group{"x:b"}})

	if got := string(ClientFilter("urn:uuid:1")); !strings.Contains(got, `<include>//pidf:presence/pidf:tuple[@id="urn:uuid:1"]</include>`) {
		t.Errorf("got %s", got)
	}
	if got := string(GroupDataFilter()); !strings.Contains(got, "<include>//pidf:presence/pidf:additionalData/@pidf:groupCallOngoing</include>") {
		t.Errorf("got %s", got)
	}
}

func errorOf[T any](_ T, err error) error { return err }

func TestBadDocuments(t *testing.T) {
	for cause, err := range map[string]error{
		"no entity":              errorOf(ParseGroups([]byte("<presence/>"))),
		"not <presence>":         errorOf(ParseGroupData([]byte(commandXML))),
		"names no group":         errorOf(Command{}.Marshal()),
		"both added and removed": errorOf(ParseCommand([]byte(strings.Replace(commandXML, "x:b", "x:a", 1)))),
		"is not a URI":           errorOf(ParseCommand([]byte(strings.Replace(commandXML, "x:b", "b", 1)))),
	} {
		if err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{groupsXML, aliasesXML, groupDataXML, commandXML} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		report, groupsErr := ParseGroups(data)
		if _, err := ParseAliases(data); (err == nil) != (groupsErr == nil) {
			t.Errorf("%v, but %v", err, groupsErr)
		}
		if _, err := ParseGroupData(data); (err == nil) != (groupsErr == nil) {
			t.Errorf("%v, but %v", err, groupsErr)
		}
		if _, err := NewGroups(report.User, "urn:uuid:1").Notify(start, report); err != nil {
			t.Error(err)
		}
		if c, err := ParseCommand(data); err == nil {
			if _, err := c.Marshal(); err != nil {
				t.Error(err)
			}
		}
	})
}
