//go:build interop

package sipbody

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
)

func TestSchemas(t *testing.T) {
	reftest.Validate(t, "mcptt-info", fullInfo.Part().Data)
	reftest.Validate(t, "mcptt-info", Info{ReleaseReason: NotSelected, RequestType: AliasStatusRequest, ResponseType: CallBackResponse}.Part().Data)
	reftest.Validate(t, "mcptt-info", Info{RequestType: CallBackCancelRequest, Urgency: UrgencyLow}.Part().Data)
	reftest.Validate(t, "poc-settings", SettingsPart(fullSettings...).Data)
	list, err := ReferList(fullTarget, Target{URI: engine1})
	if err != nil {
		t.Fatal(err)
	}
	reftest.Validate(t, "resource-lists", list.Data)
}
