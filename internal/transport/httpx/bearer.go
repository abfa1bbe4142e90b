package httpx

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"

	"golang.org/x/oauth2"
)

// Request is an HTTP request that can be sent more than once.
type Request struct {
	Method string // GET if empty
	URL    string
	Header http.Header
	Body   []byte
}

// Bearer sends requests with the user's access token (TS 24.482 A.2.1.2). It is
// safe for concurrent use.
type Bearer struct {
	client *http.Client
	tokens oauth2.TokenSource
}

// NewBearer returns a sender for the origins of the given URLs; see [Confine].
// With nil tokens its requests carry none, as before sign-in.
func NewBearer(client *http.Client, tokens oauth2.TokenSource, urls ...string) (*Bearer, error) {
	client, err := Confine(client, urls...)
	if err != nil {
		return nil, err
	}
	return &Bearer{client: client, tokens: tokens}, nil
}

// Do sends r and returns a 2xx or 304 response. Any other is a [*StatusError].
//
// After a 401, a token source with the method Invalidate(*oauth2.Token), such as
// an idm.Session, is told, and the request is sent once more with a new token.
func (b *Bearer) Do(ctx context.Context, r Request) (*Response, error) {
	resp, token, err := b.send(ctx, r)
	if refusal, ok := errors.AsType[*StatusError](err); ok && token != nil && refusal.Status == http.StatusUnauthorized {
		if source, ok := b.tokens.(interface{ Invalidate(*oauth2.Token) }); ok {
			source.Invalidate(token)
			resp, _, err = b.send(ctx, r)
		}
	}
	return resp, err
}

// send makes one attempt, and returns the token that the server was shown.
func (b *Bearer) send(ctx context.Context, r Request) (*Response, *oauth2.Token, error) {
	req, err := http.NewRequestWithContext(ctx, r.Method, r.URL, bytes.NewReader(r.Body))
	if err != nil {
		return nil, nil, err
	}
	maps.Copy(req.Header, r.Header)
	var token *oauth2.Token
	if b.tokens != nil {
		if token, err = Token(ctx, b.tokens); err != nil {
			return nil, nil, fmt.Errorf("get access token: %w", err)
		}
		req.Header.Set("Authorization", "Bearer "+token.AccessToken)
	}
	resp, err := Send(b.client, req)
	if err == nil && resp.Status >= http.StatusMultipleChoices && resp.Status != http.StatusNotModified {
		return nil, token, NewStatusError(&http.Response{StatusCode: resp.Status, Header: resp.Header, Request: req}, resp.Body)
	}
	return resp, token, err
}

// Token asks source for a token, and gives up when ctx ends. A source with the
// method TokenContext, such as an idm.Session, is cancelled; any other is left
// to finish, since oauth2.TokenSource has no way to stop it.
func Token(ctx context.Context, source oauth2.TokenSource) (*oauth2.Token, error) {
	token, err := ask(ctx, source)
	if err != nil {
		return nil, err
	}
	if token == nil || token.AccessToken == "" {
		return nil, errors.New("the token source returned no access token")
	}
	return token, nil
}

func ask(ctx context.Context, source oauth2.TokenSource) (*oauth2.Token, error) {
	if s, ok := source.(interface {
		TokenContext(context.Context) (*oauth2.Token, error)
	}); ok {
		return s.TokenContext(ctx)
	}
	var token *oauth2.Token
	done := make(chan error, 1)
	go func() {
		var err error
		token, err = source.Token()
		done <- err
	}()
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case err := <-done:
		return token, err
	}
}
