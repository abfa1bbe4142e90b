package mcsdp

import (
	"errors"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"github.com/pion/sdp/v3"
)

const (
	speechLines  = "m=audio 4000 RTP/SAVP 99\r\na=rtpmap:99 AMR-WB/16000\r\na=fmtp:99 octet-align=1;mode-set=0,2\r\na=ptime:40\r\n"
	controlLines = "m=application 4002 udp MCPTT\r\na=fmtp:MCPTT mc_queueing;mc_priority=5\r\n"
	connection   = "c=IN IP4 127.0.0.1\r\n"
	tidy         = head + "a=key-mgmt:mikey AQ==\r\n" + speechLines + controlLines
)

func TestLooseSDPMeansTheSame(t *testing.T) {
	meaning := func(t *testing.T, text string) []any {
		t.Helper()
		d, err := Parse([]byte(text))
		if err != nil {
			t.Fatal(err)
		}
		return []any{d.Speech, d.Control, d.MIKEY}
	}
	want := meaning(t, tidy)
	for name, edits := range map[string][]string{
		"c= after t=":               {connection + "t=0 0\r\n", "t=0 0\r\n" + connection},
		"no v=, o=, s= or t=":       {head, connection},
		"an empty s=, an odd t=":    {"s=-", "s=", "t=0 0", "t=now"},
		"an odd o=":                 {"o=- 7 8 IN IP4 127.0.0.1", "o=a b 0xfe 99999999999999999999999 IN IPV4"},
		"t= at the end":             {"t=0 0\r\n", "", controlLines, controlLines + "t=0 0\r\n"},
		"c= in each section":        {connection, "", speechLines, speechLines + connection, controlLines, controlLines + connection},
		"c= only at the end":        {connection, "", controlLines, controlLines + connection},
		"a refused stream's c=":     {connection, "", speechLines, "m=video 0 RTP/AVP\r\nc=IN IP4 0.0.0.0\r\n" + speechLines + connection},
		"a TTL, and two ports":      {connection, "c=IN IP4 127.0.0.1/127\r\n", "4000", "4000/2"},
		"the wrong address type":    {connection, "c=IN IP6 127.0.0.1\r\n"},
		"a mapped one, in brackets": {connection, "c=IN IP6 [::ffff:127.0.0.1]\r\n"},
		"bare LF":                   {"\r\n", "\n"},
		"bare CR":                   {"\r\n", "\r"},
		"blank lines, indentation":  {"\r\n", " \t\r\n\r\n  "},
		"spaces everywhere":         {" ", " \t ", ":", " : ", ";", " ; ", ",", " , ", "a=", "a = ", "align=", "align = ", "priority=", "priority = "},
		"other separators":          {"1;mode", "1, mode", "ing;mc", "ing mc"},
		"odd case":                  {"m=audio", "M=Audio", "RTP/SAVP", "rtp/savp", "a=rtpmap", "A=RtpMap", "AMR", "amr", "mc_", "MC_", "octet", "Octet"},
		"unknown lines":             {"s=-\r\n", "s=-\r\ny=1\r\nrubbish\r\n=\r\n", "a=ptime", "k=?\r\nb=\r\na=\r\na=ptime"},
		"a byte order mark, a NUL":  {head, "\ufeff" + connection, "=5\r\n", "=5\x00"},
		"fmtp in the other section": {"a=fmtp:99 octet-align=1;mode-set=0,2\r\n", "", controlLines, controlLines + "a=fmtp:99 octet-align=1;mode-set=0,2\r\n"},
		"fmtp on two lines":         {";mode-set", "\r\na=fmtp:99 mode-set"},
		"no clock rate":             {"/16000", ""},
		"a fraction in ptime":       {"ptime:40", "ptime:40.0"},
		"a mode that is none":       {"0,2", "0,2,9,"},
		"base64 without padding":    {"AQ==", "AQ"},
		"a flag that is turned off": {"mc_queueing", "mc_granted=0;mc_queueing=1"},
		"the profile with feedback": {"SAVP", "SAVPF"},
	} {
		t.Run(name, func(t *testing.T) {
			text := strings.NewReplacer(edits...).Replace(tidy)
			if got := meaning(t, text); text == tidy || !reflect.DeepEqual(got, want) {
				t.Errorf("%q is read as %+v", text, got)
			}
		})
	}
}

func TestHostName(t *testing.T) {
	d, err := Parse([]byte("c=IN IP4 Media-1.example.org\r\n" + speechLines + controlLines + connection))
	if err != nil || d.Speech.Host != "media-1.example.org" || d.Speech.Addr.Port() != 4000 || d.Control.Host != "" || !d.Loose {
		t.Errorf("got %+v, %v", d, err)
	}
}

func TestErrorsNameWhatWasFound(t *testing.T) {
	for text, want := range map[string]string{
		speechLines:                                             "no c= line",
		"c=IN IP4 10.0.0\r\n" + speechLines:                     `"10.0.0" in c=`,
		"c=IN IP4 a@b.org\r\n" + speechLines:                    `"a@b.org" in c=`,
		head + "m=audio 70000 RTP/AVP 99":                       `"70000" in m=`,
		head + "m=audio 8":                                      `"m=audio 8" lacks`,
		head + controlLines:                                     "no m=audio line",
		head + "m=audio 8 RTP/AVP 8 97\r\na=rtpmap:97 AMR/8000": "RTP/AVP 8 97, 97 AMR/8000",
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestOfferWithoutRTPMap(t *testing.T) {
	type format struct {
		number  uint8
		aligned bool
	}
	for media, want := range map[string]format{
		"99":     {99, false},
		"0 8 98": {98, false},
		"101 97\r\na=rtpmap:101 telephone-event/16000": {97, false},
		"101 97\r\na=fmtp:101 0-15":                    {97, false},
		"97\r\na=fmtp:97 octet-align=1":                {97, true},
		"96 97\r\na=rtpmap:97 AMR-WB/16000":            {97, false},
		"0 8":                                          {},
		"0 101\r\na=rtpmap:101 telephone-event/8000":   {},
	} {
		d, err := Parse([]byte(head + "m=audio 8 RTP/AVP " + media))
		if want == (format{}) {
			if !errors.Is(err, ErrUnusable) {
				t.Errorf("%q: got %v", media, err)
			}
		} else if err != nil || (format{d.Speech.Formats[0].PayloadType, d.Speech.Formats[0].OctetAligned}) != want {
			t.Errorf("%q: got %+v, %v", media, d, err)
		}
	}
}

func TestLayoutOfAnAnswer(t *testing.T) {
	both, aligned := offer(), offer()
	aligned.Speech.Formats = aligned.Speech.Formats[1:]
	for _, c := range []struct {
		offer   *Description
		media   string
		aligned bool
	}{
		{both, "96", false},
		{aligned, "96", true},
		{both, "100\r\na=fmtp:100 mode-set=0", true},
		{both, "99\r\na=fmtp:99 octet-align=1", true},
		{both, "100\r\na=rtpmap:100 AMR-WB/16000", false},
		{aligned, "100\r\na=rtpmap:100 AMR-WB/16000", true},
	} {
		a, err := ParseAnswer(c.offer, []byte(head+"m=audio 8 RTP/AVP "+c.media))
		if err != nil || a.Speech.Formats[0].OctetAligned != c.aligned {
			t.Errorf("%q: got %+v, %v", c.media, a, err)
		}
	}
	if _, err := ParseAnswer(aligned, []byte(head+"m=audio 8 RTP/AVP 100\r\na=fmtp:100 octet-align=0")); !errors.Is(err, ErrUnusable) {
		t.Errorf("a layout that was not offered: %v", err)
	}
}

// However loose the offer, the answer satisfies a strict reader that is not ours.
func TestAnswerToALooseOfferIsTidy(t *testing.T) {
	o, err := Parse([]byte("M=Audio 8 rtp/savpf 99\nm=video 0 RTP/AVP\n" + connection + "m=audio 9 RTP/AVP 0\n" + connection))
	if err != nil {
		t.Fatal(err)
	}
	a := Answer(o)
	a.Speech.Addr = netip.MustParseAddrPort("127.0.0.1:1")
	var read sdp.SessionDescription
	if err := read.Unmarshal(a.Marshal()); err != nil {
		t.Fatal(err)
	}
	codec, err := read.GetCodecForPayloadType(99)
	if err != nil || codec.Name != "AMR-WB" || len(read.MediaDescriptions) != 3 || read.MediaDescriptions[0].MediaName.String() != "audio 1 RTP/SAVPF 99" {
		t.Errorf("%v in\n%s", err, a.Marshal())
	}
}

// Reading a format's fmtp anew for each time that it is listed would let one message take many seconds.
func TestRepeatedFormatIsReadOnce(t *testing.T) {
	d, err := Parse([]byte("c=IN IP4 192.0.2.1\nm=audio 9 RTP/AVP 99 100 99 99\n"))
	if err != nil || len(d.Speech.Formats) != 2 {
		t.Errorf("got %+v, %v", d, err)
	}
}
