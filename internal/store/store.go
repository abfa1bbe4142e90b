// Package store keeps what a client remembers across restarts: its client ID,
// and documents with their ETags. It never holds a key or a token.
//
// A [Store] holds bytes; [Dir] is one in a directory. [Records] puts a version
// and a checksum around each value, so that any Store gets the same treatment of
// damaged values and of those written by a later release.
package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// Store holds values under keys. Keys are short and made of lower-case letters,
// digits and hyphens. The methods are called concurrently, for different keys.
type Store interface {
	// Get returns an error that wraps fs.ErrNotExist when there is no value.
	Get(ctx context.Context, key string) ([]byte, error)
	// Put replaces a value wholly or not at all.
	Put(ctx context.Context, key string, value []byte) error
	// Delete removes a value, if there is one.
	Delete(ctx context.Context, key string) error
}

// Dir is a Store with one file for each key in the directory that it names.
// The directory is made on the first Put; only its owner can read what is made.
type Dir string

// maxFile is a document of 16 MiB, with room for its record's header.
const maxFile = 17 << 20

func (d Dir) path(key string) (string, error) {
	if d == "" {
		return "", errors.New("store: the directory has no name")
	}
	if key == "" || strings.Trim(key, "abcdefghijklmnopqrstuvwxyz0123456789-") != "" {
		return "", fmt.Errorf("store: key %q is not made of lower-case letters, digits and hyphens", key)
	}
	return filepath.Join(string(d), key), nil
}

// Get reads a file. One that is too long to be a record is cut short, and so reads as damaged.
func (d Dir) Get(_ context.Context, key string) ([]byte, error) {
	path, err := d.path(key)
	if err != nil {
		return nil, err
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, maxFile))
}

// Put writes a new file and renames it, so that a crash leaves the old value or the new.
func (d Dir) Put(_ context.Context, key string, value []byte) error {
	path, err := d.path(key)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(string(d), 0o700); err != nil {
		return err
	}
	f, err := os.CreateTemp(string(d), "."+key+".*") // mode 0600
	if err != nil {
		return err
	}
	_, err = f.Write(value)
	if err = errors.Join(err, f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	return nil
}

// Delete removes a file.
func (d Dir) Delete(_ context.Context, key string) error {
	path, err := d.path(key)
	if err != nil {
		return err
	}
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
