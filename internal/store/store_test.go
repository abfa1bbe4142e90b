package store

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"
)

func newRecords(t *testing.T) (_ Records, dir string, reports *[]error) {
	dir, reports = filepath.Join(t.TempDir(), "state"), new([]error)
	return Records{Store: Dir(dir), Report: func(err error) { *reports = append(*reports, err) }}, dir, reports
}

func put(t *testing.T, s Store, key string, value []byte) {
	t.Helper()
	if err := s.Put(t.Context(), key, value); err != nil {
		t.Error(err)
	}
}

func TestFormatOfVersion1(t *testing.T) {
	// The checksum is from sha256sum.
	const want = "mcptt-go record 1\ndc0bf744b0722c1e6e152beb69d6d014347e2aa7d94673e16ee1e8df6fcc9092\n\"e1\"\n<a/>"
	if got := (Record{"e1", []byte("<a/>")}).encode(); string(got) != want {
		t.Errorf("got %q", got)
	}
}

func TestSaveLoadDelete(t *testing.T) {
	r, _, reports := newRecords(t)
	want := Record{"odd\n\"tag\"", []byte("one\ntwo\x00")}
	r.Save(t.Context(), "a", want)
	if got, ok := r.Load(t.Context(), "a"); !ok || got.ETag != want.ETag || !bytes.Equal(got.Body, want.Body) {
		t.Errorf("got %q", got)
	}
	r.Delete(t.Context(), "a")
	r.Delete(t.Context(), "a")
	if _, ok := r.Load(t.Context(), "a"); ok || len(*reports) > 0 {
		t.Errorf("after Delete: found %v, reports %v", ok, *reports)
	}
}

func TestEveryDamageIsFound(t *testing.T) {
	whole := Record{"e1", []byte("<a/>")}.encode()
	for i := range whole {
		flipped := bytes.Clone(whole)
		flipped[i] ^= 1
		for _, data := range [][]byte{whole[:i], flipped} {
			if _, err := decode(data); !errors.Is(err, ErrDamaged) {
				t.Errorf("%q: got %v", data, err)
			}
		}
	}
}

func TestClientID(t *testing.T) {
	r, dir, reports := newRecords(t)
	first, err := r.ClientID(t.Context())
	if again, _ := r.ClientID(t.Context()); err != nil || again != first {
		t.Fatalf("got %q, %v, then %q", first, err, again)
	}

	put(t, r.Store, "client-id", []byte("rubbish"))
	second, err := r.ClientID(t.Context())
	if again, _ := r.ClientID(t.Context()); err != nil || second == first || again != second || len(*reports) != 1 || !errors.Is((*reports)[0], ErrDamaged) {
		t.Fatalf("after damage: got %q, %v, then %q, with reports %v", second, err, again, *reports)
	}

	const newer = "mcptt-go record 2\nwho knows"
	put(t, r.Store, "client-id", []byte(newer))
	_, err = r.ClientID(t.Context())
	r.Save(t.Context(), "client-id", Record{})
	r.Delete(t.Context(), "client-id")
	if left, _ := os.ReadFile(filepath.Join(dir, "client-id")); !errors.Is(err, ErrNewer) || string(left) != newer {
		t.Errorf("with a newer record: got %v, and the file holds %q", err, left)
	}

	if id, err := (Records{}).ClientID(t.Context()); err != nil || id.Validate() != nil {
		t.Errorf("without a store: got %q, %v", id, err)
	}
}

func TestReadersNeverSeeHalfAValue(t *testing.T) {
	d := Dir(t.TempDir())
	values := [][]byte{bytes.Repeat([]byte("a"), 1<<16), bytes.Repeat([]byte("b"), 1<<17)}
	put(t, d, "k", values[0])
	var wg sync.WaitGroup
	wg.Go(func() {
		for i := range 20 {
			put(t, d, "k", values[i%2])
		}
	})
	for range 200 {
		if got, err := d.Get(t.Context(), "k"); !bytes.Equal(got, values[0]) && !bytes.Equal(got, values[1]) {
			t.Errorf("got %d bytes, %v", len(got), err)
		}
	}
	wg.Wait()
	if files, _ := os.ReadDir(string(d)); len(files) != 1 {
		t.Errorf("got files %v", files)
	}
}

func TestSecurity(t *testing.T) {
	t.Run("owner-only", func(t *testing.T) {
		if runtime.GOOS == "windows" {
			t.Skip("Windows has no permission bits")
		}
		r, dir, _ := newRecords(t)
		r.Save(t.Context(), "a", Record{})
		for path, want := range map[string]fs.FileMode{dir: 0o700, filepath.Join(dir, "a"): 0o600} {
			if info, err := os.Stat(path); err != nil || info.Mode().Perm() != want {
				t.Errorf("%s: got %v, %v", path, info, err)
			}
		}
	})
	t.Run("keys-stay-in-the-directory", func(t *testing.T) {
		r, _, _ := newRecords(t)
		for _, key := range []string{"", "../a", "a/../../b", `a\b`, "."} {
			if r.Store.Put(t.Context(), key, nil) == nil {
				t.Errorf("%q was accepted", key)
			}
		}
	})
}

func FuzzDecode(f *testing.F) {
	f.Add(Record{"e1", []byte("<a/>")}.encode())
	f.Add([]byte("mcptt-go record 2\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := decode(data)
		if err == nil && !bytes.HasSuffix(data, r.Body) || err != nil && !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrNewer) {
			t.Errorf("got %q, %v", r, err)
		}
	})
}
