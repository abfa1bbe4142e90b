// Package mcsdp reads and writes the SDP offers and answers of MCPTT
// (TS 24.379 6.2.1, 6.2.2): one AMR-WB speech stream and, usually, one media
// plane control channel that carries floor control.
package mcsdp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
)

// ErrUnusable is wrapped by the error for well-formed SDP that MCPTT cannot use.
var ErrUnusable = errors.New("unusable SDP")

// Description is an offer or an answer.
type Description struct {
	// SessionID and Version fill the o= line. Version rises with each changed description (RFC 3264 8).
	SessionID, Version uint64

	Speech  Speech
	Control *Control // nil when there is no control channel
	ICELite bool
	MIKEY   []byte // the I_MESSAGE of a=key-mgmt (RFC 4567)

	// Loose says that the session's lines, as read, were out of order or incomplete.
	Loose bool
	// Edit, if set, changes the text that Marshal returns, for a simulated server that writes in its own way.
	Edit func(text string) string

	layout []section // the m= lines as read, which an answer must mirror; nil for the usual order
}

// Endpoint is where one flow is received.
type Endpoint struct {
	Addr netip.AddrPort // the default destination: c= and the port of m=
	// Host is the name that c= had in place of an address. Until it is resolved, Addr has only the port.
	Host string

	// Ufrag, Pwd and Candidates are the ICE attributes (RFC 8839), empty without ICE.
	// A candidate is the text after "a=candidate:".
	Ufrag, Pwd string
	Candidates []string
}

// Speech is the m=audio section.
type Speech struct {
	Endpoint
	Secure    bool     // labelled RTP/SAVP rather than RTP/AVP, which decides nothing
	Formats   []Format // the usable AMR-WB formats, preferred first; never empty when parsed
	Direction Direction
	SSRC      *uint32 // a=ssrc: the source that an implicit floor request would like to use

	// PacketTime and MaxPacketTime are a=ptime and a=maxptime in milliseconds, 0 when absent.
	PacketTime, MaxPacketTime int
}

// Direction says which way speech flows, seen from the description's author (RFC 3264 5.1).
type Direction string

// The directions.
const (
	SendReceive Direction = ""
	SendOnly    Direction = "sendonly"
	ReceiveOnly Direction = "recvonly"
	Inactive    Direction = "inactive"
)

// Control is the m=application section and its fmtp parameters (TS 24.380 12.1.2, 14).
type Control struct {
	Endpoint
	Queueing        bool    // mc_queueing
	Priority        uint8   // mc_priority; 0 when absent
	Granted         bool    // mc_granted
	ImplicitRequest bool    // mc_implicit_request
	NoFloorControl  bool    // mc_no_floor_ctrl
	SSRC            *uint32 // mc_ssrc: the audio SSRC that the offerer must use
	FloorSSRC       *uint32 // mc_floor_ssrc: the SSRC that the author expects in floor messages sent to it
}

// section is an m= line. Those that are neither ours are refused in an answer, with port 0.
type section struct {
	role         role
	media, proto string
	formats      []string
}

type role uint8

const (
	otherSection role = iota
	speechSection
	controlSection
)

// Answer starts the answer to an offer: its first format, its profile, the
// opposite direction, and a control channel without parameters if it has one.
// The caller fills in the origin, the endpoints and the control parameters.
func Answer(offer *Description) *Description {
	answer := &Description{layout: offer.layout, Speech: Speech{
		Secure:    offer.Speech.Secure,
		Formats:   slices.Clone(offer.Speech.Formats[:1]),
		Direction: offer.Speech.Direction,
	}}
	switch offer.Speech.Direction {
	case SendOnly:
		answer.Speech.Direction = ReceiveOnly
	case ReceiveOnly:
		answer.Speech.Direction = SendOnly
	}
	if offer.Control != nil {
		answer.Control = &Control{}
	}
	return answer
}

// ParseAnswer reads the answer to an offer. It leaves the one agreed format in
// Speech.Formats and discards the control parameters that were not offered (TS 24.380 14.4).
func ParseAnswer(offer *Description, data []byte) (*Description, error) {
	answer, err := Parse(data)
	if err != nil {
		return nil, err
	}
	format, ok := agreedFormat(offer.Speech.Formats, answer.Speech.Formats)
	if !ok {
		return nil, fmt.Errorf("%w: the answer has AMR-WB only with octet-align=%t, which was not offered", ErrUnusable, answer.Speech.Formats[0].OctetAligned)
	}
	answer.Speech.Formats = []Format{format}
	if offer.Control == nil {
		answer.Control = nil
	} else if c := answer.Control; c != nil {
		c.Queueing = c.Queueing && offer.Control.Queueing
		c.Granted = c.Granted && offer.Control.Granted && offer.Control.ImplicitRequest
		c.ImplicitRequest = c.ImplicitRequest && offer.Control.ImplicitRequest
		c.NoFloorControl = c.NoFloorControl && offer.Control.NoFloorControl
		c.Priority = min(c.Priority, offer.Control.Priority)
	}
	return answer, nil
}
