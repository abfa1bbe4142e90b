package cm

import (
	"context"
	"fmt"
	"net/http"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/xcap"
)

// Config says how to reach a configuration management server.
type Config struct {
	// Root is the server's XCAP root, an https URL, as in InitialConfig.CMSRoot.
	// The access token is sent to no other origin.
	Root string
	// HTTPClient makes the requests. Nil means http.DefaultClient.
	HTTPClient *http.Client
	// Tokens gives the user's access token. It may be nil before sign-in, when
	// only the initial configuration can be read.
	Tokens oauth2.TokenSource
	// Organisation is needed only where Root serves the service configurations of several.
	Organisation string
}

// Client fetches configuration documents (TS 24.484 6.3.3). It remembers each
// with its ETag, so that the server need not send an unchanged one again.
// It is safe for concurrent use.
type Client struct {
	cache        xcap.Cache
	organisation string
}

// NewClient returns a client. It makes no request yet.
func NewClient(config Config) (*Client, error) {
	client, err := xcap.NewClient(config.Root, config.HTTPClient, config.Tokens)
	if err != nil {
		return nil, fmt.Errorf("cm: %w", err)
	}
	return &Client{cache: xcap.Cache{Client: client}, organisation: config.Organisation}, nil
}

var errNoUEID = fmt.Errorf("cm: %w: the UE ID is empty", ErrConfig)

// InitialConfig fetches the initial configuration of a device. Its UE ID is
// the instance ID that it registers with, such as "urn:uuid:..." or "urn:gsma:imei:...".
func (c *Client) InitialConfig(ctx context.Context, ueID string) (*InitialConfig, error) {
	if ueID == "" {
		return nil, errNoUEID
	}
	return fetch(ctx, c, "initial configuration", xcap.InitialConfig(ueID), ParseInitialConfig,
		func(d *InitialConfig) *string { return &d.ETag })
}

// UEConfig fetches the configuration of the device that a user has signed in on.
func (c *Client) UEConfig(ctx context.Context, user mcid.User, ueID string) (*UEConfig, error) {
	if ueID == "" {
		return nil, errNoUEID
	}
	if err := user.Validate(); err != nil {
		return nil, fmt.Errorf("cm: %w", err)
	}
	return fetch(ctx, c, "UE configuration", xcap.UEConfig(user, ueID), ParseUEConfig,
		func(d *UEConfig) *string { return &d.ETag })
}

// UserProfile fetches one of a user's profiles. HTTP cannot list them; the first usually has index 0 or 1.
func (c *Client) UserProfile(ctx context.Context, user mcid.User, index int) (*UserProfile, error) {
	if err := user.Validate(); err != nil {
		return nil, fmt.Errorf("cm: %w", err)
	}
	return fetch(ctx, c, "user profile", xcap.UserProfile(user, index), ParseUserProfile,
		func(d *UserProfile) *string { return &d.ETag })
}

// ServiceConfig fetches the service configuration.
func (c *Client) ServiceConfig(ctx context.Context) (*ServiceConfig, error) {
	return fetch(ctx, c, "service configuration", xcap.ServiceConfig(c.organisation), ParseServiceConfig,
		func(d *ServiceConfig) *string { return &d.ETag })
}

func fetch[T any](ctx context.Context, c *Client, what string, s xcap.Selector, parse func([]byte) (*T, error), etag func(*T) *string) (*T, error) {
	doc, err := c.cache.Read(ctx, s)
	if err != nil {
		return nil, fmt.Errorf("cm: fetching the %s: %w", what, err)
	}
	value, err := parse(doc.Body)
	if err != nil {
		return nil, err
	}
	*etag(value) = doc.ETag
	return value, nil
}
