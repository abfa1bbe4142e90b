package sipbody

import (
	"errors"
	"fmt"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

// ResourceList writes a resource-lists body with an entry for each URI, as an xcap-diff SUBSCRIBE carries it.
func ResourceList(uris ...string) mimebody.Part {
	root := xmldoc.New("resource-lists", "urn:ietf:params:xml:ns:resource-lists")
	list := root.CreateElement("list")
	for _, uri := range uris {
		list.CreateElement("entry").CreateAttr("uri", uri)
	}
	return mimebody.Part{Type: TypeResourceLists, Data: xmldoc.Bytes(root)}
}

// RecipientList is a [ResourceList] of those to whom an INVITE, MESSAGE or REFER goes
// (RFC 5366, RFC 5368). It has a Content-ID: a REFER's Refer-To is [CID] of it.
func RecipientList(uris ...string) mimebody.Part {
	part := ResourceList(uris...)
	part.ID, part.Disposition = NewContentID(), "recipient-list"
	return part
}

// ParseResourceList returns the URIs of all entries of a resource-lists body, nested lists included.
func ParseResourceList(data []byte) ([]string, error) {
	root, err := xmldoc.Root(data, "resource-lists")
	if err != nil {
		return nil, fmt.Errorf("resource-lists: %w", err)
	}
	return appendEntries(nil, root)
}

func appendEntries(uris []string, list *etree.Element) (_ []string, err error) {
	for _, e := range list.ChildElements() {
		switch e.Tag {
		case "list":
			if uris, err = appendEntries(uris, e); err != nil {
				return nil, err
			}
		case "entry":
			uri := xmldoc.Attr(e, "uri")
			if uri == "" {
				return nil, errors.New("resource-lists: an <entry> has no uri")
			}
			uris = append(uris, uri)
		case "EncryptedData":
			return nil, fmt.Errorf("resource-lists: <%s> is encrypted", list.Tag)
		}
	}
	return uris, nil
}
