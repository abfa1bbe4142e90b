package documents

import (
	"bytes"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/protect"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// notifyInClear tells of a new version of the fire group as a GMS would that signs its NOTIFYs but does not encrypt them.
func (s *scene) notifyInClear() message {
	s.Helper()
	subscribe := s.peer.Expect(mcptttest.SIP("SUBSCRIBE", mcptttest.GMSURI))
	csk := must(must(s.IdentityKeys(mcptttest.GMSURI))(s).Open([]byte(subscribe.Text(typeMIKEY)), mikey.CSK, engine1, mikey.OpenOptions{}))(s)
	signer := protect.New(protect.Options{NoConfidentiality: true})
	s.check(signer.SetKey(uint32(csk.ID()), must(csk.Secret())(s)))
	var body parts
	for _, p := range must(signer.Seal(mimebody.Body{{Type: typeDiff, Data: []byte(
		`<xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xcap-root="https://gms.example.org/">` +
			`<document sel="org.openmobilealliance.groups/global/byGroupID/` + fire + `" new-etag="other"/></xcap-diff>`)}}))(s) {
		body = append(body, mcptttest.Part{Type: p.Type, ID: p.ID, Data: p.Data})
	}
	s.equal(bytes.Contains(body[0].Data, []byte(fire)), true)
	s.peer.Skip()
	return subscribe.Send(message{Method: "NOTIFY", WireBody: body}).Response()
}

func TestClearSelectorsByOption(t *testing.T) {
	t.Run("refused without it", func(t *testing.T) {
		s := stage(t, mcptttest.Options{})
		s.start(engine1)
		s.refused(s.notifyInClear(), 403, "140")
	})
	t.Run("followed with it", func(t *testing.T) {
		s := stage(t, mcptttest.Options{})
		r := s.start(engine1, func(c *mcptt.Config) { c.Insecure.AllowClearSelectors = true })
		s.equal(s.notifyInClear().Status, 200)
		s.peer.Expect(mcptttest.HTTP("GET", fire))
		s.settle(r)
		s.steady(r)
	})
}
