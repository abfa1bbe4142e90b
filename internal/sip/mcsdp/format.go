package mcsdp

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

// firstDynamic is the first payload type that has no fixed meaning (RFC 3551 6).
const firstDynamic = 96

// Format is one AMR-WB payload type (RFC 4867 8.2).
type Format struct {
	PayloadType  uint8
	OctetAligned bool
	Modes        audio.ModeSet
	// EvenChanges is the peer's mode-change-period=2: changes of mode must lie an even
	// number of frames apart. It is not written, since we ask nothing of what we receive.
	EvenChanges bool

	// NoRTPMap says that the peer named no codec. It is then AMR-WB, the one that MCPTT requires.
	NoRTPMap bool
	// NoLayout says that the peer gave no sign of the layout: it has no fmtp, or
	// no rtpmap and no octet-align. OctetAligned is then a presumption.
	NoLayout bool
}

// parseFormats returns the formats that are AMR-WB by name, and then those that may be.
func parseFormats(s section, attrs attributes) []Format {
	var named, presumed []Format
	for i, name := range s.formats {
		if slices.Contains(s.formats[:i], name) {
			continue
		}
		switch f, ok := parseFormat(name, attrs); {
		case !ok:
		case f.NoRTPMap:
			presumed = append(presumed, f)
		default:
			named = append(named, f)
		}
	}
	return append(named, presumed...)
}

// parseFormat refuses other codecs, and the payload variants that the media plane does not write (RFC 4867 8.3.1).
func parseFormat(name string, attrs attributes) (Format, bool) {
	payloadType, err := strconv.ParseUint(name, 10, 7)
	if err != nil {
		return Format{}, false
	}
	codec := strings.ToUpper(strings.Join(strings.Fields(cmp.Or(attrs.about("rtpmap", name)...)), ""))
	hasFMTP, parameters := cmp.Or(attrs.about("fmtp", name)...) != "", attrs.parameters(name)
	switch codec {
	case "AMR-WB", "AMR-WB/16000", "AMR-WB/16000/1":
	case "":
		// An fmtp without named parameters, such as "0-15", is that of telephone events.
		if payloadType < firstDynamic || hasFMTP && len(parameters) == 0 {
			return Format{}, false
		}
	default:
		return Format{}, false
	}
	if isOn(parameters, "crc") || isOn(parameters, "robust-sorting") || isOn(parameters, "interleaving") {
		return Format{}, false
	}
	_, statesLayout := parameters["octet-align"]
	modes, ok := parseModes(parameters["mode-set"])
	return Format{
		PayloadType: uint8(payloadType), OctetAligned: isOn(parameters, "octet-align"),
		Modes: modes, EvenChanges: parameters["mode-change-period"] == "2",
		NoRTPMap: codec == "", NoLayout: !hasFMTP || codec == "" && !statesLayout,
	}, ok
}

// parseModes passes over modes that AMR-WB does not have, and reports false for a list that has no others.
func parseModes(list string) (modes audio.ModeSet, ok bool) {
	for text := range strings.SplitSeq(list, ",") {
		if n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 8); err == nil && audio.Mode(n).IsSpeech() {
			modes |= 1 << n
		}
	}
	return modes, modes != 0 || list == ""
}

// agreedFormat returns the first format of an answer that was offered, be it under another number.
func agreedFormat(offered, answered []Format) (Format, bool) {
	for _, a := range answered {
		sameNumber := slices.IndexFunc(offered, func(o Format) bool { return o.PayloadType == a.PayloadType })
		layoutOffered := slices.ContainsFunc(offered, func(o Format) bool { return o.OctetAligned == a.OctetAligned })
		switch {
		case a.NoLayout && sameNumber >= 0 && (a.NoRTPMap || !layoutOffered):
			// It can only mean what the offer meant by the number.
			a.OctetAligned = offered[sameNumber].OctetAligned
			return a, true
		case layoutOffered:
			return a, true
		case a.NoLayout && a.NoRTPMap:
			a.OctetAligned = offered[0].OctetAligned
			return a, true
		}
	}
	return Format{}, false
}
