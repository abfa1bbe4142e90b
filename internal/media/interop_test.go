//go:build interop

package media_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/mediatest"
	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/transport"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mikey"
)

func TestInterop(t *testing.T) {
	t.Run("libsrtp2", testLibsrtp2)
	t.Run("rtp", testRTP)
	t.Run("tshark-amr", testTshark)
	t.Run("coturn", testCoturn)
}

func run(t *testing.T, input []byte, program string, args ...string) []byte {
	t.Helper()
	if !filepath.IsAbs(program) {
		program = reftest.Program(t, program)
	}
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", filepath.Base(program), err, &stderr)
	}
	return out
}

func testLibsrtp2(t *testing.T) {
	driver := filepath.Join(t.TempDir(), "srtp")
	run(t, nil, "gcc", "-o", driver, "testdata/srtp.c", "-lsrtp2")
	libsrtp := func(t *testing.T, op string, key mikey.SRTPKey, roc uint32, packets [][]byte) (out [][]byte) {
		t.Helper()
		var in []byte
		for _, p := range packets {
			in = fmt.Appendf(in, "%x\n", p)
		}
		for line := range strings.FieldsSeq(string(run(t, in, driver, op, fmt.Sprintf("%x%x", key.Key, key.Salt), fmt.Sprintf("%x", key.MKI), fmt.Sprint(roc)))) {
			out = append(out, must(hex.DecodeString(line)))
		}
		return out
	}

	gmk, pck := mikey.NewKey(mikey.GMK), mikey.NewKey(mikey.PCK)
	long := must(gmk.GroupSpeech(gmk.UserKeyID(string(engine1))))
	short := mikey.SRTPKey{Key: long.Key, Salt: long.Salt, MKI: gmk.ID().Bytes()}
	caller, _, _ := pck.PrivateSpeech()
	for name, c := range map[string]struct {
		p      media.Protection
		key    mikey.SRTPKey
		tagged bool
	}{
		"group":             {media.Protection{Keys: media.OneKey(gmk)}, long, true},
		"group, short MKI":  {media.Protection{Keys: media.OneKey(gmk), ShortMKI: true}, short, true},
		"group, no ROC tag": {media.Protection{Keys: media.OneKey(gmk), OmitROC: true}, long, false},
		"private":           {media.Protection{Keys: media.OneKey(pck), OwnPCK: true}, caller, false},
	} {
		t.Run(name, func(t *testing.T) {
			frames, s := mediatest.Sentence(audio.Mode1265), newSender(efficient, c.p)
			s.Begin(epoch, 99, true)
			ours, roc := send(s, frames...), uint32(0)
			for i, p := range ours {
				if c.tagged { // libsrtp2 has no RFC 4771, so its user moves the counter
					ours[i], roc = p[:len(p)-4], binary.BigEndian.Uint32(p[len(p)-4:])
				}
			}
			expect(t, newReceiver(nil), libsrtp(t, "open-rtp", c.key, roc, ours), frames)

			// Theirs, from after two rollovers and through a third.
			plain := send(newSender(aligned, media.Protection{}), frames...)
			for i, p := range plain {
				binary.BigEndian.PutUint16(p[2:], uint16(65530+i))
			}
			theirs := libsrtp(t, "seal-rtp", c.key, 2, plain)
			for i, p := range theirs {
				if c.tagged && i%4 == 0 { // a transmission rate of 4
					theirs[i] = binary.BigEndian.AppendUint32(p, uint32(2+(65530+i)>>16))
				}
			}
			expect(t, newReceiver(c.p.Keys), theirs, frames)
		})
	}
	t.Run("floor", func(t *testing.T) {
		csk := mikey.NewKey(mikey.CSK)
		client, server := controlPair(media.OneKey(csk))
		messages := [][]byte{app(5), slices.Concat(app(5), app(5)), app(5)}
		for _, side := range []*media.Control{client, server} {
			var ours [][]byte
			for _, m := range messages {
				ours = append(ours, must(side.Seal(m)))
			}
			if got := libsrtp(t, "open-rtcp", must(csk.FloorControl()), 0, ours); !slices.EqualFunc(got, messages, bytes.Equal) {
				t.Errorf("libsrtp2 read %x", got)
			}
			for i, p := range libsrtp(t, "seal-rtcp", must(csk.FloorControl()), 0, messages) {
				if got, err := side.Open(p); err != nil || !bytes.Equal(got, messages[i]) {
					t.Errorf("we read %x, %v", got, err)
				}
			}
		}
	})
}

// testRTP exchanges RTP with GStreamer on pipes, framed as in RFC 4571, and takes
// ffmpeg's from a socket. Both know only the octet-aligned payload.
func testRTP(t *testing.T) {
	file := run(t, nil, "ffmpeg", strings.Fields("-v error -f lavfi -i sine=400:r=16000:d=1 -c:a libvo_amrwbenc -b:a 12650 -f amr -")...)
	frames := must(audio.ReadAll(bytes.NewReader(file)))
	path := filepath.Join(t.TempDir(), "in.amr")
	if err := os.WriteFile(path, file, 0o600); err != nil {
		t.Fatal(err)
	}
	gst := func(input []byte, pipeline string) []byte {
		return run(t, input, "gst-launch-1.0", strings.Fields("-q fdsrc ! "+pipeline+" ! fdsink sync=false")...)
	}

	const depay = "application/x-rtp-stream,media=audio,clock-rate=16000,encoding-name=AMR-WB,encoding-params=(string)1,octet-align=(string)1,payload=97 ! rtpstreamdepay ! rtpamrdepay"
	for _, perPacket := range []int{1, 5} {
		var stream []byte
		for _, p := range send(newSender(media.Format{PayloadType: 97, OctetAligned: true, FramesPerPacket: perPacket}, media.Protection{}), frames...) {
			stream = append(binary.BigEndian.AppendUint16(stream, uint16(len(p))), p...)
		}
		if got := gst(stream, depay); !bytes.Equal(got, file[len("#!AMR-WB\n"):]) {
			t.Errorf("at %d a packet GStreamer read other frames", perPacket)
		}
		played, direct := gst(stream, depay+" ! amrwbdec"), gst(file, "amrparse ! amrwbdec")
		if len(played) != 2*media.FrameSamples*len(frames) || !bytes.Equal(played, direct) {
			t.Errorf("at %d a packet GStreamer played %d bytes, and %d from the file", perPacket, len(played), len(direct))
		}
	}

	var theirs [][]byte
	for stream := gst(file, "amrparse ! rtpamrpay pt=97 ! rtpstreampay"); len(stream) > 0; {
		n := 2 + int(binary.BigEndian.Uint16(stream))
		theirs, stream = append(theirs, stream[2:n]), stream[n:]
	}
	expect(t, newReceiver(nil), theirs, frames)

	socket := must(media.Listen(transport.System{}, loopback))
	defer socket.Close()
	port := socket.LocalAddr().(*net.UDPAddr).Port
	run(t, nil, "ffmpeg", "-v", "error", "-i", path, "-c", "copy", "-max_delay", "100000", "-payload_type", "97", "-rtpflags", "skip_rtcp",
		"-f", "rtp", fmt.Sprintf("rtp://127.0.0.1:%d?localaddr=127.0.0.1", port))
	// ffmpeg never sends its last packet, which may hold five frames.
	var got []audio.Frame
	for theirs = nil; len(got) < len(frames)-5; got = must(receive(newReceiver(nil), theirs...)) {
		buf := make([]byte, 1500)
		_ = socket.SetReadDeadline(time.Now().Add(30 * time.Second))
		n, _, err := socket.ReadFromUDPAddrPort(buf)
		if err != nil {
			t.Fatalf("after %d frames: %v", len(got), err)
		}
		theirs = append(theirs, buf[:n])
	}
	if !slices.Equal(got, frames[:len(got)]) || len(theirs) >= len(got) {
		t.Errorf("ffmpeg's %d packets gave %v", len(theirs), got)
	}
}

// testTshark covers the bandwidth-efficient payload, whose table of contents and
// length tshark checks.
func testTshark(t *testing.T) {
	var dump []byte
	var want string
	for mode := range audio.SID {
		frames := []audio.Frame{mediatest.Frame(mode), mediatest.Frame(audio.SID), {}, mediatest.Frame(mode)}
		dump = fmt.Appendf(dump, "0000 % x\n", send(newSender(media.Format{PayloadType: 96, FramesPerPacket: 4}, media.Protection{}), frames...)[0])
		want += fmt.Sprintf("15\t%d,9,15,%d\t\n", mode, mode)
	}
	got := run(t, run(t, dump, "text2pcap", "-q", "-u", "4000,4002", "-", "-"), "tshark", "-n", "-r", "-",
		"-d", "udp.port==4002,rtp", "-d", "rtp.pt==96,amr", "-o", "amr.encoding.version:RFC 3267 BW-efficient", "-o", "amr.mode:Wideband AMR",
		"-T", "fields", "-e", "amr.wb.cmr", "-e", "amr.wb.toc.ft", "-e", "_ws.expert.message")
	if string(got) != want {
		t.Errorf("tshark read\n%s\nwant\n%s", got, want)
	}
}

func testCoturn(t *testing.T) {
	addr := mediatest.Coturn(t)
	relay := func(suffix, password string) []media.ICEServer {
		return []media.ICEServer{{URL: fmt.Sprint("turn:", addr, suffix), Username: "engine1", Password: password}}
	}
	for _, suffix := range []string{"", "?transport=tcp"} {
		t.Run("lite peer"+suffix, func(t *testing.T) {
			a := openEnd(t, media.FlowConfig{})
			lite, _ := answerChecks(t, transport.System{})
			must(a.Gather(t.Context(), media.ICEConfig{Servers: relay(suffix, "secret"), RelayOnly: true}))
			if pair := must(a.Connect(t.Context(), lite, true)); !pair.Relayed || !pair.Default {
				t.Errorf("the pair is %+v", pair)
			}
			// As long as an RTP header: on TCP pion holds back a frame of under 9 octets.
			a.say(t, "twelve bytes")
			a.hear(t, "twelve bytes")
		})
	}
	t.Run("when the direct path is blocked", func(t *testing.T) {
		// The host candidate is on an island of its own.
		a, b := openEnd(t, media.FlowConfig{Network: new(island)}), openEnd(t, media.FlowConfig{})
		offer := must(a.Gather(t.Context(), media.ICEConfig{Servers: relay("", "secret")}))
		if all := strings.Join(offer.Candidates, " "); offer.Default != a.Local() || !strings.Contains(all, "typ srflx") || !strings.Contains(all, "typ relay") {
			t.Fatalf("gathered %+v", offer)
		}
		offer.Candidates = offer.Candidates[1:] // the peer's checks must stay off that port
		if pair, _ := connect(t, a, b, offer, must(b.Gather(t.Context(), media.ICEConfig{}))); pair.Default || pair.Local == a.Local() {
			t.Errorf("the pair is %+v", pair)
		}
		converse(t, a, b)
	})
	t.Run("wrong password", func(t *testing.T) {
		_, err := openEnd(t, media.FlowConfig{}).Gather(t.Context(), media.ICEConfig{Servers: relay("", "wrong"), RelayOnly: true})
		if err == nil || !strings.Contains(err.Error(), "credentials") {
			t.Errorf("got %v", err)
		}
	})
}

// island has a flow's own socket, which is the first, in memory. Those towards STUN and TURN servers are real.
type island struct {
	transport.System
	opened atomic.Bool
}

func (i *island) ListenUDP(ctx context.Context, at netip.AddrPort) (transport.PacketConn, error) {
	if i.opened.Swap(true) {
		return i.System.ListenUDP(ctx, at)
	}
	const port = 10002 // below those that the system gives to other tests
	return mediatest.NewNetwork(nil).ListenUDP(ctx, netip.AddrPortFrom(at.Addr(), port))
}
