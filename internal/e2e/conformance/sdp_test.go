package conformance

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// description is SDP, cut into its sections.
type description struct{ session, speech, control string }

func sections(sdp string) description {
	var d description
	d.session, d.speech, _ = strings.Cut(sdp, "m=audio ")
	d.speech, d.control, _ = strings.Cut(d.speech, "m=application ")
	return d
}

func (d description) formats() []string {
	return strings.Fields(submatch(`^\d+ RTP/S?AVP ([\d ]+)\r\n`, d.speech))
}

// floorParameters returns those of TS 24.380 14.
func (d description) floorParameters() string { return submatch(`a=fmtp:MCPTT (\S+)`, d.control) }

func (d description) origin() (id string, version int) {
	version, _ = strconv.Atoi(submatch(`o=\S+ \d+ (\d+) IN `, d.session)) // 0 if there is none
	return submatch(`o=(\S+ \d+) `, d.session), version
}

var sessionLines = regexp.MustCompile(`^v=0\r\no=\S+ \d+ \d+ IN IP4 \S+\r\ns=.+\r\nc=IN IP4 127\.0\.0\.1\r\n(b=.+\r\n)*t=0 0\r\n`)

// describesMedia checks the client's SDP for a group call or a session (TS 24.379 6.2.1, 6.2.2, 6.4).
func (v verdict) describesMedia(sdp string, implicitRequest bool) description {
	d := sections(sdp)
	v.holds("the session's lines are in the order of RFC 4566 5: "+d.session, sessionLines.MatchString(d.session))
	v.holds("speech has a port", submatch(`^([1-9]\d*) RTP/`, d.speech) != "")
	v.among("the lines of speech", split(d.speech, "\r\n"), "i=speech")
	v.holds("speech has a format", len(d.formats()) > 0)
	for _, format := range d.formats() {
		v.equal("the codec of format "+format, submatch(`a=rtpmap:`+format+` ([\w-]+/\d+)`, d.speech), "AMR-WB/16000")
	}
	v.equal("the direction of speech", submatch(`a=(sendonly|recvonly|inactive)`, sdp), "")
	v.holds("floor control has a port", submatch(`^([1-9]\d*) udp MCPTT\r\n`, d.control) != "")
	v.holds("there is an mc_floor_ssrc", parameter(d.floorParameters(), "mc_floor_ssrc") != "")
	v.equal("there is an mc_implicit_request", slices.Contains(split(d.floorParameters(), ";"), "mc_implicit_request"), implicitRequest)
	v.equal("there is a key, as only a private call has", strings.Contains(sdp, "a=key-mgmt"), false)
	return d
}

// describesSession adds the ICE attributes that a pre-established session has (TS 24.379 8.2.1, RFC 5245 4.3).
func (v verdict) describesSession(sdp string, implicitRequest bool) description {
	d := v.describesMedia(sdp, implicitRequest)
	for _, stream := range []string{d.speech, d.control} {
		v.contains("the candidates", stream, "a=candidate:", " 127.0.0.1 "+submatch(`^(\d+) `, stream)+" typ host")
		v.contains("the ICE credentials", d.session+stream, "a=ice-ufrag:", "a=ice-pwd:")
	}
	return d
}

// succeedsTo checks that SDP is the next version of the client's last in a dialog (RFC 3264 8).
func (v verdict) succeedsTo(d, last description) {
	id, version := d.origin()
	wantID, wantVersion := last.origin()
	if d.speech != last.speech || d.control != last.control {
		wantVersion++
	}
	v.equal("the session of the o= line", id, wantID)
	v.equal("the version of the o= line", version, wantVersion)
}

// acceptsOffer checks the client's 200 to an offer in a session (TS 24.379 8.3.1.2, 10.1.2.2.2), and returns the answer.
func (v verdict) acceptsOffer(offer, invite *mcptttest.Request) description {
	res := v.answers(offer, 200)
	v.headers(res, "Contact", field(invite.Message, "Contact"), "Content-Type", typeSDP)
	answer := v.describesSession(res.Text(typeSDP), false)
	v.among("the formats offered", sections(offer.Text(typeSDP)).formats(), answer.formats()...)
	return answer
}
