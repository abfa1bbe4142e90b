package kms

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
	"github.com/mcpttgo/mcptt-go/mikey"
)

const resourceRoot = "/keymanagement/identity/v1" // TS 33.180 D.2.1

// Config says which KMS to ask, and for whom.
type Config struct {
	// URL is the KMS's https address, with or without "/keymanagement/identity/v1".
	// The access token goes to no other origin.
	URL string
	// User is the MCPTT ID that the access token names.
	User mcid.User
	// Tokens supplies access tokens with the key management scope. If it has the
	// method Invalidate, as an idm.Session does, a refused token is replaced once.
	Tokens oauth2.TokenSource
	// HTTPClient holds the TLS settings; http.DefaultClient if nil.
	HTTPClient *http.Client
	// KMS is the URI by which the KMS knows itself. If set, the root certificate
	// must bear it. If not, URL's host name stands in for it in the first signed
	// request.
	KMS string

	// Keys turn on the security extension of annex D.
	Keys SharedKeys
	// OnNewKeys is given the keys now in use when the KMS has replaced one. Store
	// them for the next start, at which the old ones may no longer work. It runs
	// inside the request that brought them, and must not call the Client.
	OnNewKeys func(SharedKeys)
	// AllowUnsigned accepts responses without a signature although there are Keys,
	// for a KMS that only wraps. An HTTP proxy could then forge certificates.
	AllowUnsigned bool
}

// Client is one user's key management client. It is safe for concurrent use, and
// has nothing to close.
type Client struct {
	server        *httpx.Bearer
	tokens        oauth2.TokenSource
	base          string
	user          mcid.User
	wantKMS       string
	onNewKeys     func(SharedKeys)
	allowUnsigned bool

	// turn guards what follows for a whole request, because any response may
	// change the keys of the next.
	turn   chan struct{}
	keys   SharedKeys
	kmsURI string
	domain *mikey.Domain // nil until an init succeeds
}

// NewClient checks config and returns a client. It sends nothing.
func NewClient(config Config) (*Client, error) {
	if config.Tokens == nil || config.User == "" {
		return nil, fmt.Errorf("kms: %w: User and Tokens are required", ErrConfig)
	}
	server, err := httpx.NewBearer(config.HTTPClient, config.Tokens, config.URL)
	if err != nil {
		return nil, fmt.Errorf("kms: %w: URL %w", ErrConfig, err)
	}
	u, _ := url.Parse(config.URL) // NewBearer has parsed it.
	return &Client{
		server: server, tokens: config.Tokens, user: config.User, wantKMS: config.KMS,
		onNewKeys: config.OnNewKeys, allowUnsigned: config.AllowUnsigned,
		base:   strings.TrimSuffix(strings.TrimRight(httpx.Printable(u), "/"), resourceRoot) + resourceRoot,
		turn:   make(chan struct{}, 1),
		keys:   config.Keys,
		kmsURI: cmp.Or(config.KMS, u.Hostname()),
	}, nil
}

// Format prints the user and the server, and nothing of the token source.
func (c *Client) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprintf(f, "kms.Client(%s at %s)", c.user, c.base)
}

// inTurn runs a request, after an init if none has been made (5.3.3 step 1a), and
// names the step in its error.
func inTurn[T any](ctx context.Context, c *Client, step string, request func() (T, error)) (result T, err error) {
	select {
	case c.turn <- struct{}{}:
		defer func() { <-c.turn }()
	case <-ctx.Done():
		return result, fmt.Errorf("kms: %s: %w", step, ctx.Err())
	}
	if c.domain == nil && step != "init" {
		if _, err := c.init(ctx); err != nil {
			return result, fmt.Errorf("kms: init: %w", err)
		}
	}
	if result, err = request(); err != nil {
		return result, fmt.Errorf("kms: %s: %w", step, err)
	}
	return result, nil
}

// Init fetches the KMS's root certificate (D.2.3), against which key sets are
// validated from then on. The other methods call it if it has not been called.
func (c *Client) Init(ctx context.Context) (*Certificate, error) {
	return inTurn(ctx, c, "init", func() (*Certificate, error) { return c.init(ctx) })
}

func (c *Client) init(ctx context.Context) (*Certificate, error) {
	doc, err := c.exchange(ctx, KindInit, "init")
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(doc.Certificates, func(cert Certificate) bool { return cert.Role != External })
	if i < 0 {
		return nil, fmt.Errorf("root certificate: %w", ErrMissing)
	}
	root := &doc.Certificates[i]
	if c.wantKMS != "" && root.KMS != c.wantKMS {
		return nil, fmt.Errorf("%w: the KMS is %.200q, not %q", ErrConfig, root.KMS, c.wantKMS)
	}
	domain, err := root.domain(time.Now())
	if err != nil {
		return nil, err
	}
	c.domain, c.kmsURI = domain, root.KMS
	return root, nil
}
