package mcptt

import (
	"context"

	"github.com/mcpttgo/mcptt-go/internal/store"
)

// Store keeps a client's ID and its documents, so that a restart fetches only
// what has changed. It never gets a key or a token. The client versions and
// checks the values itself: a damaged one is reported and fetched again, and
// one of a later release is reported and left alone.
//
// Keys are short, and made of lower-case letters, digits and hyphens. The
// methods are called concurrently, for different keys. A store serves one client at a time.
type Store interface {
	// Get returns an error that wraps fs.ErrNotExist when there is no value.
	Get(ctx context.Context, key string) ([]byte, error)
	// Put replaces a value wholly or not at all.
	Put(ctx context.Context, key string, value []byte) error
	// Delete removes a value, if there is one.
	Delete(ctx context.Context, key string) error
}

// DirStore returns a store with a file for each value in a directory, which is
// made when it is first needed. Only the owner can read the files.
func DirStore(dir string) Store { return store.Dir(dir) }
