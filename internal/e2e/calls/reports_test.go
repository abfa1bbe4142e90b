package calls

import (
	"errors"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// The station as TS 23.032 codes it: 45/90 and 22.5/180 of 2^23.
const stationXML = "<longitude><threebytes>1048576</threebytes></longitude><latitude><threebytes>4194304</threebytes></latitude>"

func locationInfo(content string) mcptttest.Part {
	return mcptttest.Part{Type: typeLocation, Data: []byte(`<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">` + content + `</location-info>`)}
}

func alertProcedure(t *testing.T, s *scene, a *rig.Radio) {
	messages := s.Hold(mcptttest.SIP("MESSAGE"))
	expect := func(pieces ...string) mcptttest.Message {
		t.Helper()
		m := messages.Next()
		equal(t, "the Request-URI", m.URI, "sip:mcptt@example.org")
		s.headers(m.Message, wantService, wantICSI)
		s.says(m.Message, typeInfo, append(pieces, uri("mcptt-request-uri", fire), clientID(a))...)
		m.Answer(accepted())
		return m.Message
	}
	receipt := func(alert bool) {
		s.tell(engine1, info(flag("alert-ind", alert), clientID(a), flag("alert-ind-rcvd", true)))
	}

	// 12.1.1.1.
	s.check(a.SetLocation(mcptt.Location{Point: &station}))
	raised := laterErr(func() error { return a.RaiseAlert(s.ctx, fire, mcptt.AlertOptions{}) })
	s.says(expect(flag("alert-ind", true)), typeLocation, `ReportType="Emergency"`, stationXML)
	s.check(raised())
	receipt(true)

	// 12.1.1.2: the server keeps the alert, and then lets it go.
	for _, kept := range []bool{true, false} {
		cancelled := laterErr(func() error { return a.CancelAlert(s.ctx, fire, "") })
		s.lacks(expect(flag("alert-ind", false)).Text(typeInfo), "originated-by", "emergency-ind")
		receipt(kept)
		equal(t, "whether it was refused", errors.Is(cancelled(), mcptt.ErrNotAuthorised), kept)
		equal(t, "Alerting and InEmergency", [2]bool{a.Alerting(fire), a.InEmergency()}, [2]bool{kept, kept})
	}

	// 12.1.1.3.
	from := uri("mcptt-calling-user-id", medic2) + uri("mcptt-calling-group-id", fire)
	s.tell(engine1, info(from, flag("alert-ind", true), "<mc-org>Ambulance</mc-org>"),
		locationInfo(`<Report ReportType="Emergency"><CurrentLocation><CurrentCoordinate>`+stationXML+`</CurrentCoordinate></CurrentLocation></Report>`))
	alert := a.AlertEvents.Next()
	s.near(alert.Location, station)
	equal(t, "the alert", alert, mcptt.AlertEvent{Group: fire, User: medic2, Organisation: "Ambulance", Location: alert.Location})
	s.tell(engine1, info(from, flag("emergency-ind", true)))
	s.told(a, mcptt.Emergency, medic2)

	// 12.1.1.5, with the other's alert.
	lowered := laterErr(func() error { return a.LowerGroup(s.ctx, fire, mcptt.LowerOptions{Alert: true, AlertOf: medic2}) })
	expect(flag("emergency-ind", false), flag("alert-ind", false), uri("originated-by", medic2))
	s.tell(engine1, info(flag("emergency-ind", false), flag("alert-ind", false), clientID(a), flag("alert-ind-rcvd", true)))
	s.check(lowered())
	s.told(a, mcptt.Normal, engine1)
}

func locationProcedure(t *testing.T, s *scene, a *rig.Radio) {
	const server = "sip:location@example.org"
	reports := s.Hold(mcptttest.SIP("MESSAGE"))
	expect := func(pieces ...string) {
		t.Helper()
		m := reports.Next()
		equal(t, "the Request-URI", m.URI, server) // 13.3.4.2
		s.headers(m.Message, wantMCPTT)
		s.says(m.Message, typeLocation, pieces...)
		m.Answer(accepted())
	}
	corner := func(longitude, latitude int) string {
		return fmt.Sprintf("<Corner><longitude><threebytes>%d</threebytes></longitude><latitude><threebytes>%d</threebytes></latitude></Corner>", longitude, latitude)
	}
	// 13.3.2. The area is a triangle round the station.
	s.check(a.SetLocation(mcptt.Location{Point: &mcptt.Point{Latitude: 40, Longitude: 20}}))
	configuration := locationInfo(`<Configuration ConfigScope="Full">
		<NonEmergencyLocationInformation><GeographicalCoordinate/><minimumIntervalLength>1</minimumIntervalLength></NonEmergencyLocationInformation>
		<TriggeringCriteria>
			<McpttSignallingEvent><GroupCallNonEmergency TriggerId="call"/></McpttSignallingEvent>
			<GeographicalAreaChange><EnterSpecificAreaType TriggerId="yard"><GeographicalArea><PolygonArea>` +
		corner(1040000, 4190000) + corner(1060000, 4190000) + corner(1048576, 4200000) +
		`</PolygonArea></GeographicalArea></EnterSpecificAreaType></GeographicalAreaChange>
		</TriggeringCriteria></Configuration>`)
	equal(t, "the status", s.Send(engine1, message("MESSAGE", http.Header{"P-Asserted-Identity": {"<" + server + ">"}}, configuration)).Response().Status, 200)

	// 13.3.4.1 and 13.3.3.
	began := time.Now()
	s.check(a.SetLocation(mcptt.Location{Point: &station}))
	expect(`ReportType="NonEmergency"`, "<TriggerId>yard</TriggerId>", stationXML)
	s.call(a, chat)
	expect("<TriggerId>call</TriggerId>", stationXML)
	equal(t, "whether the second report waited for the minimum interval", time.Since(began) >= time.Second, true)
	s.tell(engine1, locationInfo(`<Request RequestId="r7"/>`))
	expect(`ReportID="r7"`, stationXML)
}

// conferenceProcedure is 10.1.3.2, with the partial updates of RFC 4575 4.6.
func conferenceProcedure(t *testing.T, s *scene, a *rig.Radio) {
	call, lists := s.call(a, chat), rig.NewEvents[[]mcptt.Participant](t)
	subscribes := s.Hold(mcptttest.SIP("SUBSCRIBE", "Event: conference"))
	watched := later(func() (*mcptt.Watch[[]mcptt.Participant], error) { return call.Participants().Watch(s.ctx, lists.Add) })
	subscribe := subscribes.Next()
	equal(t, "the Request-URI", subscribe.URI, s.State(engine1).Calls[0].URI)
	s.headers(subscribe.Message, wantService, wantICSI, "Expires: 4294967295", "Accept: application/conference-info+xml")
	s.says(subscribe.Message, typeInfo, uri("mcptt-request-uri", chat))
	subscribe.Answer(accepted())
	notify := func(version int, state, users string) {
		subscribe.Send(message("NOTIFY", nil, mcptttest.Part{Type: typeConference, Data: fmt.Appendf(nil,
			`<conference-info xmlns="urn:ietf:params:xml:ns:conference-info" entity="sip:chat@example.org" state="%s" version="%d"><users state="%[1]s">%[3]s</users></conference-info>`,
			state, version, users)}))
	}
	user := func(id, status string) string {
		return `<user entity="` + id + `"><endpoint entity="` + id + `"><status>` + status + `</status></endpoint></user>`
	}
	notify(1, "full", user(engine1, "connected")+user(dispatch, "alerting"))
	watch, err := watched()
	s.check(err)
	equal(t, "the first list", users(lists.Next()), "engine1")
	notify(2, "partial", user(dispatch, "connected")+user(medic2, "connected"))
	equal(t, "the list after two joined", users(lists.Next()), "dispatch engine1 medic2")
	notify(3, "partial", `<user entity="sip:dispatch@example.org" state="deleted"/>`)
	equal(t, "the list after one left", users(lists.Next()), "engine1 medic2")

	// A gap in the versions has the client ask for the whole state.
	notify(5, "partial", user(dispatch, "connected"))
	subscribes.Next().Answer(accepted())
	notify(6, "full", user(engine1, "connected"))
	equal(t, "the list after a gap", users(lists.Next()), "engine1")
	stopped := laterErr(func() error { return watch.Stop(s.ctx) })
	last := subscribes.Next()
	equal(t, "Expires", last.Header.Get("Expires"), "0")
	last.Answer(accepted())
	s.check(stopped())
}
