//go:build interop

package floor_test

import (
	"encoding/binary"
	"encoding/xml"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
)

// TestInteropTshark has Wireshark's dissector read every floor control message
// and field. Version 4.0 shows MCPC as raw octets, and knows no altitude; those
// are left to TestFigures.
func TestInteropTshark(t *testing.T) {
	const alias = "sip:commander@example.org"
	at := func(kind floor.LocationType, v uint64) floor.Optional[floor.Location] {
		return floor.Some(floor.Location{Type: kind, Value: v})
	}
	cases := []struct {
		message floor.Message
		want    string // name=value, by the last part of tshark's names; repeats are joined by commas
	}{
		{&floor.Request{
			Priority: 200, Indicator: floor.EmergencyCall, Alias: alias, Location: floor.Some(floor.Coordinates(45, -90)),
			Track: floor.Some(floor.Track{Queueing: true, ParticipantType: "medic", References: []uint32{7, 8}}),
		}, "subtype=0 priority=200 floor_ind=4096 func_alias=" + alias + " loc_type=6 lat=4194304 long=-4194304 " +
			"queueing_cap=1 participant_type=medic floor_participant_ref=7,8"},
		{&floor.Request{Location: at(floor.LocationNotProvided, 0)}, "loc_type=0"},
		{&floor.Request{Location: at(floor.LocationECGI, 0x00f110_00123456)}, "loc_type=1 ecgi_eci=1193046"},
		{&floor.Request{Location: at(floor.LocationTrackingArea, 0x00f110_0102)}, "loc_type=2 tac=258"},
		{&floor.Request{Location: at(floor.LocationPLMN, 0x62f210)}, "loc_type=3 mcc=262"},
		{&floor.Request{Location: at(floor.LocationMBMSServiceArea, 513)}, "loc_type=4 mbms_serv_area=513"},
		{&floor.Request{Location: at(floor.LocationMBSFNArea, 9)}, "loc_type=5 mbsfn_area_id=9"},
		{&floor.Granted{
			WantAck: true, Duration: 30 * time.Second, SSRC: floor.Some[uint32](123456), Priority: 3,
			Indicator: floor.NormalCall | floor.DualFloor,
		}, "subtype=17 duration=30 rtcp=123456 priority=3 floor_ind=33280"},
		{&floor.Taken{
			User: medic, MayRequest: floor.Some(true), Sequence: floor.Some[uint16](513), SSRC: floor.Some[uint32](9), Alias: alias,
		}, "subtype=2 granted_partys_id=" + medic + " perm_to_req_floor=1 msg_seq_num=513 rtcp=9 func_alias=" + alias},
		{&floor.Taken{Users: []mcid.User{medic, chief}}, "num_users=2 user_id=" + medic + "," + chief},
		{&floor.Taken{Aliases: []mcid.Alias{alias, "sip:b"}}, "num_fa=2 func_alias=" + alias + ",sip:b"},
		// Version 4.0 departs from the text in two lists, and loses its way in them:
		// it skips two spare octets where table 8.2.3.18-1 has one, and pads each
		// location where 8.2.3.22 pads their sum. What comes before that is checked.
		{&floor.Taken{SSRCs: []uint32{5, 6}}, "partly fld_id=16 fld_len=10 num_ssrc=2"},
		{
			&floor.Taken{Locations: []floor.Location{floor.Coordinates(45, 90), {}}},
			"partly fld_id=20 fld_len=9 num_loc=2 lat=4194304 long=4194304",
		},
		{&floor.Deny{Cause: floor.DenyReceiveOnly, Phrase: "listen"}, "subtype=3 floor_deny=5 rej_phrase=listen"},
		{&floor.Release{WantAck: true, Indicator: floor.NormalCall}, "subtype=20 floor_ind=32768"},
		{&floor.Idle{Sequence: floor.Some[uint16](2)}, "subtype=5 msg_seq_num=2"},
		{&floor.Revoke{Cause: floor.RevokePreempted}, "subtype=6 floor_revoke=4"},
		{&floor.QueuePositionRequest{}, "subtype=8"},
		{&floor.QueuePositionInfo{Position: 2, Priority: 7}, "subtype=9 queue_pos_inf=2 queue_pri_lev=7"},
		{&floor.Ack{Source: floor.SourceControllingFunction, Of: floor.TypeRelease}, "subtype=10 source=2 msg_type=4"},
		{&floor.ReleaseMultiTalker{User: medic, Indicator: floor.MultiTalker}, "subtype=15 user_id=" + medic + " floor_ind=128"},
		{&floor.FlowControl{User: self, Resume: true}, "subtype=11 user_id=" + self + " fld_id=6,24 fld_val=8000"},
		{&floor.QueuedRequests{
			Users: []mcid.User{"sip:a"}, By: chief, Purpose: floor.PurposeResult, Result: floor.Some(floor.CancelSomeRemain),
		}, "subtype=14 fld_id=22,6,21,23 user_id=" + chief + " fld_val=01057369703a61,0001,0004"},
	}
	capture := pcapHeader()
	for _, c := range cases {
		datagram, err := floor.Packet{SSRC: senderSSRC, Message: c.message}.AppendBinary(nil)
		equal(t, err, nil)
		capture = appendDatagram(capture, datagram)
	}
	file := filepath.Join(t.TempDir(), "floor.pcap")
	equal(t, os.WriteFile(file, capture, 0o600), nil)
	out, err := exec.Command(reftest.Program(t, "tshark"), "-n", "-r", file, "-d", "udp.port==5000,rtcp", "-T", "pdml").Output()
	equal(t, err, nil)
	var pdml struct {
		Packets []dissected `xml:"packet"`
	}
	equal(t, xml.Unmarshal(out, &pdml), nil)
	equal(t, len(pdml.Packets), len(cases))
	for i, c := range cases {
		got := map[string][]string{}
		pdml.Packets[i].collect(got)
		pairs, partly := strings.CutPrefix(c.want, "partly ")
		if !partly {
			pairs += " length_check=1 malformed="
		}
		for pair := range strings.FieldsSeq(pairs + " name=MCPT identifier=0x11223344") {
			name, want, _ := strings.Cut(pair, "=")
			if value := strings.Join(got[name], ","); value != want {
				t.Errorf("%v: tshark reads %s as %q, want %q", c.message, name, value, want)
			}
		}
	}
}

// dissected is an element of tshark's PDML.
type dissected struct {
	Name     string      `xml:"name,attr"`
	Show     string      `xml:"show,attr"`
	Children []dissected `xml:",any"`
}

// collect gathers values under the last part of their fields' names.
func (d dissected) collect(into map[string][]string) {
	switch name := d.Name[strings.LastIndex(d.Name, ".")+1:]; name {
	case "fld_val":
		into[name] = append(into[name], strings.ReplaceAll(d.Show, ":", ""))
	case "malformed":
		into[name] = append(into[name], "yes")
	default:
		if d.Show != "" {
			into[name] = append(into[name], d.Show)
		}
	}
	for _, child := range d.Children {
		child.collect(into)
	}
}

// pcapHeader starts a big-endian capture of raw IP packets.
func pcapHeader() []byte { return wire(`a1b2c3d4 0002 0004 00000000 00000000 0000ffff 00000065`) }

func appendDatagram(b, payload []byte) []byte {
	size := 20 + 8 + len(payload)
	b = append(b, make([]byte, 8)...)
	b = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, uint32(size)), uint32(size))
	b = binary.BigEndian.AppendUint16(append(b, 0x45, 0), uint16(size))
	b = append(b, wire(`0000 0000 40 11 0000 7f000001 7f000001 1388 1388`)...)
	b = binary.BigEndian.AppendUint16(b, uint16(size-20))
	return append(append(b, 0, 0), payload...)
}
