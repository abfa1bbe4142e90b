package main

import (
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/examples/internal/configfile"
	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// keysOf returns the keys of a table of the file, and of those within it.
func keysOf(table reflect.Type, prefix string) (keys []string) {
	for field := range table.Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("toml"), ",")
		inner := field.Type
		if inner.Kind() == reflect.Pointer {
			inner = inner.Elem()
		}
		if inner.Kind() == reflect.Struct {
			keys = append(keys, keysOf(inner, prefix+name+".")...)
		} else {
			keys = append(keys, prefix+name)
		}
	}
	return keys
}

func TestAdviceNamesRealKeysAndTheirCost(t *testing.T) {
	keys := keysOf(reflect.TypeFor[configfile.File](), "")
	advised := map[string]remedy{}
	for _, r := range remedies {
		advised[r.key] = r
		if !slices.Contains(keys, r.key) {
			t.Errorf("the file has no key %s", r.key)
		}
		if !strings.HasPrefix(r.option, "TLS.") && !r.valueIn(mcptt.Config{}).IsValid() {
			t.Errorf("mcptt.Config has no %s", r.option)
		}
	}
	for _, key := range keys {
		weakens := strings.HasPrefix(key, "insecure.") || strings.Contains(key, ".allow_")
		if weakens && advised[key].givesUp == "" {
			t.Errorf("the doctor does not say what %s gives up", key)
		}
	}
	for _, habit := range slices.Sorted(maps.Keys(pins)) {
		if !slices.Contains(mcptttest.Habits(), mcptttest.Habit(habit)) || !slices.Contains(keys, pins[habit]) {
			t.Errorf("there is no habit %s, or no key %s", habit, pins[habit])
		}
	}
}

func TestKeysMayBeLostOnlyOverUDP(t *testing.T) {
	for transport, want := range map[mcptt.Transport]bool{mcptt.TransportUDP: true, mcptt.TransportTCP: false} {
		cfg := mcptt.Config{SIP: mcptt.SIPConfig{Proxies: []mcptt.Proxy{{Transport: transport}}}}
		if _, keys := diagnose(&stepError{stepGroups, gm.ErrNoKey}, cfg); slices.Contains(keys, "sip.proxies") != want {
			t.Errorf("over %s the advice is %q", transport, keys)
		}
	}
}
