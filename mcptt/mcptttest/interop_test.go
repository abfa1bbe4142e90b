//go:build interop

package mcptttest

import (
	"regexp"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

var schemas = map[string]string{
	"application/vnd.3gpp.mcptt-info+xml":                "mcptt-info",
	"application/vnd.3gpp.mcptt-location-info+xml":       "location-info",
	"application/vnd.3gpp.mcptt-affiliation-command+xml": "affiliation-command",
	"application/poc-settings+xml":                       "poc-settings",
	"application/pidf+xml":                               "pidf",
	"application/conference-info+xml":                    "conference-info",
	"application/xcap-diff+xml":                          "xcap-diff",
}

// tupleID is where TS 24.379 9.3.1.2 puts a URI, and the schema of RFC 3863 wants a name.
var tupleID = regexp.MustCompile(`<tuple id="[^"]*"`)

func TestServerBodiesAreValid(t *testing.T) {
	n, ctx := station(t, Options{Aliases: []Alias{{ID: commander, Users: crew}}}), patient(t)
	transcript := n.Record()
	a, b := pair(t, n)
	check(t, a.ActivateAlias(ctx, commander), a.SetLocation(mcptt.Location{Point: &mcptt.Point{Latitude: 45, Longitude: 90}}))
	call := a.call(fire, mcptt.CallOptions{Alias: commander, Level: mcptt.LevelEmergency, Alert: true})
	must(call.Participants().Get(ctx))
	must(a.ActivityOf(fire).Get(ctx))
	must(a.Settings().Get(ctx))
	check(t, call.Lower(ctx, mcptt.LowerOptions{}), b.RaiseAlert(ctx, fire, mcptt.AlertOptions{}), b.CancelAlert(ctx, fire, ""),
		a.RequestCallBack(ctx, medic2, mcptt.UrgencyLow), n.RequestLocation(ctx, engine1),
		n.ConfigureLocation(ctx, engine1, LocationReporting{Every: time.Minute, Metres: 50}),
		a.ProposeAffiliation(ctx, medic2, mcptt.AffiliationChange{Affiliate: []mcptt.GroupID{lobby}}))

	seen, kinds := map[string]bool{}, map[string]bool{}
	for _, m := range transcript.Messages() {
		for _, part := range m.Body {
			schema := schemas[part.Type]
			if !m.ToClient || m.Protocol != mcptt.ProtocolSIP || schema == "" || seen[string(part.Data)] {
				continue
			}
			seen[string(part.Data)], kinds[schema] = true, true
			name := byte('a')
			reftest.Validate(t, schema, tupleID.ReplaceAllFunc(part.Data, func([]byte) []byte {
				name++
				return []byte(`<tuple id="` + string(name) + `"`)
			}))
		}
	}
	if len(kinds) != len(schemas) {
		t.Fatalf("only these were sent: %v", kinds)
	}
}
