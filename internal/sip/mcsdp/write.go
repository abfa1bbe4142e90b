package mcsdp

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

// Marshal writes the description.
func (d *Description) Marshal() []byte {
	w := &writer{}
	ip := d.Speech.Addr.Addr()
	w.line("v=0")
	w.line(fmt.Sprintf("o=- %d %d %s", d.SessionID, d.Version, network(ip)))
	w.line("s=-")
	w.line("c=" + network(ip))
	w.line("t=0 0")
	w.lineIf(d.ICELite, "a=ice-lite")
	w.lineIf(d.MIKEY != nil, "a=key-mgmt:mikey "+base64.StdEncoding.EncodeToString(d.MIKEY))

	control := d.Control
	if d.layout == nil {
		w.speech(d.Speech, false)
	}
	for _, s := range d.layout {
		switch {
		case s.role == speechSection:
			w.speech(d.Speech, strings.HasSuffix(strings.ToUpper(s.proto), "F"))
		case s.role == controlSection && control != nil:
			w.control(control, ip)
			control = nil
		default:
			w.line(fmt.Sprintf("m=%s 0 %s %s", s.media, s.proto, cmp.Or(strings.Join(s.formats, " "), "0")))
		}
	}
	if control != nil {
		w.control(control, ip)
	}
	if d.Edit != nil {
		return []byte(d.Edit(string(w.text)))
	}
	return w.text
}

type writer struct{ text []byte }

func (w *writer) line(s string) { w.text = append(append(w.text, s...), "\r\n"...) }

func (w *writer) lineIf(present bool, s string) {
	if present {
		w.line(s)
	}
}

func network(ip netip.Addr) string {
	if ip.Is6() {
		return "IN IP6 " + ip.WithZone("").String()
	}
	return "IN IP4 " + ip.String()
}

// speech writes the m=audio section. feedback keeps the profile of a peer that has offered AVPF or SAVPF.
func (w *writer) speech(s Speech, feedback bool) {
	media := fmt.Sprintf("m=audio %d RTP/AVP", s.Addr.Port())
	if s.Secure {
		media = fmt.Sprintf("m=audio %d RTP/SAVP", s.Addr.Port())
	}
	if feedback {
		media += "F"
	}
	for _, f := range s.Formats {
		media += " " + strconv.Itoa(int(f.PayloadType))
	}
	w.line(media)
	w.line("i=speech")
	w.line("b=AS:" + strconv.Itoa(bandwidth(s)))
	// The stream has no RTCP (TS 24.229 6.1.1). Unless told, a peer sends reports to the
	// next port, and under ICE looks for a second component.
	w.line("b=RS:0")
	w.line("b=RR:0")
	for _, f := range s.Formats {
		w.line(fmt.Sprintf("a=rtpmap:%d AMR-WB/16000/1", f.PayloadType))
		w.line(fmt.Sprintf("a=fmtp:%d %s", f.PayloadType, f.parameters()))
	}
	w.lineIf(s.PacketTime > 0, "a=ptime:"+strconv.Itoa(s.PacketTime))
	w.lineIf(s.MaxPacketTime > 0, "a=maxptime:"+strconv.Itoa(s.MaxPacketTime))
	w.lineIf(s.Direction != SendReceive, "a="+string(s.Direction))
	if s.SSRC != nil {
		w.line(fmt.Sprintf("a=ssrc:%d cname:%08x", *s.SSRC, *s.SSRC))
	}
	w.ice(s.Endpoint)
}

// bandwidth is the kbit/s of 50 packets a second in the largest mode, headers
// included. An IMS core sizes the bearer by it (TS 24.229 6.1.1).
func bandwidth(s Speech) int {
	packet := 62 + 12 + 8 + 20 // payload, RTP, UDP, IPv4
	if s.Addr.Addr().Is6() {
		packet += 20
	}
	if s.Secure {
		packet += 16 + 8 + 4 // tag, MKI, rollover counter
	}
	return (packet*8*50 + 999) / 1000
}

func (f Format) parameters() string {
	var params, modes []string
	if f.OctetAligned {
		params = append(params, "octet-align=1")
	}
	for mode := range audio.SID {
		if f.Modes != 0 && f.Modes.Allows(mode) {
			modes = append(modes, strconv.Itoa(int(mode)))
		}
	}
	if modes != nil {
		params = append(params, "mode-set="+strings.Join(modes, ","))
	}
	// Without the capability, a gateway that needs it must refuse the format (RFC 4867 8.3.1).
	return strings.Join(append(params, "mode-change-capability=2", "max-red=0"), ";")
}

func (w *writer) control(c *Control, sessionIP netip.Addr) {
	w.line(fmt.Sprintf("m=application %d udp MCPTT", c.Addr.Port()))
	w.lineIf(c.Addr.Addr() != sessionIP, "c="+network(c.Addr.Addr()))
	var params []string
	add := func(present bool, param string) {
		if present {
			params = append(params, param)
		}
	}
	add(c.Queueing, "mc_queueing")
	add(c.Priority > 0, "mc_priority="+strconv.Itoa(int(c.Priority)))
	add(c.Granted, "mc_granted")
	add(c.ImplicitRequest, "mc_implicit_request")
	add(c.NoFloorControl, "mc_no_floor_ctrl")
	if c.SSRC != nil {
		params = append(params, fmt.Sprintf("mc_ssrc=%d", *c.SSRC))
	}
	if c.FloorSSRC != nil {
		params = append(params, fmt.Sprintf("mc_floor_ssrc=%d", *c.FloorSSRC))
	}
	// The semicolon is that of the example in TS 24.380 4.3.3.1.
	w.lineIf(params != nil, "a=fmtp:MCPTT "+strings.Join(params, ";"))
	w.ice(c.Endpoint)
}

func (w *writer) ice(e Endpoint) {
	w.lineIf(e.Ufrag != "", "a=ice-ufrag:"+e.Ufrag)
	w.lineIf(e.Pwd != "", "a=ice-pwd:"+e.Pwd)
	for _, c := range e.Candidates {
		w.line("a=candidate:" + c)
	}
}
