//go:build interop

package wire

import (
	"bufio"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

var fields = []string{
	"udp.dstport", "_ws.malformed", "sip.Method", "sip.Status-Code", "sip.CSeq.method", "sip.r-uri", "sip.P-Preferred-Service",
	"sdp.media", "sdp.mime.type", "xml.cdata", "mikey.type", "mikey.id.role", "mikey.id.data", "mikey.sakke.len", "mikey.sign.len",
	"rtcp.app.name", "rtcp.app.subtype", "rtcp.app_data.mcptt.priority", "rtcp.app_data.mcptt.duration", "rtcp.mcptt.granted_partys_id",
	"rtp.p_type",
}

// packet is what tshark reads in one, by field. Repeated values are joined by "|".
type packet map[string]string

// testTshark captures a call in a network namespace of its own, where there is nothing else to see.
func testTshark(t *testing.T) {
	if os.Getenv("MCPTT_IN_NAMESPACE") == "" {
		cmd := exec.CommandContext(t.Context(), reftest.Program(t, "unshare"), "--net", "--map-root-user", os.Args[0], "-test.run", "^TestInterop$/^tshark$")
		cmd.Env = append(os.Environ(), "MCPTT_IN_NAMESPACE=1")
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		return
	}
	rig.Check(t, exec.CommandContext(t.Context(), reftest.Program(t, "ip"), "link", "set", "lo", "up").Run())
	options := rig.Options()
	options.ConfidentialityOff, options.Floor.TalkLimit = true, 25*time.Second
	options.Groups[0].FloorProtectionOff = true
	options.Groups[0].Roles = map[mcptt.UserID]mcptttest.Role{rig.Engine1: {Priority: 9}}
	network := mcptttest.New(t, options)
	flush := capture(t, int(netip.MustParseAddrPort(network.Proxy(mcptt.TransportUDP).Address).Port()))
	flush()

	var radios []*rig.Radio
	for _, user := range []mcptt.UserID{rig.Engine1, rig.Dispatch} {
		cfg := network.Config(user)
		cfg.SIP.LargeUDP = true
		radios = append(radios, rig.Start(t, cfg, rig.Fire))
	}
	ctx := rig.Context(t)
	call := must(radios[0].CallGroup(ctx, rig.Fire, mcptt.CallOptions{}))(t)
	rig.Check(t, call.Say(ctx, audio.FromSlice(rig.Speech(1, 3)), mcptt.TalkOptions{Priority: 7}))
	radios[1].Hears(rig.Engine1, rig.Speech(1, 3))
	rig.Check(t, call.Hangup(ctx))
	rig.Check(t, must(radios[0].CallUser(ctx, rig.Dispatch, mcptt.CallOptions{FullDuplex: true}))(t).Hangup(ctx))

	packets := flush()
	for what, want := range map[string]packet{
		"the registration": {"sip.Status-Code": "200", "sip.CSeq.method": "REGISTER"},
		"the key upload": {
			"sip.Method": "PUBLISH", "sip.r-uri": "sip:mcptt@example.org", "mikey.type": "26", "mikey.id.role": "1|2|6|7",
			"mikey.id.data": "sip:engine1@example.org|sip:mcptt@example.org|kms.example.org|kms.example.org", "mikey.sakke.len": "273", "mikey.sign.len": "129",
		},
		"the group call": {
			"sip.Method": "INVITE", "sip.P-Preferred-Service": "urn:urn-7:3gpp-service.ims.icsi.mcptt",
			"sdp.media": " udp MCPTT", "sdp.mime.type": "AMR-WB", "xml.cdata": "prearranged|sip:fire@example.org",
		},
		"the private call's key": {"sip.Method": "INVITE", "mikey.type": "26", "mikey.id.data": "sip:engine1@example.org|sip:dispatch@example.org"},
		"Floor Request":          {"rtcp.app.name": "MCPT", "rtcp.app.subtype": "0", "rtcp.app_data.mcptt.priority": "7"},
		"Floor Granted":          {"rtcp.app.name": "MCPT", "rtcp.app.subtype": "1", "rtcp.app_data.mcptt.duration": "25"},
		"Floor Taken":            {"rtcp.app.name": "MCPT", "rtcp.app.subtype": "2", "rtcp.mcptt.granted_partys_id": "sip:engine1@example.org"},
		"Floor Release":          {"rtcp.app.name": "MCPT", "rtcp.app.subtype": "4"},
		"Floor Idle":             {"rtcp.app.name": "MCPT", "rtcp.app.subtype": "5"},
		"the end":                {"sip.Status-Code": "200", "sip.CSeq.method": "BYE"},
	} {
		if !slices.ContainsFunc(packets, want.within) {
			t.Errorf("tshark did not see %s: %v", what, want)
		}
	}
	for _, p := range packets {
		if p["_ws.malformed"] != "" {
			t.Errorf("tshark finds a packet malformed: %v", p)
		}
		if t.Failed() {
			t.Log(p)
		}
	}
}

// within reports whether p has each of the values: a number exactly, other text as a part.
func (want packet) within(p packet) bool {
	for field, value := range want {
		if _, err := strconv.Atoi(value); err == nil && p[field] != value || !strings.Contains(p[field], value) {
			return false
		}
	}
	return true
}

// capture starts tshark. The function that it returns gives the packets since it was last called.
func capture(t *testing.T, sipPort int) (flush func() []packet) {
	args := []string{"-n", "-l", "-i", "lo", "-f", "udp", "-d", "udp.port==" + strconv.Itoa(sipPort) + ",sip", "-T", "fields", "-E", "aggregator=|"}
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	cmd := exec.Command(reftest.Program(t, "tshark"), args...)
	cmd.Stderr = os.Stderr
	out := must(cmd.StdoutPipe())(t)
	rig.Check(t, cmd.Start())
	packets := make(chan packet, 4096)
	go func() {
		defer close(packets)
		for lines := bufio.NewScanner(out); lines.Scan(); {
			p := packet{}
			for i, value := range strings.Split(lines.Text(), "\t") {
				if value != "" && i < len(fields) {
					p[fields[i]] = value
				}
			}
			packets <- p
		}
	}()
	t.Cleanup(func() {
		_ = cmd.Process.Signal(os.Interrupt) // so that it stops its own child
		_ = cmd.Wait()
	})
	// A marker that comes out shows that all before it has.
	return func() (seen []packet) {
		marker := must(net.ListenPacket("udp", "127.0.0.1:0"))(t)
		t.Cleanup(func() { marker.Close() })
		_, port, _ := net.SplitHostPort(marker.LocalAddr().String())
		for tick, timeout := time.Tick(100*time.Millisecond), time.After(rig.Patience); ; {
			select {
			case p, open := <-packets:
				switch {
				case !open:
					t.Fatal("tshark has ended")
				case p["udp.dstport"] == port:
					return seen
				}
				seen = append(seen, p)
			case <-tick:
				must(marker.WriteTo(nil, marker.LocalAddr()))(t)
			case <-timeout:
				t.Fatal("tshark captures nothing")
			}
		}
	}
}
