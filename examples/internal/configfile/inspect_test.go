package configfile

import (
	"errors"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/kms"
)

const radio = "store_dir = 'state'\n" + minimal + `[kms]
keys_file = 'keys.toml'
[sim]
k_env = 'SIM_K'
op_env = 'SIM_OP'
sqn_file = 'sqn'
`

// contents returns all that is in the folder of a configuration file.
func contents(t *testing.T, path string) map[string]string {
	all := map[string]string{}
	dir := os.DirFS(filepath.Dir(path))
	must(t, fs.WalkDir(dir, ".", func(name string, _ fs.DirEntry, err error) error {
		data, _ := fs.ReadFile(dir, name) // a folder counts as empty
		all[name] = string(data)
		return err
	}))
	return all
}

func transportKey(t *testing.T, id string) kms.SharedKeys {
	key, err := kms.NewSharedKey(id, slices.Repeat([]byte{7}, 32))
	must(t, err)
	return kms.SharedKeys{TrK: key}
}

func TestInspectChangesNoneOfTheRadiosFiles(t *testing.T) {
	path := folder(t, radio)
	before := contents(t, path)
	load(t, path)
	cfg, err := Inspect(path, secrets, slog.Default())
	must(t, err)
	if cfg.Store != nil {
		t.Error("there is a store")
	}
	_, err = cfg.SIP.SIM.Authenticate(t.Context(), challenge)
	must(t, err)
	cfg.KMS.OnNewKeys(transportKey(t, "tk.2"))
	after := contents(t, path)
	delete(after, "keys.toml.new")
	if !maps.Equal(before, after) {
		t.Errorf("the files have changed, and are %v", slices.Sorted(maps.Keys(after)))
	}
}

func TestKeysGivenToAVisitorReachTheRadio(t *testing.T) {
	path := folder(t, radio)
	keysPath := filepath.Join(filepath.Dir(path), "keys.toml")
	visit := func(id string) {
		cfg, err := Inspect(path, secrets, slog.Default())
		must(t, err)
		cfg.KMS.OnNewKeys(transportKey(t, id))
	}
	visit("tk.2")
	visit("tk.3")
	cfg := load(t, path)
	if got := cfg.KMS.Keys.TrK.ID(); got != "tk.3" {
		t.Errorf("after two visits the radio has %s", got)
	}
	cfg.KMS.OnNewKeys(transportKey(t, "tk.4"))
	if _, err := os.Stat(keysPath + ".new"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the keys that were replaced are still there: %v", err)
	}

	visit("tk.5")
	must(t, saveKeys(keysPath, transportKey(t, "from the operator"), keyIDs{}))
	var log strings.Builder
	cfg, err := Load(path, secrets, slog.New(slog.NewTextHandler(&log, nil)))
	must(t, err)
	if got := cfg.KMS.Keys.TrK.ID(); got != "from the operator" || !strings.Contains(log.String(), "keys.toml.new is not used") {
		t.Errorf("the radio has %s, and was told %q", got, &log)
	}
}
