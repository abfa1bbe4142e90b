//go:build interop

package calls

import (
	"regexp"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/internal/media/mediatest"
	"github.com/mcpttgo/mcptt-go/internal/reftest"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// F.1.3 of TS 24.379 encrypts <associated-group-id>, which the schema makes a string. Its opened form is validated.
var sealedAssociation = regexp.MustCompile(`(?s)<associated-group-id type="Encrypted">.*?</associated-group-id>`)

func TestMain(m *testing.M) {
	schemas := map[string]string{typeInfo: "mcptt-info", typeLocation: "location-info", typeList: "resource-lists", typeConference: "conference-info"}
	validate = func(t *testing.T, part mcptttest.Part) {
		if schema := schemas[part.Type]; schema != "" {
			reftest.Validate(t, schema, sealedAssociation.ReplaceAll(part.Data, nil))
		}
	}
	m.Run()
}

func TestInterop(t *testing.T) {
	for name, mode := range map[string]mcptttest.ICEMode{"coturn/lite": mcptttest.ICELite, "coturn/full": mcptttest.ICEFull} {
		t.Run(name, func(t *testing.T) {
			s := stage(t, func(o *mcptttest.Options) { o.ICE = mode })
			relay := mcptt.ICEServer{URL: "turn:" + mediatest.Coturn(t).String(), Username: "engine1", Password: "secret"}
			a := s.radio(engine1, func(c *mcptt.Config) {
				c.Media = mcptt.MediaConfig{ICEServers: []mcptt.ICEServer{relay}, RelayOnly: true}
			})
			session := s.session(a)
			sdp := s.Expect(mcptttest.SIP("INVITE")).Text(typeSDP)
			s.contains(sdp, "typ relay")
			s.lacks(sdp, "typ host")
			b := s.radio(dispatch)
			for _, radios := range [][]*rig.Radio{{a, b}, {b, a}} {
				calls := s.gather(radios...)
				equal(t, "OnSession", a.Calls()[0].Info().OnSession, true)
				s.speak(radios[0].User(), calls[0], radios[1])
				s.speak(radios[1].User(), calls[1], radios[0])
				s.check(calls[0].Hangup(s.ctx))
				s.idle(a, b)
			}
			s.check(session.Release(s.ctx))
		})
	}
}
