//go:build interop

package scripted

import (
	"regexp"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// F.1.3 of TS 24.379 encrypts <associated-group-id>, which the schema makes a string. Its opened form is validated.
var sealedAssociation = regexp.MustCompile(`(?s)<associated-group-id type="Encrypted">.*?</associated-group-id>`)

func TestMain(m *testing.M) {
	schemas := map[string]string{rig.TypeInfo: "mcptt-info", rig.TypeLocation: "location-info", rig.TypeList: "resource-lists", rig.TypeConference: "conference-info"}
	validate = func(t *testing.T, part mcptttest.Part) {
		if schema := schemas[part.Type]; schema != "" {
			reftest.Validate(t, schema, sealedAssociation.ReplaceAll(part.Data, nil))
		}
	}
	m.Run()
}
