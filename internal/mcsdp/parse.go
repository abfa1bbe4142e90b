package mcsdp

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/pion/sdp/v3"
)

// Each format of each m= line is looked up among all the attributes, so all three are bounded.
const (
	maxSize     = 64 << 10
	maxSections = 16
	maxFormats  = 128 // as many as RTP has payload types
)

// maxCandidates bounds the ICE candidates kept for a flow.
const maxCandidates = 32

// Parse reads an offer.
func Parse(data []byte) (*Description, error) {
	d, err := parse(data)
	if err == nil && d.Speech.guessed {
		return nil, fmt.Errorf("%w: the offer has no AMR-WB format", ErrUnusable)
	}
	return d, err
}

func parse(data []byte) (*Description, error) {
	session, layout, err := unmarshal(data)
	if err != nil {
		return nil, fmt.Errorf("malformed SDP: %w", err)
	}
	d := &Description{SessionID: session.Origin.SessionID, Version: session.Origin.SessionVersion, layout: layout}
	_, d.ICELite = session.Attribute("ice-lite")
	var speechKey, controlKey string
	for i, media := range session.MediaDescriptions {
		s, attrs := &layout[i], attributes(slices.Concat(media.Attributes, session.Attributes))
		switch {
		case media.MediaName.Port.Value == 0:
		case s.media == "audio" && d.Speech.Formats == nil:
			speech := parseSpeech(*s, attrs)
			if speech.Formats == nil {
				continue
			}
			s.role, d.Speech, speechKey = speechSection, speech, attrs.format("key-mgmt", "mikey")
			d.Speech.Endpoint, err = parseEndpoint(session, media, attrs)
		case s.media == "application" && d.Control == nil && slices.ContainsFunc(s.formats, isMCPTT):
			s.role, d.Control = controlSection, parseControl(attrs.format("fmtp", "MCPTT"))
			controlKey = attrs.format("key-mgmt", "mikey")
			d.Control.Endpoint, err = parseEndpoint(session, media, attrs)
		}
		if err != nil {
			return nil, err
		}
	}
	if d.Speech.Formats == nil {
		return nil, fmt.Errorf("%w: there is no speech stream of AMR-WB over RTP/AVP or RTP/SAVP", ErrUnusable)
	}
	// TS 24.379 6.2.1 gives the key no place, and as the last line it falls in the control section.
	if d.MIKEY, err = parseKeyMessage(cmp.Or(speechKey, controlKey)); err != nil {
		return nil, err
	}
	return d, nil
}

// isMCPTT ignores case, as the examples of TS 24.379 annex A do.
func isMCPTT(format string) bool { return strings.EqualFold(format, "MCPTT") }

// unmarshal has pion read the text. pion knows only a list of media and
// protocols, without MCPTT's "udp", so the m= lines are read here and
// replaced with ones it accepts. It also refuses a b= line of an unknown type,
// which a reader is to ignore, so those lines are left out.
func unmarshal(data []byte) (*sdp.SessionDescription, []section, error) {
	if len(data) > maxSize {
		return nil, nil, fmt.Errorf("it has %d bytes, over the limit of %d", len(data), maxSize)
	}
	var layout []section
	var text strings.Builder
	for line := range strings.Lines(string(data)) {
		line = strings.TrimRight(line, "\r\n")
		if rest, ok := strings.CutPrefix(line, "m="); ok {
			f := strings.Fields(rest)
			if len(f) < 4 {
				return nil, nil, fmt.Errorf("%.80q lacks a port, protocol or format", line)
			}
			if len(layout) == maxSections || len(f[3:]) > maxFormats {
				return nil, nil, fmt.Errorf("it is over the limit of %d m= lines with %d formats each", maxSections, maxFormats)
			}
			layout = append(layout, section{media: f[0], proto: f[2], formats: f[3:]})
			line = "m=audio " + f[1] + " RTP/AVP 0"
		}
		if line != "" && !strings.HasPrefix(line, "b=") {
			text.WriteString(line + "\r\n")
		}
	}
	var session sdp.SessionDescription
	if err := session.UnmarshalString(text.String()); err != nil {
		return nil, nil, err
	}
	if len(session.MediaDescriptions) != len(layout) {
		return nil, nil, fmt.Errorf("an m= line does not start its line")
	}
	return &session, layout, nil
}

// attributes are those of a section followed by the session's, so the first match wins.
type attributes []sdp.Attribute

func (a attributes) all(key string) []string {
	var values []string
	for _, attr := range a {
		if attr.Key == key {
			values = append(values, strings.TrimSpace(attr.Value))
		}
	}
	return values
}

func (a attributes) first(key string) string { return cmp.Or(a.all(key)...) }

// format returns what an attribute such as "a=fmtp:99 octet-align=1" says of one format.
func (a attributes) format(key, format string) string {
	for _, value := range a.all(key) {
		if name, rest, _ := strings.Cut(value, " "); strings.EqualFold(name, format) {
			return strings.TrimSpace(rest)
		}
	}
	return ""
}

func parseEndpoint(session *sdp.SessionDescription, media *sdp.MediaDescription, attrs attributes) (Endpoint, error) {
	conn := cmp.Or(media.ConnectionInformation, session.ConnectionInformation)
	if conn == nil || conn.Address == nil {
		return Endpoint{}, fmt.Errorf("%w: a stream has no c= line", ErrUnusable)
	}
	ip, err := netip.ParseAddr(conn.Address.Address)
	if err != nil {
		return Endpoint{}, fmt.Errorf("%w: %.80q in c= is not an IP address", ErrUnusable, conn.Address.Address)
	}
	candidates := attrs.all("candidate")
	return Endpoint{
		Addr:       netip.AddrPortFrom(ip.Unmap(), uint16(media.MediaName.Port.Value)),
		Ufrag:      attrs.first("ice-ufrag"),
		Pwd:        attrs.first("ice-pwd"),
		Candidates: candidates[:min(len(candidates), maxCandidates)],
	}, nil
}

// parseSpeech leaves Formats nil when the section is of no use.
func parseSpeech(s section, attrs attributes) Speech {
	speech := Speech{Secure: s.proto == "RTP/SAVP", guessed: attrs.first("rtpmap") == ""}
	if !speech.Secure && s.proto != "RTP/AVP" {
		return speech
	}
	for _, name := range s.formats {
		codec := strings.ToUpper(attrs.format("rtpmap", name))
		if !speech.guessed && codec != "AMR-WB/16000" && codec != "AMR-WB/16000/1" {
			continue
		}
		if f, ok := parseFormat(name, attrs.format("fmtp", name)); ok {
			speech.Formats = append(speech.Formats, f)
		}
	}
	for _, attr := range slices.Backward(attrs) {
		switch d := Direction(attr.Key); d {
		case SendOnly, ReceiveOnly, Inactive:
			speech.Direction = d
		case "sendrecv":
			speech.Direction = SendReceive
		}
	}
	ssrc, _, _ := strings.Cut(attrs.first("ssrc"), " ")
	speech.SSRC = parseSSRC(ssrc)
	speech.PacketTime = milliseconds(attrs.first("ptime"))
	speech.MaxPacketTime = milliseconds(attrs.first("maxptime"))
	return speech
}

// parseFormat refuses the payload variants that the media plane does not write (RFC 4867 8.3.1).
func parseFormat(name, fmtp string) (Format, bool) {
	pt, err := strconv.ParseUint(name, 10, 7)
	if err != nil {
		return Format{}, false
	}
	f := Format{PayloadType: uint8(pt)}
	for param := range strings.SplitSeq(strings.ToLower(strings.ReplaceAll(fmtp, " ", "")), ";") {
		switch key, value, _ := strings.Cut(param, "="); key {
		case "octet-align":
			f.OctetAligned = value != "0"
		case "crc", "robust-sorting", "interleaving":
			if value != "0" {
				return Format{}, false
			}
		case "mode-change-period":
			f.EvenChanges = value == "2"
		case "mode-set":
			for mode := range strings.SplitSeq(value, ",") {
				n, err := strconv.ParseUint(mode, 10, 8)
				if err != nil || n > 8 {
					return Format{}, false
				}
				f.Modes |= 1 << n
			}
		}
	}
	return f, true
}

// parseControl takes any separator: the grammar of TS 24.380 12.1.2.3 has a colon, its example a semicolon.
func parseControl(fmtp string) *Control {
	c := &Control{}
	for param := range strings.FieldsFuncSeq(fmtp, func(r rune) bool { return strings.ContainsRune(";: ,", r) }) {
		switch key, value, _ := strings.Cut(param, "="); key {
		case "mc_queueing":
			c.Queueing = true
		case "mc_priority":
			n, _ := strconv.ParseUint(value, 10, 8) // 0 when malformed, 255 when too large
			c.Priority = uint8(n)
		case "mc_granted":
			c.Granted = true
		case "mc_implicit_request":
			c.ImplicitRequest = true
		case "mc_no_floor_ctrl":
			c.NoFloorControl = true
		case "mc_ssrc":
			c.SSRC = parseSSRC(value)
		case "mc_floor_ssrc":
			c.FloorSSRC = parseSSRC(value)
		}
	}
	return c
}

func parseSSRC(text string) *uint32 {
	n, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return nil
	}
	return new(uint32(n))
}

func milliseconds(text string) int {
	n, err := strconv.ParseUint(text, 10, 16)
	if err != nil {
		return 0
	}
	return int(n)
}

func parseKeyMessage(text string) ([]byte, error) {
	if text == "" {
		return nil, nil
	}
	message, err := base64.StdEncoding.DecodeString(text)
	if err != nil {
		return nil, fmt.Errorf("malformed SDP: a=key-mgmt: %w", err)
	}
	return message, nil
}
