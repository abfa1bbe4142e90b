package milenage_test

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strconv"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/crypto/milenage"
	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
)

func TestVectors(t *testing.T) {
	var sets []struct {
		Set                                                             int
		K, RAND, SQN, AMF, OP, OPc, MACA, MACS, RES, CK, IK, AK, AKStar string
	}
	if err := json.Unmarshal(reftest.Read(t, "vectors/milenage-ts35208.json"), &sets); err != nil || len(sets) == 0 {
		t.Fatalf("%d sets, %v", len(sets), err)
	}
	block := func(s string) [16]byte {
		b, _ := hex.DecodeString(s)
		return [16]byte(b)
	}
	number := func(s string) uint64 {
		n, _ := strconv.ParseUint(s, 16, 48)
		return n
	}
	for _, v := range sets {
		rand, sqn, amf := block(v.RAND), number(v.SQN), uint16(number(v.AMF))
		opc := milenage.OPc(block(v.K), block(v.OP))
		s := milenage.New(block(v.K), opc)
		macA, macS := s.MACs(rand, sqn, amf)
		res, ck, ik := s.Keys(rand)
		ak, akStar := s.Masks(rand)
		got := fmt.Sprintf("%x %x %x %x %x %x %012x %012x %x", opc, macA, macS, res, ck, ik, ak, akStar, s.AUTN(rand, sqn, amf))
		want := fmt.Sprintf("%s %s %s %s %s %s %s %s %012x%s%s", v.OPc, v.MACA, v.MACS, v.RES, v.CK, v.IK, v.AK, v.AKStar,
			sqn^number(v.AK), v.AMF, v.MACA)
		if got != want {
			t.Errorf("set %d:\n got %s\nwant %s", v.Set, got, want)
		}

		auts := s.AUTS(rand, sqn)
		_, resync := s.MACs(rand, sqn, 0)
		if got, want := fmt.Sprintf("%x", auts), fmt.Sprintf("%012x%x", sqn^number(v.AKStar), resync); got != want {
			t.Errorf("set %d: AUTS %s, want %s", v.Set, got, want)
		}
		if opened, ok := s.OpenAUTS(rand, auts); !ok || opened != sqn {
			t.Errorf("set %d: AUTS opens to %x, %v", v.Set, opened, ok)
		}
		auts[0] ^= 1
		if _, ok := s.OpenAUTS(rand, auts); ok {
			t.Errorf("set %d: a changed AUTS opens", v.Set)
		}
	}
}
