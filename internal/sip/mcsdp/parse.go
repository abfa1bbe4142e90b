package mcsdp

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"math"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// maxCandidates bounds the ICE candidates kept for a flow.
const maxCandidates = 32

// Parse reads an offer. It reads what is meant, however loosely that is written.
func Parse(data []byte) (*Description, error) {
	l, err := readLines(data)
	if err != nil {
		return nil, fmt.Errorf("malformed SDP: %w", err)
	}
	d := &Description{ICELite: l.session.attributes.all("ice-lite") != nil, Loose: !sessionOrder.Match(l.order)}
	d.SessionID, d.Version = l.originNumbers()
	var speechKey, controlKey string
	for i := range l.media {
		m := &l.media[i]
		attrs := slices.Concat(m.attributes, l.session.attributes)
		key := cmp.Or(attrs.about("key-mgmt", "mikey")...)
		switch {
		case strings.Trim(m.port, "0") == "":
		case m.media == "audio" && d.Speech.Formats == nil:
			if speech := parseSpeech(m.section, attrs); speech.Formats != nil {
				m.role, d.Speech, speechKey = speechSection, speech, key
				d.Speech.Endpoint, err = parseEndpoint(l.connectionOf(m), m.port, attrs)
			}
		case m.media == "application" && d.Control == nil && m.has("MCPTT"):
			m.role, d.Control, controlKey = controlSection, parseControl(attrs.parameters("MCPTT")), key
			d.Control.Endpoint, err = parseEndpoint(l.connectionOf(m), m.port, attrs)
		}
		if err != nil {
			return nil, err
		}
		d.layout = append(d.layout, m.section)
	}
	if d.Speech.Formats == nil {
		return nil, fmt.Errorf("%w: there is no speech stream of AMR-WB over RTP/AVP or RTP/SAVP, but %s", ErrUnusable, l.describeAudio())
	}
	// TS 24.379 6.2.1 gives the key no place, and as the last line it falls in the control section.
	if d.MIKEY, err = parseKeyMessage(cmp.Or(speechKey, controlKey)); err != nil {
		return nil, err
	}
	return d, nil
}

// describeAudio quotes, for an error, the first audio section.
func (l *lines) describeAudio() string {
	for _, m := range l.media {
		if m.media == "audio" {
			line := strings.Join(append([]string{"m=audio", m.port, m.proto}, m.formats...), " ")
			details := slices.Concat([]string{line}, m.attributes.all("rtpmap"), m.attributes.all("fmtp"))
			return fmt.Sprintf("%.300q", strings.Join(details, ", "))
		}
	}
	return "no m=audio line at all"
}

// hostName has a letter in its last label, so that no resolver reads a mistyped address in its own way.
var hostName = regexp.MustCompile(`^([\w-]+\.)*[\w-]*[a-z][\w-]*\.?$`)

func parseEndpoint(connection, portText string, attrs attributes) (Endpoint, error) {
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return Endpoint{}, fmt.Errorf("malformed SDP: %.20q in m= is not a port", portText)
	}
	// The address shows its own type, which some servers get wrong.
	fields := slices.DeleteFunc(strings.Fields(strings.ToLower(connection)), func(f string) bool { return f == "in" || f == "ip4" || f == "ip6" })
	if len(fields) == 0 {
		return Endpoint{}, fmt.Errorf("%w: no c= line gives an address", ErrUnusable)
	}
	address, _, _ := strings.Cut(fields[0], "/") // a TTL may follow
	candidates := attrs.all("candidate")
	e := Endpoint{Ufrag: attrs.first("ice-ufrag"), Pwd: attrs.first("ice-pwd"), Candidates: candidates[:min(len(candidates), maxCandidates)]}
	ip, err := netip.ParseAddr(strings.Trim(address, "[]"))
	if err != nil {
		if len(address) > 254 || !hostName.MatchString(address) {
			return Endpoint{}, fmt.Errorf("%w: %.80q in c= is neither an IP address nor a host name", ErrUnusable, address)
		}
		e.Host = address
	}
	e.Addr = netip.AddrPortFrom(ip.Unmap(), uint16(port))
	return e, nil
}

// parseSpeech leaves Formats nil when the section is of no use.
func parseSpeech(s section, attrs attributes) Speech {
	// The profiles with feedback (RFC 4585, RFC 5124) differ only in RTCP, of which speech has none.
	profile := strings.TrimSuffix(strings.ToUpper(s.proto), "F")
	if profile != "RTP/AVP" && profile != "RTP/SAVP" {
		return Speech{}
	}
	speech := Speech{Secure: profile == "RTP/SAVP", Formats: parseFormats(s, attrs)}
	for _, attr := range slices.Backward(attrs) {
		switch d := Direction(attr.name); d {
		case SendOnly, ReceiveOnly, Inactive:
			speech.Direction = d
		case "sendrecv":
			speech.Direction = SendReceive
		}
	}
	ssrc, _ := cutWord(attrs.first("ssrc"))
	speech.SSRC = parseSSRC(ssrc)
	speech.PacketTime = milliseconds(attrs.first("ptime"))
	speech.MaxPacketTime = milliseconds(attrs.first("maxptime"))
	return speech
}

func parseControl(parameters map[string]string) *Control {
	priority, _ := strconv.ParseUint(parameters["mc_priority"], 10, 8) // 0 when malformed, 255 when too large
	return &Control{
		Queueing:        isOn(parameters, "mc_queueing"),
		Priority:        uint8(priority),
		Granted:         isOn(parameters, "mc_granted"),
		ImplicitRequest: isOn(parameters, "mc_implicit_request"),
		NoFloorControl:  isOn(parameters, "mc_no_floor_ctrl"),
		SSRC:            parseSSRC(parameters["mc_ssrc"]),
		FloorSSRC:       parseSSRC(parameters["mc_floor_ssrc"]),
	}
}

func parseSSRC(text string) *uint32 {
	n, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return nil
	}
	return new(uint32(n))
}

// milliseconds drops the fraction that RFC 8866 6.4 allows.
func milliseconds(text string) int {
	whole, _, _ := strings.Cut(text, ".")
	n, err := strconv.Atoi(whole)
	if err != nil || n < 0 || n > math.MaxUint16 {
		return 0
	}
	return n
}

func parseKeyMessage(text string) ([]byte, error) {
	if text == "" {
		return nil, nil
	}
	message, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(strings.Join(strings.Fields(text), ""), "="))
	if err != nil {
		return nil, fmt.Errorf("malformed SDP: a=key-mgmt: %w", err)
	}
	return message, nil
}
