//go:build interop

package location

import (
	"encoding/binary"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
)

func TestSchema(t *testing.T) {
	for _, data := range [][]byte{
		fullConfiguration().Part().Data, Configuration{}.Part().Data, fullReport().Part().Data, Report{}.Part().Data, Request{}.Part().Data,
	} {
		reftest.Validate(t, "location-info", data)
	}
}

// tshark has no decoder for F.3, but has one for TS 23.032 in BSSMAP's Perform Location Response.
func TestTsharkDecodesOurCoding(t *testing.T) {
	lat, lon := encodeLatitude(-33.8568), encodeLongitude(-70.6693)
	shape := []byte{0x10, byte(lat >> 16), byte(lat >> 8), byte(lat), byte(lon >> 16), byte(lon >> 8), byte(lon), byte(encodeUncertainty(57))}
	packet := append([]byte{0x2d, 0x45, byte(len(shape))}, shape...)
	var pcap []byte
	for _, word := range []uint32{0xa1b2c3d4, 4<<16 | 2, 0, 0, 65535, 147, 0, 0, uint32(len(packet)), uint32(len(packet))} {
		pcap = binary.LittleEndian.AppendUint32(pcap, word)
	}
	path := filepath.Join(t.TempDir(), "location.pcap")
	if err := os.WriteFile(path, append(pcap, packet...), 0o600); err != nil {
		t.Fatal(err)
	}
	out, err := exec.CommandContext(t.Context(), reftest.Program(t, "tshark"), "-n", "-V", "-r", path,
		"-o", `uat:user_dlts:"User 0 (DLT=147)","gsm_a_bssmap","0","","0",""`).Output()
	if err != nil {
		t.Fatal(err)
	}
	for field, want := range map[string][2]float64{
		"Degrees of latitude": {-33.8568, 3e-5}, "Degrees of longitude": {-70.6693, 3e-5}, "Uncertainty code": {57.3, 0.1},
	} {
		m := regexp.MustCompile(field + `: -?\d+ \((-?[\d.]+)`).FindSubmatch(out)
		if m == nil {
			t.Fatalf("no %s in\n%s", field, out)
		}
		if got, _ := strconv.ParseFloat(string(m[1]), 64); math.Abs(got-want[0]) > want[1] {
			t.Errorf("%s: tshark reads %v, want %v", field, got, want[0])
		}
	}
}
