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

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/xcap"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlvalue"
)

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
// no Members, and makes a chat group unless it says Prearranged. Delete tears the
// temporary group down.
func (c *Client) Regroup(ctx context.Context, g *Group) (*Group, error) {
	const doing = "forming temporary group"
	if distinct := slices.Compact(slices.Sorted(slices.Values(g.Constituents))); len(distinct) < max(2, len(g.Constituents)) {
		return nil, failure(doing, g.ID, errors.New("it needs two or more Constituents, each listed once"))
	}
	if len(g.Members) > 0 {
		return nil, failure(doing, g.ID, errTemporaryMembers)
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
		return nil, fmt.Errorf("%w: no CreationXUI is configured", ErrConfig)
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
