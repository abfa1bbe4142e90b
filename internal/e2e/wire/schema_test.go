//go:build interop

package wire

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// schemas gives the schema of each root element.
var schemas = map[string]string{
	"mcpttinfo": "mcptt-info", "poc-settings": "poc-settings", "resource-lists": "resource-lists", "presence": "pidf",
	"filter-set": "simple-filter", "command-list": "affiliation-command", "location-info": "location-info",
	"conference-info": "conference-info", "xcap-diff": "xcap-diff", "signatures": "signed", "reginfo": "reginfo",
	"mcptt-UE-initial-configuration": "ue-init-config", "mcptt-UE-configuration": "ue-config", "mcptt-user-profile": "user-profile",
	"service-configuration-info": "service-config", "group": "group", "document": "gmop", "xcap-error": "xcap-error",
	"SignedKmsRequest": "kms", "SignedKmsResponse": "kms", "KmsResponse": "kms",
}

// The two places where the text of TS 24.379 and a schema cannot both be obeyed. We follow the text.
var (
	// 9.3.1.2 puts a URI in a tuple's id, which RFC 3863 makes an XML name.
	tupleID = regexp.MustCompile(`<tuple id="[^"]*"`)
	// F.1.3 encrypts <associated-group-id>, which the schema makes a string. Its opened form is validated.
	sealedAssociation = regexp.MustCompile(`(?s)<associated-group-id type="Encrypted">.*?</associated-group-id>`)
)

func TestInterop(t *testing.T) {
	t.Run("xmllint", testSchemas)
	t.Run("tshark", testTshark)
}

// testSchemas validates every XML body of a day's work, both as it travelled and opened.
func testSchemas(t *testing.T) {
	reftest.Path(t, "xsd")
	options := rig.Options()
	options.AKA, options.TransportKeys = true, true
	options.Aliases = []mcptttest.Alias{{ID: commander, Users: []mcptt.UserID{rig.Engine1}}}
	network := mcptttest.New(t, options)
	transcript := network.Record()
	work(t, network)

	seen, used := map[string]bool{}, map[string]bool{}
	var check func(mcptttest.Message, string, []byte)
	check = func(m mcptttest.Message, mediaType string, data []byte) {
		if !strings.Contains(mediaType, "xml") || seen[string(data)] {
			return
		}
		seen[string(data)] = true
		doc, err := xmldoc.Parse(data)
		if err != nil || schemas[doc.Root().Tag] == "" {
			t.Errorf("%v has a body of no known schema (%v):\n%s", m, err, data)
			return
		}
		used[schemas[doc.Root().Tag]] = true
		n := 0
		data = tupleID.ReplaceAllFunc(data, func([]byte) []byte { n++; return fmt.Appendf(nil, `<tuple id="t%d"`, n) })
		reftest.Validate(t, schemas[doc.Root().Tag], sealedAssociation.ReplaceAll(data, nil))
		if m.Method == "REFER" && bytes.Contains(data, []byte("body=")) {
			targets, err := sipbody.ParseReferList(data)
			rig.Check(t, err)
			for _, part := range targets[0].Body {
				check(m, part.Type, part.Data)
			}
		}
	}
	for _, m := range transcript.Messages() {
		for _, part := range slices.Concat(m.Body, m.WireBody) {
			check(m, part.Type, part.Data)
		}
	}
	for _, schema := range schemas {
		if !used[schema] {
			t.Errorf("no %s document was sent", schema)
		}
	}
	t.Logf("%d different bodies", len(seen))
}

const commander = "sip:commander@example.org"

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		rig.Check(t, err)
		return value
	}
}

// work has two clients use every feature that sends XML.
func work(t *testing.T, network *mcptttest.Network) {
	ctx := rig.Context(t)
	cfg := network.Config(rig.Dispatch)
	cfg.Compatibility.AuthoriseByRegister = true
	dispatch, engine := rig.Start(t, cfg, rig.Fire, rig.Chat), rig.Start(t, network.Config(rig.Engine1), rig.Fire, rig.Chat)
	rig.Check(t, engine.SetLocation(mcptt.Location{Point: &mcptt.Point{Latitude: 48.2, Longitude: -16.4, HasAltitude: true, HorizontalAccuracy: 5}, Time: time.Now()}))
	rig.Check(t, network.ConfigureLocation(ctx, rig.Engine1, mcptttest.LocationReporting{Metres: 10}))
	rig.Check(t, network.RequestLocation(ctx, rig.Engine1))
	rig.Check(t, engine.ActivateAlias(ctx, commander))
	must(engine.Settings().Get(ctx))(t)
	must(dispatch.ActivityOf(rig.Fire).Watch(ctx, nil))(t)
	rig.Check(t, dispatch.ProposeAffiliation(ctx, rig.Engine1, mcptt.AffiliationChange{Deaffiliate: []mcptt.GroupID{rig.Chat}}))
	rig.Check(t, engine.RaiseAlert(ctx, rig.Fire, mcptt.AlertOptions{Alias: commander}))
	rig.Check(t, engine.CancelAlert(ctx, rig.Fire, ""))
	rig.Check(t, engine.RequestCallBack(ctx, rig.Dispatch, mcptt.UrgencyHigh))
	rig.Check(t, engine.CancelCallBack(ctx, rig.Dispatch))

	for range 2 { // on demand, then over a session
		call := must(engine.CallGroup(ctx, rig.Fire, mcptt.CallOptions{RequestFloor: true, Alias: commander}))(t)
		must(call.Participants().Get(ctx))(t)
		rig.Check(t, call.Raise(ctx, mcptt.LevelEmergency, mcptt.RaiseOptions{Alert: true}))
		rig.Check(t, call.Lower(ctx, mcptt.LowerOptions{Alert: true}))
		rig.Check(t, call.Hangup(ctx))
		dispatch.AwaitCall(mcptt.CallEnded)
		rig.Check(t, must(engine.CallUser(ctx, rig.Dispatch, mcptt.CallOptions{}))(t).Hangup(ctx))
		dispatch.AwaitCall(mcptt.CallEnded)
		must(engine.EstablishSession(ctx, mcptt.SessionOptions{}))(t)
	}

	groups := dispatch.GroupManagement()
	made := must(groups.Create(ctx, &gm.Group{ID: rig.Chat, Name: "Flood", Members: []gm.Member{{ID: rig.Engine1}, {ID: rig.Dispatch}}}))(t)
	must(groups.Regroup(ctx, &gm.Group{Name: "Both", Constituents: []mcptt.GroupID{rig.Chat, made.ID}}))(t)
	engine.GroupEvents.Until(func(e mcptt.GroupEvent) bool { return e.ID == rig.Chat && len(e.Group.Regroups) > 0 })
	must(engine.CallGroup(ctx, rig.Chat, mcptt.CallOptions{OnDemand: true}))(t)
	engine.Close()
	dispatch.Close()
}
