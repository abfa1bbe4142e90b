package gm

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/beevik/etree"
	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/xcap"
	"github.com/mcpttgo/mcptt-go/internal/xmldoc"
	"github.com/mcpttgo/mcptt-go/internal/xmlvalue"
)

// Errors that a Client's errors wrap. Any refusal by the server also has the
// methods HTTPStatus() int and RetryAfter() time.Duration, for errors.As.
var (
	ErrNotFound  = xcap.ErrNotFound
	ErrForbidden = xcap.ErrForbidden
	// ErrConflict means that the document breaks a rule of the server. The error's text says which.
	ErrConflict = xcap.ErrConflict
	// ErrChanged means that someone else has changed the group: fetch it and make the change again.
	ErrChanged = xcap.ErrChanged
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

func failure(doing string, id mcid.Group, err error) error {
	return fmt.Errorf("gm: %s: %w", strings.TrimSpace(doing+" "+string(id)), err)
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

// Create makes a new group (TS 24.481 6.3.2) and returns it. The ID of g is a
// proposal and may be empty: if the server wants another, that one is taken.
// With no Rules, members may start and join calls or send data, and see who the others are.
func (c *Client) Create(ctx context.Context, g *Group) (*Group, error) {
	if len(g.Constituents) > 0 {
		return nil, failure("creating group", g.ID, errors.New("it has Constituents, so it is made by Regroup"))
	}
	created, err := c.create(ctx, g, nil)
	if err != nil {
		return nil, failure("creating group", g.ID, err)
	}
	return created, nil
}

// Regroup combines groups into a temporary one (TS 24.481 6.3.14) and returns it.
// The groups are the Constituents of g; the rest of g is as for Create, but has
// no Members. Delete tears the temporary group down.
func (c *Client) Regroup(ctx context.Context, g *Group) (*Group, error) {
	const doing = "forming temporary group"
	if distinct := slices.Compact(slices.Sorted(slices.Values(g.Constituents))); len(distinct) < max(2, len(g.Constituents)) {
		return nil, failure(doing, g.ID, errors.New("it needs two or more Constituents, each listed once"))
	}
	if len(g.Members) > 0 {
		return nil, failure(doing, g.ID, errors.New("its members are those of its Constituents, so Members must be empty"))
	}
	created, err := c.create(ctx, g, g.Constituents)
	if err != nil {
		return nil, failure(doing, g.ID, err)
	}
	return created, nil
}

// maxProposals bounds the IDs tried: another client can take an offered one first.
const maxProposals = 4

func (c *Client) create(ctx context.Context, g *Group, constituents []mcid.Group) (*Group, error) {
	if c.xui == "" {
		return nil, errors.New("no CreationXUI is configured")
	}
	service, err := writeNew(*g, constituents)
	if err != nil {
		return nil, err
	}
	name := xcap.OwnedGroup(c.xui, "group-"+strings.ToLower(rand.Text())+".xml")
	for proposals := 1; ; proposals++ {
		body := xmldoc.Bytes(service.Parent())
		request := xcap.Request{Method: http.MethodPut, Selector: name, Type: xcap.TypeGroup, Body: body, IfNoneMatch: "*"}
		if constituents != nil {
			request = xcap.Request{Method: http.MethodPost, Selector: name, Type: xcap.TypeGMOP, Body: regroupRequest(service)}
		}
		reply, err := c.cache.Do(ctx, request)
		if err == nil {
			return withETag(body, cmp.Or(regroupETag(reply.Body), reply.ETag))
		}
		refusal, ok := errors.AsType[*xcap.Error](err)
		if !ok || !errors.Is(err, ErrConflict) || len(refusal.Alternatives) == 0 || proposals == maxProposals {
			return nil, err
		}
		if invalid := mcid.Group(refusal.Alternatives[0]).Validate(); invalid != nil {
			return nil, fmt.Errorf("%w; the server's alternative: %w", err, invalid)
		}
		service.CreateAttr("uri", refusal.Alternatives[0])
	}
}

func writeNew(g Group, constituents []mcid.Group) (*etree.Element, error) {
	if g.Rules == nil && constituents == nil {
		allowed := map[Action]bool{AllowMemberList: true}
		if len(g.Services) == 0 || slices.Contains(g.Services, ServiceMCPTT) {
			allowed[AllowStartCall], allowed[AllowJoinCall] = true, true
		}
		if slices.ContainsFunc(g.Services, Service.isData) {
			allowed[AllowSendData] = true
		}
		g.Rules = []Rule{{MembersOnly: true, Actions: allowed}}
	}
	service, err := write(&g, []byte(blankGroup))
	if err != nil || constituents == nil {
		return service, err
	}
	list := create(create(service, nsGroupInfo, "on-network-temporary"), nsGroupInfo, "constituent-MCPTT-group-IDs")
	for _, id := range constituents {
		if err := id.Validate(); err != nil {
			return nil, err
		}
		create(list, nsGroupInfo, "constituent-MCPTT-group-ID").SetText(string(id))
	}
	return service, nil
}

// regroupRequest writes the GMOP document of TS 24.481 7.3.4.3.
func regroupRequest(service *etree.Element) []byte {
	root := etree.NewElement("gmop:document")
	root.CreateAttr("xmlns:gmop", nsGMOP)
	root.CreateElement("gmop:request").CreateElement("gmop:group-regroup-creation").AddChild(service.Parent().Copy())
	return xmldoc.Bytes(root)
}

// regroupETag reads the GMOP document of TS 24.481 7.3.4.6. Any 2xx reply means success, with or without one.
func regroupETag(body []byte) string {
	root, err := xmlvalue.Parse(body, "document")
	if err != nil {
		return ""
	}
	return xcap.BareETag(root.Text("response", "group-regroup-creation-response", "temporary-group-document-ETag"))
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
