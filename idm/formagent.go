package idm

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"

	"github.com/mcpttgo/mcptt-go/internal/httpx"
)

// maxSteps bounds the pages and redirects of one sign-in.
const maxSteps = 20

// formAgent is as much of a browser as one password sign-in needs.
type formAgent struct {
	username, password         string
	sentUsername, sentPassword bool
}

// step is the next request: a POST if it has fields, or else a GET.
type step struct {
	url    *url.URL
	fields url.Values
}

// run follows redirects and submits forms until the server redirects to the
// client. p.client refuses every origin but the IdM server's own.
func (a *formAgent) run(ctx context.Context, p *provider, request string) (string, error) {
	client := *p.client
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	client.Jar, _ = cookiejar.New(nil) // It never fails.

	start, err := url.Parse(request)
	if err != nil {
		return "", err
	}
	at := step{url: start}
	if p.config.UsePOST {
		at.fields, at.url.RawQuery = start.Query(), ""
	}
	for range maxSteps {
		resp, err := at.send(ctx, &client)
		if err != nil {
			return "", a.explain(err)
		}
		if at, err = a.after(at, resp); err != nil {
			return "", err
		}
		if sameEndpoint(at.url.String(), p.config.RedirectURL) {
			return at.url.String(), nil
		}
	}
	return "", fmt.Errorf("no authorization code after %d pages and redirects", maxSteps)
}

func (s step) send(ctx context.Context, client *http.Client) (*httpx.Response, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, s.url.String(), strings.NewReader(s.fields.Encode()))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Accept", "text/html, */*;q=0.1")
	if s.fields != nil {
		req.Method = http.MethodPost
		req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		req.Header.Set("Origin", s.url.Scheme+"://"+s.url.Host) // Defences against forgery look for it.
	}
	return httpx.Send(client, req)
}

// explain says what a failed request means at this point of the sign-in.
func (a *formAgent) explain(err error) error {
	if errors.Is(err, httpx.ErrOrigin) {
		// Not permanent: a server under maintenance may redirect to a status page.
		return fmt.Errorf("the login leads away from the IdM server: %w", err)
	}
	if e, ok := errors.AsType[*httpx.StatusError](err); ok && a.sentPassword && refused(e) {
		f := mainForm(readForms(e.Body()))
		if e.Status == http.StatusUnauthorized || e.Status == http.StatusForbidden || f != nil && len(f.passwords) == 1 {
			return fmt.Errorf("%w (%w)", ErrCredentials, err)
		}
	}
	return err
}

// after returns the step that resp, the answer to at, calls for.
func (a *formAgent) after(at step, resp *httpx.Response) (step, error) {
	var target string
	var fields url.Values
	switch resp.Status {
	case http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		target, fields = resp.Header.Get("Location"), at.fields
	case http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther:
		target = resp.Header.Get("Location")
	default:
		f := mainForm(readForms(resp.Body))
		if f == nil {
			return step{}, fmt.Errorf("the page at %s has no login form", httpx.Printable(at.url))
		}
		if err := a.fill(f); err != nil {
			return step{}, err
		}
		// Always by POST (TS 24.482 6.2.1), which keeps the password out of URLs.
		target, fields = f.action, f.values
	}
	next, err := at.url.Parse(target)
	if err != nil {
		return step{}, fmt.Errorf("%s leads to a malformed URL", httpx.Printable(at.url)) // err may quote a code
	}
	return step{next, fields}, nil
}

// fill enters the credentials, each at most once: a server that asks again has
// refused them, and a second try could lock the account.
func (a *formAgent) fill(f *form) error {
	wantsUsername, wantsPassword := f.username != "", len(f.passwords) > 0
	switch {
	case len(f.passwords) > 1:
		return fmt.Errorf("%w: a new password", ErrInteraction)
	case wantsPassword && a.sentPassword:
		return ErrCredentials
	case wantsUsername && a.sentPassword:
		return fmt.Errorf("%w: the field %.64q", ErrInteraction, f.username)
	case wantsUsername && !wantsPassword && a.sentUsername:
		return ErrCredentials
	}
	if wantsUsername {
		f.values.Set(f.username, a.username)
		a.sentUsername = true
	}
	if wantsPassword {
		f.values.Set(f.passwords[0], a.password)
		a.sentPassword = true
	}
	return nil
}
