package mediaserver

import (
	"encoding/binary"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

// lowModes is the mode-set of habit.ModeSet.
const lowModes audio.ModeSet = 1<<audio.Mode660 | 1<<audio.Mode885 | 1<<audio.Mode1265

// ignoresPacking reports whether the server leaves each client its own payload format, and relays all the same.
func (s *Server) ignoresPacking() bool {
	return s.config.Habits.Has(habit.FirstFormatOnly) || s.config.Habits.Has(habit.NoRTPMap)
}

// asRead returns as much of a client's offer as the server looks at.
func (s *Server) asRead(offer *mcsdp.Description) *mcsdp.Description {
	if !s.config.Habits.Has(habit.FirstFormatOnly) {
		return offer
	}
	read := *offer
	read.Speech.Formats = offer.Speech.Formats[:1]
	return &read
}

// applyHabits changes a description of the server's into the one that its client is shown.
func (s *Server) applyHabits(d *mcsdp.Description) {
	habits := s.config.Habits
	d.Speech.Secure = d.Speech.Secure && !habits.Has(habit.AVPLabel)
	d.Speech.Formats = slices.Clone(d.Speech.Formats)
	if habits.Has(habit.ModeSet) {
		for i := range d.Speech.Formats {
			d.Speech.Formats[i].Modes = lowModes
		}
	}
	if habits.Has(habit.NoRTPMap) {
		dropRTPMap(d)
	}
	if habits.Has(habit.LooseSDP) {
		addr := d.Speech.Addr.Addr()
		addEdit(d, func(text string) string { return loosen(text, addr) })
	}
}

func addEdit(d *mcsdp.Description, edit func(string) string) {
	if before := d.Edit; before != nil {
		d.Edit = func(text string) string { return edit(before(text)) }
	} else {
		d.Edit = edit
	}
}

var (
	rtpmapLine   = regexp.MustCompile(`(?m)^a=rtpmap:.*\n`)
	formatLines  = regexp.MustCompile(`(?m)^a=(rtpmap|fmtp):\d+ .*\n`)
	audioLine    = regexp.MustCompile(`(?m)^(m=audio \d+ \S+ \d+)[ \d]*`)
	sessionLines = regexp.MustCompile(`^v=0\r\no=- (\d+) (\d+) (.*)\r\ns=-\r\nc=(.*)\r\nt=0 0\r\n`)
)

// dropRTPMap leaves a bare payload type, for which an answer may have either packing. Only a mode-set keeps the fmtp.
func dropRTPMap(d *mcsdp.Description) {
	format := d.Speech.Formats[0]
	if format.Modes != 0 {
		addEdit(d, func(text string) string { return rtpmapLine.ReplaceAllString(text, "") })
		return
	}
	d.Speech.Formats = []mcsdp.Format{format, {PayloadType: format.PayloadType, OctetAligned: !format.OctetAligned}}
	addEdit(d, func(text string) string {
		return audioLine.ReplaceAllString(formatLines.ReplaceAllString(text, ""), "$1")
	})
}

// loosen puts c= first, drops s= and t=, spoils o=, and adds what a careless writer
// does. The address becomes a host name if it has one that needs no name server.
func loosen(text string, addr netip.Addr) string {
	connection := "$4"
	if addr == netip.IPv6Loopback() {
		connection = "IN IP6 localhost"
	} else if addr == netip.AddrFrom4([4]byte{127, 0, 0, 1}) {
		connection = "IN IP4 localhost"
	}
	text = sessionLines.ReplaceAllString(text, "c="+connection+" \nv=0\n\no=MCPTT server 0x$1 $2 $3\nx=unknown\n")
	return strings.NewReplacer("AMR-WB", "amr-wb", "a=fmtp:", "a=FMTP: ").Replace(text)
}

// sequenceStep is how far the numbers step back under habit.SequenceRestart.
const sequenceStep = 50

// renumberer steps a talker's sequence numbers back after the first packet of each burst.
type renumberer struct {
	ssrc   uint32
	first  media.Header // of the burst
	offset uint16       // of the burst's later packets
}

// apply leaves encrypted speech alone, whose header is authenticated.
func (r *renumberer) apply(packet []byte) []byte {
	h, ok := media.PeekHeader(packet)
	if !ok || !media.LooksClear(packet) {
		return packet
	}
	if h.SSRC != r.ssrc || h.After(r.first) && !h.InStep(r.first) {
		r.ssrc, r.first, r.offset = h.SSRC, h, r.offset+sequenceStep
	}
	sequence := h.Sequence - r.offset
	if !h.After(r.first) {
		sequence += sequenceStep
	}
	packet = slices.Clone(packet)
	binary.BigEndian.PutUint16(packet[2:], sequence)
	return packet
}
