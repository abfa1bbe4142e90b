package kms

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/httpx"
	"github.com/mcpttgo/mcptt-go/mikey"
)

const (
	resourceRoot = "/keymanagement/identity/v1" // TS 33.180 D.2.1
	// maxKeySets bounds the work of validating one response.
	maxKeySets = 64
)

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

// New checks config and returns a client. It sends nothing.
func New(config Config) (*Client, error) {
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

// KeySets fetches the key sets that the KMS chooses to issue (D.2.4): as a rule
// those of the current period, for each of the user's identities. All are
// validated, and at least one is for Config.User. Revoked ones are left out.
func (c *Client) KeySets(ctx context.Context) ([]*mikey.KeySet, error) {
	return inTurn(ctx, c, "keyprov", func() ([]*mikey.KeySet, error) {
		return c.provision(ctx, func(KeySetInfo) bool { return true }, "keyprov")
	})
}

// KeySet fetches and validates the user's key set for one key period (D.2.4).
// Fetch the next period's before it begins, so that no call waits for it.
func (c *Client) KeySet(ctx context.Context, period mikey.Period) (*mikey.KeySet, error) {
	return inTurn(ctx, c, fmt.Sprintf("keyprov for period %d", period), func() (*mikey.KeySet, error) {
		at := time.Now()
		if c.domain.Period(at) != period {
			at = c.domain.PeriodStart(period)
		}
		wanted := func(set KeySetInfo) bool { return set.Period == period && set.User == string(c.user) }
		sets, err := c.provision(ctx, wanted, "keyprov", string(c.user), ntpTimestamp(at))
		if err != nil {
			return nil, err
		}
		return sets[0], nil
	})
}

func (c *Client) provision(ctx context.Context, wanted func(KeySetInfo) bool, path ...string) ([]*mikey.KeySet, error) {
	trk := c.keys.TrK // The keys are under this one even if a new one comes with them.
	doc, err := c.exchange(ctx, KindKeyProv, path...)
	if err != nil {
		return nil, err
	}
	if len(doc.KeySets) > maxKeySets {
		return nil, fmt.Errorf("%w: more than %d key sets", ErrMalformed, maxKeySets)
	}
	var sets []*mikey.KeySet
	found, whyNot := false, ErrMissing
	for i, info := range doc.KeySets {
		own := info.User == string(c.user)
		if !wanted(info) {
			continue
		}
		if info.Revoked {
			if own {
				whyNot = ErrRevoked
			}
			continue
		}
		var set *mikey.KeySet
		material, err := doc.material(i, trk)
		if err == nil {
			set, err = mikey.NewKeySet(c.domain, material)
		}
		if errors.Is(err, mikey.ErrInvalidKey) {
			c.domain = nil // The KMS may have a new root certificate: begin again with init.
		}
		if err != nil {
			return nil, fmt.Errorf("key set of %.200q: %w", info.User, err)
		}
		sets, found = append(sets, set), found || own
	}
	if !found {
		return nil, fmt.Errorf("key set of %q: %w", c.user, whyNot)
	}
	return sets, nil
}

// Cache is a version of the certificates that a KMS holds for other domains.
type Cache struct {
	Number uint64 // 0 if the KMS does not number its versions
	// Certificates may be revoked, expired or not valid yet, which is news too.
	// [Certificate.Domain] checks.
	Certificates []Certificate
}

// CertCache fetches the certificates needed to reach users of other domains
// (D.2.5). If have is the Number of an earlier Cache, and not 0, the KMS may send
// only what has changed since.
func (c *Client) CertCache(ctx context.Context, have uint64) (*Cache, error) {
	path := []string{"certcache"}
	if have != 0 {
		path = append(path, strconv.FormatUint(have, 10))
	}
	return inTurn(ctx, c, "certcache", func() (*Cache, error) {
		doc, err := c.exchange(ctx, KindCertCache, path...)
		if err != nil {
			return nil, err
		}
		return &Cache{Number: doc.CacheNumber, Certificates: doc.Certificates}, nil
	})
}

// Certificate fetches the certificate of another KMS (D.2.6). It returns only one
// that is sound and may be used now.
func (c *Client) Certificate(ctx context.Context, kmsURI string) (*Certificate, error) {
	// The name may come from a peer's message, and must not steer the request.
	if strings.Trim(kmsURI, ".") == "" {
		return nil, fmt.Errorf("kms: cert: %q is not a KMS URI", kmsURI)
	}
	return inTurn(ctx, c, "cert", func() (*Certificate, error) {
		doc, err := c.exchange(ctx, KindCertCache, "cert", kmsURI)
		if err != nil {
			return nil, err
		}
		err = fmt.Errorf("certificate of %.200q: %w", kmsURI, ErrMissing)
		for _, cert := range doc.Certificates {
			if cert.KMS == kmsURI {
				if _, err = cert.domain(time.Now()); err == nil {
					return &cert, nil
				}
			}
		}
		return nil, err
	})
}
