package conformance

import (
	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// callGroupA plays the setting up of an on-demand pre-arranged call (TS 24.379 10.1.1.2.1.1).
func (s *script) callGroupA(options mcptt.CallOptions) (*mcptt.Call, *mcptttest.Request) {
	invites := s.Hold(mcptttest.SIP("INVITE"))
	defer invites.Release()
	called := user(s, func() (*mcptt.Call, error) { return s.ue.CallGroup(s.ctx, groupA, options) })
	invite := invites.Next()
	invite.Answer(message{Status: 200, Body: []mcptttest.Part{{Type: typeSDP}}})
	return must(called())(s), invite
}

// playKeyDownload is TS 36.579-2 5.6.
func playKeyDownload(s *script) {
	s.preamble(rig.Options(), groupA)
	uploaded := must(mikey.Inspect([]byte(s.Expect(mcptttest.SIP("PUBLISH", typeMIKEY)).Text(typeMIKEY))))(s)

	v := s.step("1", 1)
	v.succeeds("the download", s.net.DownloadCSK(s.ctx, userA))
	download := s.Expect(mcptttest.SIP("MESSAGE").ToClient())
	v.headers(download.Message, "P-Asserted-Service", icsi, "Content-Type", typeMIKEY)
	v.status(download.Response(), 200)
	key := must(mikey.Inspect([]byte(download.Text(typeMIKEY))))(s).KeyID
	v.holds("the key is a new one", key != uploaded.KeyID)

	v = s.step("4", 1)
	call, invite := s.callGroupA(mcptt.CallOptions{RequestFloor: true})
	v.toServer(invite.Message)
	v.about(invite.Message, groupA)
	v.under(invite.Message, key)
	v.xml(invite.Text(typeInfo), params+"session-type", "prearranged")
	v.contains("the offer", invite.Text(typeSDP), "mc_implicit_request")
	v.inDialog(s.Expect(mcptttest.SIP("ACK")).Message, invite)

	// The server's end of a call has only the CSK that was in force when it began,
	// so a floor message that either side can read is under the new one.
	v = s.step("5", 2)
	pressed := user(s, func() (*mcptt.Talk, error) { return call.Talk(s.ctx, mcptt.TalkOptions{}) })
	invite.SendFloor(&floor.Granted{WantAck: true, Duration: talkLimit})
	talk, err := pressed()
	v.succeeds("taking the floor", err)
	rig.Check(s.t, err)
	s.Expect(mcptttest.Floor(floor.TypeAck))

	v = s.step("7", 2)
	released := s.do(talk.Close)
	v.equal("the message", s.Expect(mcptttest.Floor(floor.TypeRelease)), "Floor Release")
	invite.SendFloor(&floor.Idle{})
	v.succeeds("releasing the floor", released())
	v.equal("the floor", s.ue.AwaitFloor(mcptt.FloorIdle).Call, call)

	v = s.step("9", 3)
	v.succeeds("hanging up", call.Hangup(s.ctx))
	bye := s.Expect(mcptttest.SIP("BYE"))
	v.inDialog(bye.Message, invite)
	v.equal("the Request-URI", bye.URI, address(invite.Response(), "Contact"))
	v.headers(bye.Message, "Content-Length", "0") // so nothing is under the old key
	v.equal("the call", call.State(), "ended")
}
