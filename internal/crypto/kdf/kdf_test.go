package kdf

import (
	"encoding/hex"
	"encoding/json"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
)

// No vector has the XML keys of TS 33.180 F.1.4. The DPCK of F.1.5 is made in the same way:
// a key ID is a parameter of four octets, and a 128-bit key is the end of the output.
func TestDeriveAgainstAnotherImplementation(t *testing.T) {
	var vectors struct{ DPCK []map[string]string }
	if err := json.Unmarshal(reftest.Read(t, "vectors/mikey/key_derivation.json"), &vectors); err != nil || len(vectors.DPCK) == 0 {
		t.Fatalf("%d vectors, %v", len(vectors.DPCK), err)
	}
	for _, v := range vectors.DPCK {
		key, _ := hex.DecodeString(v["dppk"]) // a bad one fails the comparison
		id, _ := hex.DecodeString(v["dppk_id"])
		if got := hex.EncodeToString(Derive(key, 0x53, id)[16:]); got != v["dpck"] {
			t.Errorf("the DPCK is %s, want %s", got, v["dpck"])
		}
	}
}
