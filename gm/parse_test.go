package gm_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
	dt "github.com/mcpttgo/mcptt-go/internal/sim/docserver/doctest"
)

const untidyGroup = `<group xmlns="urn:oma:xml:poc:list-service" xmlns:g="urn:oma:xml:xdm:group" xmlns:v="urn:example:vendor">
<list-service v:uri="other" uri=" sip:fire@example.org ">
	<v:protect-media>false</v:protect-media>
	<on-network-invite-members>1</on-network-invite-members>
	<g:supported-services><g:service enabler="urn:urn-7:3gpp-service.ims.icsi.mcptt"/></g:supported-services>
	<max-participant-count>9</max-participant-count>
	<list><entry uri="sip:engine1@example.org"><user-priority>3</user-priority><display-name>Engine 1</display-name></entry></list>
	<display-name>Fi<!-- a comment -->re</display-name>
</list-service></group>`

func TestSamples(t *testing.T) {
	read := func(name string) (*gm.Group, error) { return gm.ParseGroup(reftest.Read(t, "samples/"+name)) }
	g := dt.Must(read("spec-examples/TS24.481_A.2.2_group_1.xml"))
	equal(t,
		[]any{g.Members[1], len(g.Members), g.Prearranged, g.Disabled, g.Priority, g.MaxParticipants, g.MediaProtectionOff, g.Rules[0].MembersOnly, len(g.Rules[0].Actions)},
		[]any{gm.Member{ID: "sip:user2@MCPTTSP1.example.com", Name: "User 2", Priority: 2, Required: true}, 3, true, true, 5, 10, false, true, 5})

	g = dt.Must(read("vectorcore/group.xml"))
	equal(t,
		[]any{g.ID, len(g.Members), g.Members[0].ParticipantType, g.Services, g.MaxParticipants, g.Rules[0].Actions[gm.AllowStartCall]},
		[]any{"sip:ops@mcx.test", 3, "MCPTT User", []gm.Service{gm.ServiceMCPTT}, 200, true})

	constituents := []mcid.Group{"sip:groupA@MCPTTSP1.example.com", "sip:groupB@MCPTTSP2.example.com"}
	g = dt.Must(read("spec-examples/TS24.481_A.2.3_document_1.xml"))
	equal(t, []any{g.ID, g.Constituents}, []any{"sip:groupT@MCPTTSP1.example.com", constituents})

	// These two pass between servers, and tell of a regroup only.
	for _, name := range []string{"2", "3"} {
		equal(t, dt.Must(read("spec-examples/TS24.481_A.2.3_document_"+name+".xml")), &gm.Group{Regroups: []gm.Regroup{
			{ID: "sip:groupT@MCPTTSP1.example.com", Requestor: "sip:user1@MCPTTSP1.example.com", Constituents: constituents},
		}})
	}
}

// TS 24.481 7.2.8
func TestDataServicesAreOnUnlessStated(t *testing.T) {
	for inside, want := range map[string]gm.DataSettings{
		"": {},
		"<mcdata-allow-short-data-service>true</mcdata-allow-short-data-service>":  {},
		"<mcdata-allow-short-data-service>false</mcdata-allow-short-data-service>": {ShortDataOff: true},
		"<mcdata-allow-file-distribution>false</mcdata-allow-file-distribution>":   {FilesOff: true},
	} {
		equal(t, dt.Must(gm.ParseGroup([]byte("<group><list-service>"+inside+"</list-service></group>"))).Data, want)
	}
}

func TestDenies(t *testing.T) {
	g := dt.Must(gm.ParseGroup([]byte(`<group><list-service><ruleset>
		<rule><conditions><is-list-member/></conditions><actions>
			<allow-MCPTT-emergency-call>false</allow-MCPTT-emergency-call><join-handling>false</join-handling></actions></rule>
		<rule><conditions><identity><one id="sip:dispatch@example.org"/></identity></conditions><actions>
			<allow-MCPTT-emergency-call>true</allow-MCPTT-emergency-call></actions></rule>
		<rule><conditions><validity/></conditions><actions>
			<join-handling>true</join-handling><allow-initiate-conference>false</allow-initiate-conference></actions></rule>
		<rule><conditions><v:on-duty xmlns:v="urn:example:vendor"/></conditions><actions>
			<allow-imminent-peril-call>false</allow-imminent-peril-call></actions></rule>
	</ruleset></list-service></group>`)))
	if !g.Denies(dt.Engine1, gm.AllowEmergencyCall) || g.Denies(dt.Dispatch, gm.AllowEmergencyCall) {
		t.Error("only the dispatcher may make emergency calls")
	}
	for _, open := range []gm.Action{gm.AllowJoinCall, gm.AllowStartCall, gm.AllowImminentPerilCall, gm.AllowEmergencyAlert} {
		if g.Denies(dt.Engine1, open) {
			t.Errorf("%s is for the server to decide", open)
		}
	}
}

func TestMalformed(t *testing.T) {
	for inside, want := range map[string]string{
		`<protect-media must-understand="true">true</protect-media><a must-understand="false"/>`: "",
		"\n<list><a must-understand='true'/></list>":                                             "line 2: <a>: marked must-understand",
		"\n\n<protect-media>no</protect-media>":                                                  `line 3: <protect-media>: "no" is neither`,
		"<on-network-hang-timer>PT</on-network-hang-timer>":                                      "is not a duration",
		"<GKTPs/>": "a key document",
	} {
		_, err := gm.ParseGroup([]byte("<group><list-service>" + inside + "</list-service></group>"))
		if (err == nil) != (want == "") || err != nil && (!errors.Is(err, gm.ErrMalformed) || !strings.Contains(err.Error(), want)) {
			t.Errorf("%s: got %v, want %q", inside, err, want)
		}
	}
	for _, doc := range []string{"<group/>", `<GKTPs><GMK-GKTPs><GKTP>?</GKTP></GMK-GKTPs></GKTPs>`, `<GKTPs><a must-understand="1"/></GKTPs>`} {
		if _, err := gm.ParseKeyDocument([]byte(doc)); err == nil {
			t.Errorf("%s was read", doc)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(untidyGroup))
	f.Add([]byte(`<GKTPs><GMK-GKTPs><on-network-regrouped-GKTPs temporary-MCPTT-group-ID="a"><GKTP id="1">011a</GKTP></on-network-regrouped-GKTPs></GMK-GKTPs></GKTPs>`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if g, err := gm.ParseGroup(data); err == nil && (g.HangTime < 0 || g.Priority < 0 || string(g.XML()) != string(data)) {
			t.Errorf("got %+v", g)
		}
		if d, err := gm.ParseKeyDocument(data); err == nil && string(d.XML()) != string(data) {
			t.Errorf("got %+v", d)
		}
	})
}

func TestCallable(t *testing.T) {
	for i, g := range []gm.Group{
		{}, {Services: []gm.Service{gm.ServiceFiles, gm.ServiceMCPTT}},
		{Services: []gm.Service{gm.ServiceFiles}}, {Disabled: true}, {PreconfiguredOnly: true}, {Constituents: []mcid.Group{"sip:fire@example.org"}},
	} {
		if g.Callable() != (i < 2) {
			t.Errorf("%+v: Callable is %v", g, g.Callable())
		}
	}
}
