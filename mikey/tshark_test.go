//go:build interop

package mikey

import (
	"encoding/hex"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
)

func TestTsharkDecodes(t *testing.T) {
	key := NewKey(GMK)
	value := must(key.value())
	encapsulated, _, _ := testDomain.encryption.Encapsulate(recipientSet().uid[:], &value)
	for _, hide := range []bool{false, true} {
		o := SealOptions{Time: testTime, HideIdentities: hide}
		want := map[string]string{
			"_ws.malformed":        "",
			"_ws.expert":           "",
			"mikey.version":        "1",
			"mikey.type":           "26",
			"mikey.v.set":          "0",
			"mikey.prf_func":       "1",
			"mikey.csb_id":         "0x" + key.UserKeyID(recipient).String(),
			"mikey.cs_count":       "0",
			"mikey.cs_id_map_type": "1",
			"mikey.next_payload":   "5,11,14,14,14,14,26,4",
			"mikey.t.ts_type":      "0",
			"mikey.t.ntp":          "May 17, 2030 12:00:00.000000000 UTC",
			"mikey.rand.data":      hex.EncodeToString(key.rand),
			"mikey.id.role":        "1,2,6,7",
			"mikey.id.type":        "1,1,1,1",
			"mikey.id.data":        sender + "," + recipient + ",kms.example.org,kms.example.org",
			"mikey.sakke.params":   "1",
			"mikey.sakke.idscheme": "2",
			"mikey.sakke.data":     hex.EncodeToString(encapsulated[:]),
			"mikey.sign.type":      "2",
			"mikey.sign.len":       "129",
		}
		if hide {
			o.Parameters = &Parameters{Name: "Fire"}
			delete(want, "mikey.id.data") // tshark shows a UID as text,
			delete(want, "_ws.expert")    // and remarks on any zero in it.
			want["mikey.id.role"], want["mikey.id.len"] = "8,9,6,7", "32,32,15,15"
			want["mikey.next_payload"], want["mikey.ext.type"] = "5,11,14,14,14,14,26,21,4", "7"
		}
		msg := must(NewRing(senderSet()).Seal(key, recipient, o))
		want["mikey.sign.data"] = hex.EncodeToString(msg[len(msg)-129:])
		same(t, "fields", tshark(t, msg, want), want)
	}
}

// tshark cannot read a GENERIC-ID map, so the policy is shown to it without one.
func TestTsharkDecodesThePolicy(t *testing.T) {
	d := newDraft(NewKey(GMK))
	d.statePolicy(d.key)
	d.sessions = nil
	want := map[string]string{
		"_ws.malformed": "", "mikey.next_payload": "5,11,14,14,14,14,10,26,4", "mikey.sp.no": "0", "mikey.sp.proto_type": "0",
		"mikey.sp.encr_alg": "6", "mikey.sp.encr_len": "16", "mikey.sp.auth_alg": "4", "mikey.sp.salt_len": "12",
		"mikey.sp.prf": "0", "mikey.sp.kd_rate": "0",
	}
	same(t, "fields", tshark(t, d.bytes(), want), want)
}

// tshark returns the values of the fields that are the keys of a map.
func tshark(t *testing.T, msg []byte, fields map[string]string) map[string]string {
	capture := filepath.Join(t.TempDir(), "mikey.pcap")
	wrap := exec.Command(reftest.Program(t, "text2pcap"), "-u", "2269,2269", "-", capture)
	wrap.Stdin = strings.NewReader(fmt.Sprintf("000000 % x\n", msg))
	if out, err := wrap.CombinedOutput(); err != nil {
		t.Fatalf("text2pcap: %v: %s", err, out)
	}
	args := []string{"-n", "-r", capture, "-T", "fields"}
	var names []string
	for name := range fields {
		names, args = append(names, name), append(args, "-e", name)
	}
	out, err := exec.Command(reftest.Program(t, "tshark"), args...).Output()
	if err != nil {
		t.Fatalf("tshark: %v", err)
	}
	got := map[string]string{}
	for i, value := range strings.Split(strings.TrimRight(string(out), "\r\n"), "\t") {
		got[names[i]] = value
	}
	return got
}
