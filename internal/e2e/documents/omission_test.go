package documents

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// hazmatKeys returns the body of a NOTIFY in which the element of the group's keys has this content.
func hazmatKeys(content string) mcptttest.Part {
	return rig.Part(rig.TypeDiff, `<xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xcap-root="https://gms.example.org/">`+
		`<element sel="org.3gpp.MCPTT-GKTP/global/byGroupID/`+rig.Hazmat+
		`/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=urn:3gpp:ns:mcpttGKTP:1.0)">`+content+`</element></xcap-diff>`)
}

func TestOmittedKeysThatCannotBeHadStayInUse(t *testing.T) {
	for name, answer := range map[string]func(*mcptttest.Request){
		"refused":       func(r *mcptttest.Request) { r.Answer(mcptttest.Message{Status: 400}) },
		"omitted again": func(r *mcptttest.Request) { r.Answer(rig.Accepted()); rig.Notify(r, hazmatKeys("")) },
	} {
		rig.Run(t, name, func(t *testing.T) {
			s := rig.StageWith(t, rig.WithHazmat())
			a, b := s.Start(rig.Engine1), s.Start(rig.Medic2)
			call, subscription, hold := s.Join(rig.Hazmat, a, b), s.GroupSubscription(rig.Engine1), s.Hold(toGMS)
			rig.Notify(subscription, hazmatKeys(""))
			alone := hold.Next()
			hold.Release()
			answer(alone)
			s.FailsAt(a.Errors.Next(), mcptt.StepConfiguration, "left out the keys of "+rig.Hazmat)
			s.Speak(a.User(), call, b)
			neverRecovered(s, a)
		})
	}
}

func TestOmittedKeysComeByASubscriptionOfTheirOwn(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, rig.WithHazmat())
		a, b := s.Start(rig.Engine1), s.Start(rig.Medic2)
		call, subscription := s.Join(rig.Hazmat, a, b), s.GroupSubscription(rig.Engine1)
		rig.Notify(subscription, hazmatKeys(`<GKTPs xmlns="urn:3gpp:ns:mcpttGKTP:1.0"/>`)) // which withdraws the key
		s.Inject(mcptttest.Fault{Match: toGMS, Times: 1, Status: 503})
		rig.Notify(subscription, hazmatKeys(""))
		s.Same(s.Expect(toGMS).Response().Status, 503)
		alone := s.Expect(toGMS)
		s.Contains(alone.Text(rig.TypeList), "GKTP/global/byGroupID/"+rig.Hazmat)
		s.Lacks(alone.Text(rig.TypeList), rig.Chat, "org.openmobilealliance.groups")
		s.Headers(s.Expect(toGMS).Message, "Expires: 0", "Call-Id: "+alone.Header.Get("Call-Id"))
		s.Speak(a.User(), call, b)
		neverRecovered(s, a)
	})
}
