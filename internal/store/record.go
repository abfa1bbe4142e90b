package store

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"strconv"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// A record is three lines and a body:
//
//	mcptt-go record 1
//	SHA-256 of all that follows, in hexadecimal
//	"the ETag, quoted as in Go"
//	the body
//
// Every later version keeps the form of the first line.
const (
	magic   = "mcptt-go record "
	version = 1
)

var (
	// ErrDamaged reports a value that is not a whole record. It may be replaced.
	ErrDamaged = errors.New("the stored record is damaged")
	// ErrNewer reports a record of a later release. It is never replaced or deleted.
	ErrNewer = errors.New("the stored record has a newer format than this release reads")
)

// Record is a stored value.
type Record struct {
	ETag string
	Body []byte
}

func (r Record) encode() []byte {
	content := append([]byte(strconv.Quote(r.ETag)+"\n"), r.Body...)
	return append(fmt.Appendf(nil, "%s%d\n%x\n", magic, version, sha256.Sum256(content)), content...)
}

func decode(data []byte) (Record, error) {
	newline := []byte("\n")
	first, data, _ := bytes.Cut(data, newline)
	number, ok := bytes.CutPrefix(first, []byte(magic))
	v, err := strconv.ParseUint(string(number), 10, 32)
	if !ok || err != nil || v < version {
		return Record{}, fmt.Errorf("%w: it has no header", ErrDamaged)
	}
	if v > version {
		return Record{}, fmt.Errorf("%w: version %d", ErrNewer, v)
	}
	sum, content, _ := bytes.Cut(data, newline)
	quoted, body, _ := bytes.Cut(content, newline)
	etag, err := strconv.Unquote(string(quoted))
	if err != nil || string(sum) != fmt.Sprintf("%x", sha256.Sum256(content)) {
		return Record{}, fmt.Errorf("%w: its checksum does not match", ErrDamaged)
	}
	return Record{etag, body}, nil
}

// Records keeps records in a Store. A store only saves work, so its faults are
// reported and stop nothing. The zero value remembers nothing.
type Records struct {
	Store Store
	// Report, if set, is told of each fault. It may be called concurrently.
	Report func(error)
}

func (r Records) report(verb, key string, err error) {
	if err != nil && r.Report != nil && !errors.Is(err, fs.ErrNotExist) {
		r.Report(fmt.Errorf("store: %s %s: %w", verb, key, err))
	}
}

func (r Records) get(ctx context.Context, key string) (Record, error) {
	if r.Store == nil {
		return Record{}, fs.ErrNotExist
	}
	data, err := r.Store.Get(ctx, key)
	if err != nil {
		return Record{}, err
	}
	return decode(data)
}

// replaceable reports whether what gave err on reading is known not to be a later release's.
func replaceable(err error) bool {
	return err == nil || errors.Is(err, fs.ErrNotExist) || errors.Is(err, ErrDamaged)
}

// Load returns a record, if there is a usable one.
func (r Records) Load(ctx context.Context, key string) (Record, bool) {
	record, err := r.get(ctx, key)
	r.report("reading", key, err)
	return record, err == nil
}

// Save writes a record.
func (r Records) Save(ctx context.Context, key string, record Record) {
	r.change(ctx, "writing", key, func() error { return r.Store.Put(ctx, key, record.encode()) })
}

// Delete removes a record.
func (r Records) Delete(ctx context.Context, key string) {
	r.change(ctx, "deleting", key, func() error { return r.Store.Delete(ctx, key) })
}

func (r Records) change(ctx context.Context, verb, key string, do func() error) {
	if r.Store == nil {
		return
	}
	_, err := r.get(ctx, key)
	if replaceable(err) {
		err = do()
	}
	r.report(verb, key, err)
}

// ClientID returns the stored client ID, or makes and stores one (TS 24.379 4.10).
// It fails when there may be an ID that it cannot read, such as a later
// release's: with another ID, the server would count the device twice.
func (r Records) ClientID(ctx context.Context) (mcid.Client, error) {
	const key = "client-id"
	record, err := r.get(ctx, key)
	if err == nil {
		id := mcid.Client(record.Body)
		if id.Validate() == nil {
			return id, nil
		}
		err = fmt.Errorf("%w: it holds no client ID", ErrDamaged)
	}
	if !replaceable(err) {
		return "", fmt.Errorf("store: reading %s: %w", key, err)
	}
	r.report("reading", key, err)
	id := mcid.NewClient()
	r.Save(ctx, key, Record{Body: []byte(id)})
	return id, nil
}
