package conformance

import (
	"encoding/base64"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// callGroupA plays the setting up of an on-demand pre-arranged call (TS 24.379 10.1.1.2.1.1).
func (s *script) callGroupA(v verdict, options mcptt.CallOptions) (*mcptt.Call, *mcptttest.Request) {
	invites := s.Hold(mcptttest.SIP("INVITE"))
	defer invites.Release()
	called := user(s, func() (*mcptt.Call, error) { return s.ue.CallGroup(s.ctx, groupA, options) })
	invite := invites.Next()
	v.invites(invite.Message)
	v.about(invite.Message, groupA)
	v.xml(invite.Text(typeInfo), params+"session-type", "prearranged", params+"mcptt-client-id/mcpttString", string(s.ue.ID()),
		params+"emergency-ind", "", params+"alert-ind", "", params+"imminentperil-ind", "", params+"broadcast-ind", "")
	v.describesMedia(invite.Text(typeSDP), options.RequestFloor)
	invite.Answer(message{Status: 200, Body: []mcptttest.Part{{Type: typeSDP}}})
	ack := s.Expect(mcptttest.SIP("ACK", field(invite.Message, "Call-ID")))
	v.inDialog(ack.Message, invite)
	v.headers(ack.Message, "Content-Length", "0")
	return must(called())(s), invite
}

// playKeyDownload is TS 36.579-2 5.6, with the key in base64 as its table has it, and in binary.
func playKeyDownload(s *script) {
	for _, form := range []string{"base64", "binary"} {
		o := rig.Options()
		if form == "base64" {
			o.Dialect = mcptttest.Dialect{mcptttest.HabitBase64CSK}
		}
		s.preamble(o, groupA)
		s.downloadsKey(form)
	}
	s.refusesKeys(s.step("1, with keys that are not the server's", 1))
	// The network's own server grants the floor in its answer, and relays speech under the group's key (TS 24.380 13.3.3).
	v, listener := s.step("3-9 again, with a listener", 2), rig.Start(s.t, s.net.Config(userB), groupA)
	call := must(s.ue.CallGroup(s.ctx, groupA, mcptt.CallOptions{RequestFloor: true}))(s)
	listener.AwaitFloor(mcptt.FloorTaken)
	v.heard(call, listener)
}

func (s *script) downloadsKey(form string) {
	all := s.Find(mcptttest.SIP("PUBLISH", "Event: presence"))
	old := s.csk(all[len(all)-1]).ID()

	v := s.step("1, in "+form, 1)
	v.succeeds("the download", s.net.DownloadCSK(s.ctx, userA))
	download := s.Expect(mcptttest.SIP("MESSAGE").ToClient())
	v.headers(download.Message, "P-Asserted-Service", icsi, "Content-Type", typeMIKEY)
	_, err := base64.StdEncoding.DecodeString(string(download.WireBody[0].Data))
	v.equal("the key is in base64", err == nil, form == "base64")
	v.answers(download, 200)
	key := must(mikey.Inspect(download.WireBody[0].Data))(s).KeyID
	v.holds("the key is a new one", key != old)

	v = s.step("4, after "+form, 1)
	call, invite := s.callGroupA(v, mcptt.CallOptions{RequestFloor: true})
	v.under(invite.Message, key)

	// The server's end of a call has only the CSK that was in force when it began,
	// so a floor message that either side can read is under the new one.
	v = s.step("5, after "+form, 2)
	pressed := user(s, func() (*mcptt.Talk, error) { return call.Talk(s.ctx, mcptt.TalkOptions{}) })
	invite.SendFloor(&floor.Granted{WantAck: true, Duration: talkLimit})
	talk := must(pressed())(s)
	v.holds("the user is told of the grant", s.ue.AwaitFloor(mcptt.FloorGranted).Call == call)
	ack, _ := s.Expect(mcptttest.Floor(floor.TypeAck)).Floor.(*floor.Ack)
	v.equal("what the Floor Ack is for", ack.Of, floor.TypeGranted)
	v.equal("its source", int(ack.Source), 0) // the floor participant, TS 24.380 8.2.3.12

	v = s.step("7, after "+form, 2)
	released := s.do(talk.Close)
	release, _ := s.Expect(mcptttest.Floor(floor.TypeRelease)).Floor.(*floor.Release)
	v.equal("the kinds of urgent call in the Floor Release", uint16(release.Indicator)&0x7800, 0) // TS 24.380 8.2.3.15
	invite.SendFloor(&floor.Idle{})
	v.succeeds("releasing the floor", released())
	v.holds("the user is told that the floor is idle", s.ue.AwaitFloor(mcptt.FloorIdle).Call == call)

	v = s.step("9, after "+form, 3)
	v.succeeds("hanging up", call.Hangup(s.ctx))
	v.ends(invite) // it has no body, so nothing is under the old key
	v.equal("the call", call.State(), "ended")
}

// refusesKeys checks the refusals of TS 24.379 7.2.5 step 1, and that the key in force stays.
func (s *script) refusesKeys(v verdict) {
	sealed := func(from string, o mikey.SealOptions) []byte {
		_, data, err := must(s.net.IdentityKeys(from))(s).Create(mikey.CSK, userA, o)
		rig.Check(s.t, err)
		return data
	}
	forged := sealed(server, mikey.SealOptions{})
	forged[len(forged)-100] ^= 1 // within the signature, which is the last 129 bytes
	for _, key := range [][]byte{sealed(userB, mikey.SealOptions{}), sealed(userB, mikey.SealOptions{HideIdentities: true}), forged} {
		res := v.answers(s.Send(userA, message{Method: "MESSAGE", Body: []mcptttest.Part{{Type: typeMIKEY, Data: key}}}), 488)
		v.equal("the warning", submatch(`^399 \S+ "(.*)"$`, field(res, "Warning")), "136 authentication of the MIKEY-SAKKE I_MESSAGE failed")
	}
	call, _ := s.callGroupA(v, mcptt.CallOptions{})
	rig.Check(s.t, call.Hangup(s.ctx))
}
