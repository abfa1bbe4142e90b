// Package sipbody reads and writes the XML bodies that most MCPTT requests
// share: mcptt-info (TS 24.379 F.1), poc-settings (7.4.1) and resource lists
// (RFC 4826), with the URIs inside a REFER's list.
//
// Bodies here are always clear; package protect seals and opens them. They are
// written in schema order and read in any order, by local name.
package sipbody

import (
	"crypto/rand"
	"net/url"
	"strings"
)

// Media types of the bodies in MCPTT signalling.
const (
	TypeSDP                = "application/sdp"
	TypeMIKEY              = "application/mikey"
	TypeInfo               = "application/vnd.3gpp.mcptt-info+xml"
	TypeSettings           = "application/poc-settings+xml"
	TypeResourceLists      = "application/resource-lists+xml"
	TypePIDF               = "application/pidf+xml"
	TypeFilter             = "application/simple-filter+xml"
	TypeAffiliationCommand = "application/vnd.3gpp.mcptt-affiliation-command+xml"
	TypeLocation           = "application/vnd.3gpp.mcptt-location-info+xml"
	TypeConference         = "application/conference-info+xml"
	TypeXCAPDiff           = "application/xcap-diff+xml"
	TypeSigned             = "application/vnd.3gpp.mcptt-signed+xml"
)

// NewContentID returns a globally unique Content-ID (RFC 2045 7) that tells nothing about its maker.
func NewContentID() string { return rand.Text()[:16] + "@mcptt.invalid" }

// CID returns the URL that points to the body part with the Content-ID (RFC 2392).
func CID(contentID string) string { return "cid:" + url.PathEscape(contentID) }

// ParseCID returns the Content-ID that a cid URL points to. Angle brackets round the URL are ignored.
func ParseCID(cid string) (contentID string, ok bool) {
	scheme, rest, _ := strings.Cut(strings.Trim(cid, "<> \t"), ":")
	id, err := url.PathUnescape(rest)
	if err != nil || id == "" || !strings.EqualFold(scheme, "cid") {
		return "", false
	}
	return id, true
}
