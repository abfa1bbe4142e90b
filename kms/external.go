package kms

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"
)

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
