package httpx

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// MaxBody is the largest response body that is read, after decompression.
const MaxBody = 16 << 20

const maxRedirects = 10

// Origin returns u's scheme, host and port in a form that can be compared.
func Origin(u *url.URL) string {
	port := u.Port()
	switch {
	case port != "":
	case u.Scheme == "http":
		port = "80"
	default:
		port = "443"
	}
	return u.Scheme + "://" + net.JoinHostPort(strings.ToLower(u.Hostname()), port)
}

// Confine returns a copy of client that talks only to the origins of the given
// URLs and reads at most [MaxBody] bytes of a response. A nil client means
// http.DefaultClient.
//
// The URLs must be https, except through a home HTTP proxy: there every request
// travels in the TLS tunnel whatever its scheme (TS 24.482 A.2.1.2).
func Confine(client *http.Client, urls ...string) (*http.Client, error) {
	if client == nil {
		client = http.DefaultClient
	}
	t := &confined{next: client.Transport}
	if t.next == nil {
		t.next = http.DefaultTransport
	}
	_, tunnelled := t.next.(*viaProxy)
	for _, raw := range urls {
		u, err := url.Parse(raw)
		switch {
		case err != nil:
			return nil, MarkPermanent(fmt.Errorf("%w: %w", ErrOrigin, errors.Unwrap(err)))
		case u.User != nil:
			return nil, MarkPermanent(fmt.Errorf("%s holds a user name: %w", Printable(u), ErrOrigin))
		case u.Hostname() == "", u.Scheme != "https" && (u.Scheme != "http" || !tunnelled):
			return nil, MarkPermanent(fmt.Errorf("%q: %w", raw, ErrOrigin))
		}
		t.origins = append(t.origins, Origin(u))
	}
	return &http.Client{Transport: t, CheckRedirect: checkRedirect, Jar: client.Jar, Timeout: client.Timeout}, nil
}

func checkRedirect(req *http.Request, via []*http.Request) error {
	switch {
	case Origin(req.URL) != Origin(via[0].URL):
		return fmt.Errorf("redirected to %s: %w", Printable(req.URL), ErrOrigin)
	case req.Method != via[0].Method:
		// net/http turns a redirected PUT into a GET, whose 200 would pass for success.
		return http.ErrUseLastResponse
	case len(via) > maxRedirects:
		return errors.New("too many redirects")
	}
	return nil
}

type confined struct {
	next    http.RoundTripper
	origins []string
}

func (t *confined) RoundTrip(req *http.Request) (*http.Response, error) {
	if req.URL.User != nil || !slices.Contains(t.origins, Origin(req.URL)) {
		if req.Body != nil {
			_ = req.Body.Close()
		}
		return nil, ErrOrigin
	}
	resp, err := t.next.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	if _, err := buffer(resp); err != nil {
		return nil, err
	}
	resp.Request = req
	return resp, nil
}

// buffered is a response body that has been read into memory.
type buffered struct {
	*bytes.Reader
	data []byte
}

func (buffered) Close() error { return nil }

// buffer reads resp's body within the limit, frees its connection, and leaves
// the body readable.
func buffer(resp *http.Response) ([]byte, error) {
	if b, ok := resp.Body.(buffered); ok {
		return b.data, nil
	}
	body := resp.Body
	defer func() { _ = body.Close() }()
	if resp.ContentLength > MaxBody {
		return nil, ErrTooLarge
	}
	data, err := io.ReadAll(io.LimitReader(body, MaxBody+1))
	if err != nil {
		return nil, err
	}
	if len(data) > MaxBody {
		return nil, ErrTooLarge
	}
	resp.Body = buffered{bytes.NewReader(data), data}
	return data, nil
}

// Response is a response that has been read whole.
type Response struct {
	Status int
	Header http.Header
	Body   []byte
}

// Send sends req with a client from [Confine]. A status of 400 or above is a
// [*StatusError]. No error holds the request's query.
func Send(client *http.Client, req *http.Request) (*Response, error) {
	resp, err := client.Do(req) //nolint:bodyclose // buffer closes it.
	if urlErr, ok := errors.AsType[*url.Error](err); ok {
		err = urlErr.Err
	}
	if fault, ok := errors.AsType[proxyError](err); ok {
		return nil, fault // without the name of a server that may never have seen the request
	}
	var body []byte
	if err == nil {
		body, err = buffer(resp)
	}
	if err != nil {
		return nil, fmt.Errorf("%s %s: %w", req.Method, Printable(req.URL), err)
	}
	if resp.StatusCode >= http.StatusBadRequest {
		return nil, NewStatusError(resp, body)
	}
	return &Response{Status: resp.StatusCode, Header: resp.Header, Body: body}, nil
}
