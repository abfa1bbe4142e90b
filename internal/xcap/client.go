package xcap

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/internal/store"
	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

// Media types of requests (TS 24.481 7.3.2, tables A.2.2-1 and A.2.3-1).
const (
	TypeGroup = `application/vnd.oma.poc.groups+xml; charset="utf-8"`
	TypeGMOP  = `application/vnd.3gpp.GMOP+xml; charset="utf-8"`
)

// Document is a document's bytes, with its ETag, if it has one, without the quotes.
type Document = store.Record

// Client sends requests to one XCAP root. It is safe for concurrent use.
type Client struct {
	root string
	http *httpx.Bearer
}

// NewClient returns a client for an https root. With nil tokens its requests carry none.
func NewClient(root string, client *http.Client, tokens oauth2.TokenSource) (*Client, error) {
	if u, err := url.Parse(root); root == "" || err != nil || u.RawQuery != "" || u.Fragment != "" {
		return nil, fmt.Errorf("%w: the XCAP root should be a URL such as https://cms.example.org/xcap", ErrConfig)
	}
	bearer, err := httpx.NewBearer(client, tokens, root)
	if err != nil {
		return nil, fmt.Errorf("%w: XCAP root: %w", ErrConfig, err)
	}
	return &Client{strings.TrimRight(root, "/") + "/", bearer}, nil
}

// Request is an XCAP request.
type Request struct {
	Method   string
	Selector Selector
	Type     string // of Body
	Body     []byte
	// IfMatch and IfNoneMatch are ETags without quotes; the latter may be "*" (RFC 4825 7.11).
	IfMatch, IfNoneMatch string
}

// Do sends a request and returns the body and ETag of the reply. A refusal is an [*Error].
func (c *Client) Do(ctx context.Context, r Request) (Document, error) {
	doc, _, err := c.do(ctx, r)
	return doc, err
}

func (c *Client) do(ctx context.Context, r Request) (doc Document, status int, err error) {
	header := http.Header{}
	for name, value := range map[string]string{
		"Content-Type": r.Type, "If-Match": quoteETag(r.IfMatch), "If-None-Match": quoteETag(r.IfNoneMatch),
	} {
		if value != "" {
			header.Set(name, value)
		}
	}
	resp, err := c.http.Do(ctx, httpx.Request{Method: r.Method, URL: c.root + string(r.Selector), Header: header, Body: r.Body})
	if refusal, ok := errors.AsType[*httpx.StatusError](err); ok {
		return Document{}, refusal.Status, newError(refusal)
	}
	if err != nil {
		return Document{}, 0, err
	}
	return Document{ETag: BareETag(resp.Header.Get("ETag")), Body: resp.Body}, resp.Status, nil
}

// Get returns the current version of a document: held itself, if that still is it.
func (c *Client) Get(ctx context.Context, s Selector, held Document) (Document, error) {
	doc, status, err := c.do(ctx, Request{Method: http.MethodGet, Selector: s, IfNoneMatch: held.ETag})
	switch {
	case status == http.StatusNotModified && held.ETag != "":
		return held, nil
	case status == http.StatusForbidden && s.Kind() == KindGroup:
		// A member may be allowed all of the document but the list of members (TS 24.481 7.2.12.1).
		short, shortErr := c.GetWithoutMembers(ctx, s)
		if !Refused(shortErr) {
			return short, shortErr
		}
	}
	return doc, err
}

// Refused reports whether err is an answer that asking again would not change.
func Refused(err error) bool {
	e, ok := errors.AsType[*Error](err)
	return ok && slices.Contains([]int{
		http.StatusBadRequest, http.StatusForbidden, http.StatusNotFound, http.StatusMethodNotAllowed,
		http.StatusGone, http.StatusUnsupportedMediaType, http.StatusNotImplemented,
	}, e.Status)
}

// GetWithoutMembers fetches a group document without its list of members
// (TS 24.481 6.3.16.2). The result has no ETag, since it is not the whole
// document: it must be neither patched nor written back.
func (c *Client) GetWithoutMembers(ctx context.Context, s Selector) (Document, error) {
	root := xmldoc.New("document", "urn:3gpp:ns:mcpttGMOP:1.0")
	root.CreateElement("request").CreateElement("get-excluding-memberlist")
	doc, err := c.Do(ctx, Request{Method: http.MethodPost, Selector: s, Type: TypeGMOP, Body: xmldoc.Bytes(root)})
	return Document{Body: doc.Body}, err
}

// BareETag returns an ETag as xcap-diff documents write it: without quotes, or
// the weak mark that a compressing proxy adds.
func BareETag(tag string) string { return strings.Trim(strings.TrimPrefix(tag, `W/"`), `"`) }

func quoteETag(tag string) string {
	if tag == "" || tag == "*" {
		return tag
	}
	return `"` + tag + `"`
}
