package scripted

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
	return mcptttest.Part{Type: rig.TypeLocation, Data: []byte(`<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">` + content + `</location-info>`)}
}

func alertProcedure(t *testing.T, s *rig.Scene, a *rig.Radio) {
	messages := s.Hold(mcptttest.SIP("MESSAGE"))
	expect := func(pieces ...string) mcptttest.Message {
		t.Helper()
		m := messages.Next()
		rig.Equal(t, "the Request-URI", m.URI, "sip:mcptt@example.org")
		s.Headers(m.Message, wantService, wantICSI)
		s.Says(m.Message, rig.TypeInfo, append(pieces, rig.URI("mcptt-request-uri", rig.Fire), rig.ClientID(a))...)
		m.Answer(rig.Accepted())
		return m.Message
	}
	receipt := func(alert bool) {
		s.Tell(rig.Engine1, rig.Info(rig.Flag("alert-ind", alert), rig.ClientID(a), rig.Flag("alert-ind-rcvd", true)))
	}

	// 12.1.1.1.
	s.Check(a.SetLocation(mcptt.Location{Point: &rig.Station}))
	raised := rig.LaterErr(func() error { return a.RaiseAlert(s.Ctx, rig.Fire, mcptt.AlertOptions{}) })
	s.Says(expect(rig.Flag("alert-ind", true)), rig.TypeLocation, `ReportType="Emergency"`, stationXML)
	s.Check(raised())
	receipt(true)

	// 12.1.1.2: the server keeps the alert, and then lets it go.
	for _, kept := range []bool{true, false} {
		cancelled := rig.LaterErr(func() error { return a.CancelAlert(s.Ctx, rig.Fire, "") })
		s.Lacks(expect(rig.Flag("alert-ind", false)).Text(rig.TypeInfo), "originated-by", "emergency-ind")
		receipt(kept)
		rig.Equal(t, "whether it was refused", errors.Is(cancelled(), mcptt.ErrNotAuthorised), kept)
		rig.Equal(t, "Alerting and InEmergency", [2]bool{a.Alerting(rig.Fire), a.InEmergency()}, [2]bool{kept, kept})
	}

	// 12.1.1.3.
	from := rig.URI("mcptt-calling-user-id", rig.Medic2) + rig.URI("mcptt-calling-group-id", rig.Fire)
	s.Tell(rig.Engine1, rig.Info(from, rig.Flag("alert-ind", true), "<mc-org>Ambulance</mc-org>"),
		locationInfo(`<Report ReportType="Emergency"><CurrentLocation><CurrentCoordinate>`+stationXML+`</CurrentCoordinate></CurrentLocation></Report>`))
	alert := a.AlertEvents.Next()
	s.Near(alert.Location, rig.Station)
	rig.Equal(t, "the alert", alert, mcptt.AlertEvent{Group: rig.Fire, User: rig.Medic2, Organisation: "Ambulance", Location: alert.Location})
	s.Tell(rig.Engine1, rig.Info(from, rig.Flag("emergency-ind", true)))
	s.Told(a, mcptt.LevelEmergency, rig.Medic2)

	// 12.1.1.2 for the other's alert, then 12.1.1.5.
	lowered := rig.LaterErr(func() error {
		return a.LowerGroup(s.Ctx, rig.Fire, mcptt.LowerOptions{Alert: true, AlertOf: rig.Medic2})
	})
	s.Lacks(expect(rig.Flag("alert-ind", false), rig.URI("originated-by", rig.Medic2)).Text(rig.TypeInfo), "emergency-ind")
	receipt(false)
	s.Lacks(expect(rig.Flag("emergency-ind", false)).Text(rig.TypeInfo), "alert-ind", "originated-by")
	s.Tell(rig.Engine1, rig.Info(rig.Flag("emergency-ind", false), rig.ClientID(a), "<anyExt>"+rig.Flag("emergency-ind-rcvd", true)+"</anyExt>"))
	s.Check(lowered())
	s.Told(a, mcptt.LevelNormal, rig.Engine1)
}

func locationProcedure(t *testing.T, s *rig.Scene, a *rig.Radio) {
	const server = "sip:location@example.org"
	reports := s.Hold(mcptttest.SIP("MESSAGE"))
	expect := func(pieces ...string) {
		t.Helper()
		m := reports.Next()
		rig.Equal(t, "the Request-URI", m.URI, server) // 13.3.4.2
		s.Headers(m.Message, wantMCPTT)
		s.Says(m.Message, rig.TypeLocation, pieces...)
		m.Answer(rig.Accepted())
	}
	corner := func(longitude, latitude int) string {
		return fmt.Sprintf("<Corner><longitude><threebytes>%d</threebytes></longitude><latitude><threebytes>%d</threebytes></latitude></Corner>", longitude, latitude)
	}
	// 13.3.2. The area is a triangle round the station.
	s.Check(a.SetLocation(mcptt.Location{Point: &mcptt.Point{Latitude: 40, Longitude: 20}}))
	configuration := locationInfo(`<Configuration ConfigScope="Full">
		<NonEmergencyLocationInformation><GeographicalCoordinate/><minimumIntervalLength>1</minimumIntervalLength></NonEmergencyLocationInformation>
		<TriggeringCriteria>
			<McpttSignallingEvent><GroupCallNonEmergency TriggerId="call"/></McpttSignallingEvent>
			<GeographicalAreaChange><EnterSpecificAreaType TriggerId="yard"><GeographicalArea><PolygonArea>` +
		corner(1040000, 4190000) + corner(1060000, 4190000) + corner(1048576, 4200000) +
		`</PolygonArea></GeographicalArea></EnterSpecificAreaType></GeographicalAreaChange>
		</TriggeringCriteria></Configuration>`)
	rig.Equal(t, "the status", s.Send(rig.Engine1, rig.Message("MESSAGE", http.Header{"P-Asserted-Identity": {"<" + server + ">"}}, configuration)).Response().Status, 200)

	// 13.3.4.1 and 13.3.3.
	began := time.Now()
	s.Check(a.SetLocation(mcptt.Location{Point: &rig.Station}))
	expect(`ReportType="NonEmergency"`, "<TriggerId>yard</TriggerId>", stationXML)
	s.Call(a, rig.Chat)
	expect("<TriggerId>call</TriggerId>", stationXML)
	rig.Equal(t, "whether the second report waited for the minimum interval", time.Since(began) >= time.Second, true)
	s.Tell(rig.Engine1, locationInfo(`<Request RequestId="r7"/>`))
	expect(`ReportID="r7"`, stationXML)
}

// conferenceProcedure is 10.1.3.2, with the partial updates of RFC 4575 4.6.
func conferenceProcedure(t *testing.T, s *rig.Scene, a *rig.Radio) {
	call, lists := s.Call(a, rig.Chat), rig.NewEvents[[]mcptt.Participant](t)
	subscribes := s.Hold(mcptttest.SIP("SUBSCRIBE", "Event: conference"))
	watched := rig.Later(func() (*mcptt.Watch[[]mcptt.Participant], error) { return call.Participants().Watch(s.Ctx, lists.Add) })
	subscribe := subscribes.Next()
	rig.Equal(t, "the Request-URI", subscribe.URI, s.State(rig.Engine1).Calls[0].URI)
	s.Headers(subscribe.Message, wantService, wantICSI, "Expires: 4294967295", "Accept: application/conference-info+xml")
	s.Says(subscribe.Message, rig.TypeInfo, rig.URI("mcptt-request-uri", rig.Chat))
	subscribe.Answer(rig.Accepted())
	notify := func(version int, state, users string) {
		subscribe.Send(rig.Message("NOTIFY", nil, mcptttest.Part{Type: rig.TypeConference, Data: fmt.Appendf(nil,
			`<conference-info xmlns="urn:ietf:params:xml:ns:conference-info" entity="sip:chat@example.org" state="%s" version="%d"><users state="%[1]s">%[3]s</users></conference-info>`,
			state, version, users)}))
	}
	user := func(id, status string) string {
		return `<user entity="` + id + `"><endpoint entity="` + id + `"><status>` + status + `</status></endpoint></user>`
	}
	notify(1, "full", user(rig.Engine1, "connected")+user(rig.Dispatch, "alerting"))
	watch, err := watched()
	s.Check(err)
	rig.Equal(t, "the first list", rig.Users(lists.Next()), "engine1")
	notify(2, "partial", user(rig.Dispatch, "connected")+user(rig.Medic2, "connected"))
	rig.Equal(t, "the list after two joined", rig.Users(lists.Next()), "dispatch engine1 medic2")
	notify(3, "partial", `<user entity="sip:dispatch@example.org" state="deleted"/>`)
	rig.Equal(t, "the list after one left", rig.Users(lists.Next()), "engine1 medic2")

	// A gap in the versions has the client ask for the whole state.
	notify(5, "partial", user(rig.Dispatch, "connected"))
	subscribes.Next().Answer(rig.Accepted())
	notify(6, "full", user(rig.Engine1, "connected"))
	rig.Equal(t, "the list after a gap", rig.Users(lists.Next()), "engine1")
	stopped := rig.LaterErr(func() error { return watch.Stop(s.Ctx) })
	last := subscribes.Next()
	rig.Equal(t, "Expires", last.Header.Get("Expires"), "0")
	last.Answer(rig.Accepted())
	s.Check(stopped())
}
