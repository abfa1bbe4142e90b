package documents

import (
	"fmt"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const (
	plainService = "service-config/global/service-config.xml"
	ownService   = "service-config/global/example.org/service-config.xml"
)

func TestServiceConfigurationOfTheOrganisation(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{})
		s.Inject(mcptttest.Fault{Match: mcptttest.HTTP("GET", plainService), Status: 404})
		r := s.Start(rig.Engine1)
		s.Same(r.ServiceConfig() != nil, true)
		s.Must(r.CallGroup(s.Ctx, rig.Chat, mcptt.CallOptions{Level: mcptt.LevelEmergency}))
		s.Headers(s.Expect(mcptttest.SIP("INVITE")).Message, rig.EmergencyPriority)

		before := r.ServiceConfig().ETag
		s.Check(s.SetAliases(mcptttest.Alias{ID: rig.Commander, Users: rig.Crew}))
		r.AwaitView(func() bool { return r.ServiceConfig().ETag != before })
		s.Steady(r)
	})
}

func TestThePlainServiceConfigurationNeedsNoSearch(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{})
		s.Start(rig.Engine1)
		s.Same(len(s.Find(mcptttest.HTTP("GET", ownService))), 0)
		s.Same(len(s.Find(mcptttest.SIP("SUBSCRIBE", ownService))), 0)
	})
}

func TestAClientStartsWithNoServiceConfiguration(t *testing.T) {
	for _, status := range []int{400, 404} {
		rig.Run(t, fmt.Sprint(status), func(t *testing.T) {
			s := rig.StageWith(t, mcptttest.Options{})
			s.Inject(mcptttest.Fault{Match: mcptttest.HTTP("GET", plainService), Status: 404})
			s.Inject(mcptttest.Fault{Match: mcptttest.HTTP("GET", ownService), Status: status})
			s.Same(s.Start(rig.Engine1).ServiceConfig() == nil, true)
			s.Same(len(s.Find(mcptttest.HTTP("GET", ownService))), 1)
			s.Same(len(s.Find(mcptttest.SIP("SUBSCRIBE", ownService))), 0)
		})
	}
}

func TestTheServiceConfigurationMovesToTheOrganisation(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{})
		r := s.Start(rig.Engine1)
		s.Inject(mcptttest.Fault{Match: mcptttest.HTTP("GET", plainService), Status: 404})
		s.Inject(mcptttest.Fault{Match: mcptttest.HTTP("GET", ownService), Status: 503, Times: 1})
		rig.Notify(s.Expect(mcptttest.SIP("SUBSCRIBE", mcptttest.CMSURI)), rig.Part(rig.TypeDiff,
			`<xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xcap-root="https://cms.example.org/">`+
				`<document sel="org.3gpp.mcptt.`+plainService+`" previous-etag="`+r.ServiceConfig().ETag+`"/></xcap-diff>`))
		s.Expect(mcptttest.SIP("SUBSCRIBE", ownService))
		s.Same(r.ServiceConfig() != nil, true)
	})
}
