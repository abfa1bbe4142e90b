package mcsdp

import (
	"errors"
	"net/netip"
	"reflect"
	"strings"
	"testing"
)

const head = "v=0\r\no=- 7 8 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n"

func offer() *Description {
	return &Description{
		SessionID: 7, Version: 8, MIKEY: []byte{1, 2, 3},
		Speech: Speech{
			Endpoint: Endpoint{Addr: netip.MustParseAddrPort("127.0.0.1:4000")},
			Secure:   true, PacketTime: 20, MaxPacketTime: 240,
			Formats: []Format{{PayloadType: 99}, {PayloadType: 100, OctetAligned: true, Modes: 0b101}},
		},
		Control: &Control{
			Endpoint: Endpoint{Addr: netip.MustParseAddrPort("[::1]:4002"), Ufrag: "u", Pwd: "p", Candidates: []string{"1 1 udp 9 ::1 4002 typ host"}},
			Queueing: true, Priority: 5, ImplicitRequest: true, FloorSSRC: new(uint32(4294967295)),
		},
	}
}

const offerText = head + "a=key-mgmt:mikey AQID\r\n" +
	"m=audio 4000 RTP/SAVP 99 100\r\ni=speech\r\nb=AS:52\r\nb=RS:0\r\nb=RR:0\r\n" +
	"a=rtpmap:99 AMR-WB/16000/1\r\na=fmtp:99 mode-change-capability=2;max-red=0\r\n" +
	"a=rtpmap:100 AMR-WB/16000/1\r\na=fmtp:100 octet-align=1;mode-set=0,2;mode-change-capability=2;max-red=0\r\n" +
	"a=ptime:20\r\na=maxptime:240\r\n" +
	"m=application 4002 udp MCPTT\r\nc=IN IP6 ::1\r\n" +
	"a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_implicit_request;mc_floor_ssrc=4294967295\r\n" +
	"a=ice-ufrag:u\r\na=ice-pwd:p\r\na=candidate:1 1 udp 9 ::1 4002 typ host\r\n"

func TestOffer(t *testing.T) {
	if got := string(offer().Marshal()); got != offerText {
		t.Errorf("wrote\n%s\nwant\n%s", got, offerText)
	}
	got, err := Parse([]byte(offerText))
	if err != nil {
		t.Fatal(err)
	}
	got.layout = nil
	if !reflect.DeepEqual(got, offer()) {
		t.Errorf("read %+v", got)
	}
}

func TestAnswerMirrorsTheOffersLines(t *testing.T) {
	o, err := Parse([]byte(head + "m=application 9 udp MCPTT\nm=video 7 RTP/AVP 31\n" +
		"m=audio 8 RTP/AVP 0 96 97\na=rtpmap:96 AMR-WB/16000\na=fmtp:96 crc=1\na=rtpmap:97 amr-wb/16000\na=sendonly\n"))
	if err != nil {
		t.Fatal(err)
	}
	a := Answer(o)
	a.Speech.Addr, a.Control.Addr = netip.MustParseAddrPort("127.0.0.1:1"), netip.MustParseAddrPort("127.0.0.1:2")
	want := "m=application 2 udp MCPTT\r\nm=video 0 RTP/AVP 31\r\nm=audio 1 RTP/AVP 97\r\n"
	if got := string(a.Marshal()); !strings.Contains(got, want) || !strings.Contains(got, "a=recvonly") {
		t.Errorf("answered\n%s", got)
	}
}

func TestPeerQuirks(t *testing.T) {
	answer := func(media string) (*Description, error) { return ParseAnswer(offer(), []byte(head+media)) }
	t.Run("no-rtpmap-and-doubled-fmtp", func(t *testing.T) {
		a, err := answer("m=audio 8 RTP/SAVP 100\r\nm=application 9 udp MCPTT\r\na=fmtp:MCPTT MCPTT mc_priority=0\r\n")
		if err != nil || !a.Speech.Formats[0].OctetAligned || a.Control.Addr.Port() != 9 {
			t.Errorf("got %+v, %v", a, err)
		}
	})
	t.Run("savp-answered-with-avp", func(t *testing.T) {
		if a, err := answer("m=audio 8 RTP/AVP 99\r\n"); err != nil || a.Speech.Secure {
			t.Errorf("got %+v, %v", a, err)
		}
	})
	t.Run("lower-case-mcptt", func(t *testing.T) { // as in the examples of TS 24.379 annex A
		for _, names := range [][2]string{{"mcptt", "MCPTT"}, {"mcptt", "mcptt"}} {
			a, err := answer("m=audio 8 RTP/SAVP 99\r\nm=application 9 udp " + names[0] + "\r\na=fmtp:" + names[1] + " mc_queueing\r\n")
			if err != nil || a.Control == nil || !a.Control.Queueing {
				t.Errorf("%s: got %+v, %v", names, a, err)
			}
		}
	})
	t.Run("key-mgmt-at-the-end", func(t *testing.T) {
		for want, speech := range map[string]string{"control": "", "speech": "a=key-mgmt:mikey c3BlZWNo\r\n"} {
			a, err := answer("m=audio 8 RTP/SAVP 99\r\n" + speech + "m=application 9 udp MCPTT\r\na=key-mgmt:mikey Y29udHJvbA==\r\n")
			if err != nil || string(a.MIKEY) != want {
				t.Errorf("got %+v, %v, want the key of %s", a, err, want)
			}
		}
	})
	t.Run("lines-of-no-use-here", func(t *testing.T) {
		if _, err := ParseAnswer(offer(), []byte(head+"b=AS:38\r\nm=audio 8 RTP/SAVP 99\r\nb=ZZ:1\r\nb=AS:38.5\r\n")); err != nil {
			t.Error(err)
		}
	})
	t.Run("unoffered-mc-granted", func(t *testing.T) {
		a, err := answer("m=audio 8 RTP/SAVP 99\r\nm=application 9 udp MCPTT\r\na=fmtp:MCPTT mc_granted:mc_implicit_request:mc_ssrc=4\r\n")
		if err != nil || a.Control.Granted || !a.Control.ImplicitRequest || *a.Control.SSRC != 4 {
			t.Errorf("got %+v, %v", a.Control, err)
		}
	})
}

func TestUnusableOffers(t *testing.T) {
	for _, media := range []string{
		"", "m=audio 8 RTP/AVP 0\r\n", "m=audio 0 RTP/AVP 99\r\na=rtpmap:99 AMR-WB/16000\r\n",
		"m=audio 8 RTP/AVP 99\r\na=rtpmap:99 AMR/8000\r\n",
		"m=audio 8 RTP/AVP 99\r\nc=IN IP4 192.0.2.300\r\na=rtpmap:99 AMR-WB/16000\r\n",
	} {
		if _, err := Parse([]byte(head + media)); !errors.Is(err, ErrUnusable) {
			t.Errorf("%q: got %v", media, err)
		}
	}
}

func TestLimits(t *testing.T) {
	const video = "m=video 0 RTP/AVP"
	for name, c := range map[string]struct{ within, more string }{
		"size":     {"a=" + strings.Repeat("x", maxSize-len(offerText)-2), "x"},
		"sections": {strings.Repeat(video+" 31\r\n", maxSections-2), video + " 31"},
		"formats":  {video + strings.Repeat(" 31", maxFormats), " 31"},
	} {
		if _, err := Parse([]byte(offerText + c.within)); err != nil {
			t.Errorf("%s, at the limit: %v", name, err)
		}
		if _, err := Parse([]byte(offerText + c.within + c.more)); err == nil || !strings.Contains(err.Error(), "over the limit") {
			t.Errorf("%s, over the limit: %v", name, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(offerText))
	f.Fuzz(func(t *testing.T, data []byte) {
		d, err := Parse(data)
		if err != nil {
			return
		}
		a := Answer(d)
		a.Speech.Addr = netip.MustParseAddrPort("127.0.0.1:1")
		if a.Control != nil {
			a.Control.Addr = a.Speech.Addr
		}
		if _, err := ParseAnswer(d, a.Marshal()); err != nil {
			t.Errorf("our own answer is refused: %v", err)
		}
	})
}
