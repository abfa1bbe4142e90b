package xcap

import (
	"context"
	"errors"
	"sync"
)

// Cache reads documents on request, and has the server send only those that
// changed since the last time. It is safe for concurrent use.
type Cache struct {
	*Client
	held sync.Map // Document by Selector
}

// Read returns the current version of a document. The caller must not change its bytes.
func (c *Cache) Read(ctx context.Context, s Selector) (Document, error) {
	value, _ := c.held.Load(s)
	held, _ := value.(Document)
	doc, err := c.Get(ctx, s, held)
	if err == nil {
		c.held.Store(s, doc)
	} else if errors.Is(err, ErrNotFound) || errors.Is(err, ErrForbidden) {
		c.Forget(s)
	}
	return doc, err
}

// Forget drops the copy of a document.
func (c *Cache) Forget(s Selector) { c.held.Delete(s) }
