package configfile

import (
	"encoding/hex"

	"github.com/pelletier/go-toml/v2"

	"github.com/mcpttgo/mcptt-go/kms"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// keysFile holds the keys that a device shares with its key management server.
// That server replaces them, so they cannot come from the environment.
type keysFile struct {
	TrK storedKey `toml:"trk,omitempty"`
	InK storedKey `toml:"ink,omitempty"`
}

type storedKey struct {
	ID  string `toml:"id"`
	Hex string `toml:"hex"`
}

func (l *loader) kms(f KMS) mcptt.KMSConfig {
	cfg := mcptt.KMSConfig{URI: f.URI}
	if f.KeysFile == "" {
		return cfg
	}
	path := l.resolve(f.KeysFile)
	text, err := readText(path)
	if err != nil {
		l.check("kms.keys_file", err)
		return cfg
	}
	var stored keysFile
	s := newSource(path, text)
	if decode(s, &stored); s.err() == nil && stored == (keysFile{}) {
		s.fail("trk", "give this, ink or both")
	}
	cfg.Keys = kms.SharedKeys{TrK: stored.TrK.open(s, "trk"), InK: stored.InK.open(s, "ink")}
	l.check("kms.keys_file", s.err())
	cfg.OnNewKeys = func(keys kms.SharedKeys) {
		if err := saveKeys(path, keys); err != nil {
			l.logger.Error("cannot save the new transport keys, which the next run needs", "error", err)
		}
	}
	return cfg
}

func (k storedKey) open(s *source, table string) kms.SharedKey {
	if k == (storedKey{}) {
		return kms.SharedKey{}
	}
	secret, err := hex.DecodeString(k.Hex)
	if err != nil || len(secret) != 32 {
		s.fail(table+".hex", "must be 64 hexadecimal digits")
		return kms.SharedKey{}
	}
	key, err := kms.NewSharedKey(k.ID, secret)
	if err != nil {
		s.fail(table+".id", "%w", err)
	}
	return key
}

func saveKeys(path string, keys kms.SharedKeys) error {
	store := func(k kms.SharedKey) storedKey { return storedKey{k.ID(), hex.EncodeToString(k.Secret())} }
	text, err := toml.Marshal(keysFile{store(keys.TrK), store(keys.InK)})
	if err != nil {
		return err
	}
	return Replace(path, text)
}
