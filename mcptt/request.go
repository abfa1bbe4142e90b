package mcptt

import (
	"errors"
	"fmt"

	"github.com/mcpttgo/mcptt-go/internal/client/link"
)

// get reads from the parts, or returns the zero value while there are none.
func get[T any](c *Client, read func(*parts) T) (value T) {
	if p := c.signedIn(); p != nil {
		value = read(p)
	}
	return value
}

// ask runs a request on a ready client, and names its error.
func ask[T any](c *Client, step Step, request func(*parts, *link.Link) (T, error)) (value T, err error) {
	c.mu.Lock()
	p, l, state := c.parts, c.link, c.stateNow()
	c.mu.Unlock()
	switch {
	case c.ctx.Err() != nil:
		return value, failed(step, ErrClosed)
	case state != StateReady:
		return value, failed(step, ErrNotReady)
	}
	answer, err := request(p, l)
	switch {
	case err == nil:
		return answer, nil
	case c.ctx.Err() != nil:
		err = ErrClosed
	case l.Err() != nil && errors.Is(err, l.Err()) && !errors.Is(err, ErrNotReady):
		err = fmt.Errorf("%w: %w", ErrNotReady, err)
	case smellsOfRestart(err), c.callsForAnotherProxy(err):
		c.doubt()
	}
	return value, failed(step, err)
}

// do is ask for a request without a result.
func (c *Client) do(step Step, request func(*parts, *link.Link) error) error {
	_, err := ask(c, step, func(p *parts, l *link.Link) (struct{}, error) { return struct{}{}, request(p, l) })
	return err
}

func each[S, T any](convert func(S) T) func([]S) []T {
	return func(in []S) []T {
		out := make([]T, len(in))
		for i, s := range in {
			out[i] = convert(s)
		}
		return out
	}
}
