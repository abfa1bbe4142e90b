package xcap

import (
	"bytes"
	"fmt"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlpatch"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlvalue"
)

// Beyond these counts for one document in one notification, fetching is cheaper than patching.
const (
	maxReports    = 16
	maxOperations = 256
)

// parseDiff returns the <document> and <element> reports of an xcap-diff body
// (RFC 5874 3), in order for each document. The xcap-root is not read: it could name any host.
func parseDiff(body []byte) (map[Selector][]xmlvalue.Node, error) {
	reports := map[Selector][]xmlvalue.Node{}
	if len(bytes.TrimSpace(body)) == 0 {
		return reports, nil
	}
	root, err := xmlvalue.Parse(body, "xcap-diff")
	if err != nil {
		return nil, fmt.Errorf("reading the xcap-diff notification: %w", err)
	}
	for report := range root.All(xmlvalue.Any) {
		if s, ok := parseSelector(report.Attr("sel")); ok {
			reports[s] = append(reports[s], report)
		}
	}
	return reports, nil
}

// follow applies reports to a copy. It returns false when they do not tell
// what the document is now. A document that does not exist has a nil body.
func follow(doc Document, kind Kind, reports []xmlvalue.Node) (Document, bool) {
	last := reports[len(reports)-1]
	if last.Name() != "document" {
		return followElement(kind, last)
	}
	if doc.ETag != "" && doc.ETag == BareETag(last.Attr("new-etag")) {
		return doc, true
	}
	if doc.ETag == "" || len(reports) > maxReports {
		return doc, false
	}
	fits := false
	for _, r := range reports {
		// RFC 5875 4.8: changes are passed over up to the one that starts from the copy.
		if fits = doc.ETag != "" && BareETag(r.Attr("previous-etag")) == doc.ETag; fits {
			if doc, fits = step(doc, r); !fits {
				break
			}
		}
	}
	return doc, fits
}

// step follows figure 1 of RFC 5874 for a report whose previous-etag is the copy's.
func step(doc Document, r xmlvalue.Node) (Document, bool) {
	etag := BareETag(r.Attr("new-etag"))
	if etag == "" {
		return Document{}, true
	}
	if r.Has("body-not-changed") {
		return Document{ETag: etag, Body: doc.Body}, true
	}
	var operations []*etree.Element
	for op := range r.All(xmlvalue.Any) {
		operations = append(operations, op.Element())
	}
	if len(operations) == 0 || len(operations) > maxOperations {
		return doc, false
	}
	body, err := xmlpatch.Apply(doc.Body, operations)
	return Document{ETag: etag, Body: body}, err == nil
}

// followElement takes a group's keys from the notification itself, the only
// place where the standard provides them (TS 24.481 7.7.12).
func followElement(kind Kind, r xmlvalue.Node) (Document, bool) {
	if kind != KindGroupKeys || r.Name() != "element" {
		return Document{}, false
	}
	if exists, stated := xmldoc.Bool(r.Attr("exists")); stated && !exists {
		return Document{}, true
	}
	keys := r.Child("GKTPs").Element()
	if keys == nil {
		return Document{}, false // RFC 5875 4.7: left out for its size
	}
	return Document{Body: xmldoc.Bytes(xmlpatch.Transplant(keys, nil))}, true
}
