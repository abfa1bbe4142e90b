package gm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/xcap"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

// Config says how to reach a group management server.
type Config struct {
	// Root is the server's XCAP root, an https URL: GMSRoot of the initial
	// configuration. The access token is sent to no other origin.
	Root string
	// HTTPClient makes the requests. Nil means http.DefaultClient.
	HTTPClient *http.Client
	// Tokens gives the user's access token.
	Tokens oauth2.TokenSource
	// CreationXUI is the XCAP user in whose folder Create and Regroup put new
	// groups: GroupCreationXUI of the initial configuration.
	CreationXUI string
}

// Client manages groups (TS 24.481 6.3). It remembers each document that it has
// read, with its ETag, so that the server need not send an unchanged one again.
// It is safe for concurrent use.
type Client struct {
	cache xcap.Cache
	xui   string
}

// NewClient returns a client. It makes no request yet.
func NewClient(config Config) (*Client, error) {
	client, err := xcap.NewClient(config.Root, config.HTTPClient, config.Tokens)
	if err != nil {
		return nil, fmt.Errorf("gm: %w", err)
	}
	return &Client{cache: xcap.Cache{Client: client}, xui: config.CreationXUI}, nil
}

// Group fetches a group document (TS 24.481 6.3.3). If the user may not see the
// members, it gets the rest, as GroupWithoutMembers does.
func (c *Client) Group(ctx context.Context, id mcid.Group) (*Group, error) {
	return fetch(ctx, id, c.cache.Read)
}

// GroupWithoutMembers fetches all of a group document but the list of members,
// which may be long (TS 24.481 6.3.16). The result has no ETag.
func (c *Client) GroupWithoutMembers(ctx context.Context, id mcid.Group) (*Group, error) {
	return fetch(ctx, id, c.cache.GetWithoutMembers)
}

func fetch(ctx context.Context, id mcid.Group, get func(context.Context, xcap.Selector) (xcap.Document, error)) (*Group, error) {
	if err := id.Validate(); err != nil {
		return nil, failure("fetching a group", "", err)
	}
	doc, err := get(ctx, xcap.Group(id))
	if err != nil {
		return nil, failure("fetching group", id, err)
	}
	return withETag(doc.Body, doc.ETag)
}

func withETag(data []byte, etag string) (*Group, error) {
	g, err := ParseGroup(data)
	if err == nil {
		g.ETag = etag
	}
	return g, err
}

// Update replaces a group document (TS 24.481 6.3.4) with one that was fetched
// and then changed, and returns the new version. Whatever Group has no field
// for is kept. It fails with ErrChanged if the server's version is no longer g's.
func (c *Client) Update(ctx context.Context, g *Group) (*Group, error) {
	const doing = "updating group"
	if g.xml == nil || g.ETag == "" {
		return nil, failure(doing, g.ID, errors.New("it must be fetched whole first, members and ETag included"))
	}
	service, err := write(g, g.XML())
	if err = cmp.Or(g.ID.Validate(), err); err != nil {
		return nil, failure(doing, g.ID, err)
	}
	body := xmldoc.Bytes(service.Parent())
	reply, err := c.cache.Do(ctx, xcap.Request{
		Method: http.MethodPut, Selector: xcap.Group(g.ID), Type: xcap.TypeGroup, Body: body, IfMatch: g.ETag,
	})
	if err != nil {
		return nil, failure(doing, g.ID, err)
	}
	return withETag(body, reply.ETag)
}

// Delete removes a group (TS 24.481 6.3.5), or tears down a temporary one
// (6.3.15). A group cannot be removed while it is part of a temporary one.
func (c *Client) Delete(ctx context.Context, id mcid.Group) error {
	if err := id.Validate(); err != nil {
		return failure("deleting a group", "", err)
	}
	if _, err := c.cache.Do(ctx, xcap.Request{Method: http.MethodDelete, Selector: xcap.Group(id)}); err != nil {
		return failure("deleting group", id, err)
	}
	c.cache.Forget(xcap.Group(id))
	return nil
}
