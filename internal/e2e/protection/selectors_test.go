package protection

import (
	"bytes"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/body/protect"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// notifyInClear tells of a new version of the fire group as a GMS would that signs its NOTIFYs but does not encrypt them.
func notifyInClear(s *rig.Scene) mcptttest.Message {
	s.T.Helper()
	subscribe := s.Expect(mcptttest.SIP("SUBSCRIBE", mcptttest.GMSURI))
	csk := rig.Must(rig.Must(s.IdentityKeys(mcptttest.GMSURI))(s).Open([]byte(subscribe.Text(rig.TypeMIKEY)), mikey.CSK, rig.Engine1, mikey.OpenOptions{}))(s)
	signer := protect.New(protect.Options{NoConfidentiality: true})
	s.Check(signer.SetKey(uint32(csk.ID()), rig.Must(csk.Secret())(s)))
	var body []mcptttest.Part
	for _, p := range rig.Must(signer.Seal(mimebody.Body{{Type: rig.TypeDiff, Data: []byte(
		`<xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xcap-root="https://gms.example.org/">` +
			`<document sel="org.openmobilealliance.groups/global/byGroupID/` + rig.Fire + `" new-etag="other"/></xcap-diff>`)}}))(s) {
		body = append(body, mcptttest.Part{Type: p.Type, ID: p.ID, Data: p.Data})
	}
	s.Same(bytes.Contains(body[0].Data, []byte(rig.Fire)), true)
	s.Skip()
	return subscribe.Send(mcptttest.Message{Method: "NOTIFY", WireBody: body}).Response()
}

func TestClearSelectorsByOption(t *testing.T) {
	rig.Run(t, "refused without it", func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{})
		s.Start(rig.Engine1)
		s.Warned(notifyInClear(s), 403, "140")
	})
	rig.Run(t, "followed with it", func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{})
		r := s.Start(rig.Engine1, func(c *mcptt.Config) { c.Insecure.AllowClearSelectors = true })
		s.Same(notifyInClear(s).Status, 200)
		s.Expect(mcptttest.HTTP("GET", rig.Fire))
		s.Settle(r)
		s.Steady(r)
	})
}
