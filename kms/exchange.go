package kms

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
)

// exchange makes one request, to a path below the root of TS 33.180 D.2.1, and
// returns the authenticated response. The caller has the turn.
func (c *Client) exchange(ctx context.Context, want Kind, path ...string) (*document, error) {
	body, err := c.post(ctx, path)
	if err != nil {
		return nil, err
	}
	doc, err := parseDocument(body)
	if err != nil {
		return nil, err
	}
	if doc.Error != nil {
		return nil, doc.Error
	}
	if err := doc.open(c.keys, c.allowUnsigned); err != nil {
		return nil, err
	}
	// Take new keys whatever else is wrong with the message: the KMS may already
	// have stopped using the old ones.
	if doc.newTrK != nil || doc.newInK != nil {
		if c.keys, err = doc.successors(c.keys); err != nil {
			return nil, err
		}
		if c.onNewKeys != nil {
			c.onNewKeys(c.keys)
		}
	}
	if doc.Kind != want {
		return nil, fmt.Errorf("%s: %w", want, ErrMissing)
	}
	return doc, nil
}

func (c *Client) post(ctx context.Context, path []string) ([]byte, error) {
	request := httpx.Request{Method: http.MethodPost, URL: c.base}
	for _, segment := range path {
		// PathEscape would leave ":" and "@", which D.2.4 escapes.
		request.URL += "/" + strings.ReplaceAll(url.QueryEscape(segment), "+", "%20")
	}
	if c.keys.signing().id != "" {
		// A signed request is good for a few seconds, so let any refresh go first.
		_, err := httpx.Token(ctx, c.tokens)
		if err != nil {
			return nil, fmt.Errorf("get access token: %w", err)
		}
		if request.Body, err = signedRequest(string(c.user), c.kmsURI, request.URL, time.Now(), c.keys); err != nil {
			return nil, err
		}
		request.Header = http.Header{"Content-Type": {"application/xml"}}
	}
	resp, err := c.server.Do(ctx, request)
	if refusal, ok := errors.AsType[*httpx.StatusError](err); ok {
		if doc, bad := parseDocument(refusal.Body()); bad == nil && doc.Error != nil {
			return nil, fmt.Errorf("%w (%w)", doc.Error, err)
		}
	}
	if err != nil {
		return nil, err
	}
	return resp.Body, nil
}

// ntpTimestamp returns t as in D.2.4. The seconds wrap in 2036, as NTP's do.
func ntpTimestamp(t time.Time) string {
	const secondsFrom1900To1970 = 2208988800
	return fmt.Sprintf("%08X00000000", uint32(t.Unix()+secondsFrom1900To1970))
}
