package sakke

import (
	"crypto/rand"
	"encoding/binary"
	"math"
	"math/big"
	"testing"
	"time"
)

var expBase, expPower = must(rand.Int(rand.Reader, bigP)), new(big.Int).Sub(bigP, big.NewInt(2))

func bigExp() { new(big.Int).Exp(expBase, expPower, bigP) }

// measure reports, beside the mean, the fastest run of op in milliseconds and as
// a multiple of the fastest big.Int.Exp with 1024-bit operands. The two take
// turns, so that a busy machine or a changing clock rate treats both alike.
func measure(b *testing.B, op func()) {
	for range burstUses {
		op()
	}
	b.ReportAllocs()
	best, unit := time.Duration(math.MaxInt64), time.Duration(math.MaxInt64)
	for b.Loop() {
		best = min(best, timed(op))
		b.StopTimer()
		unit = min(unit, timed(bigExp))
		b.StartTimer()
	}
	b.ReportMetric(best.Seconds()*1000, "best-ms")
	b.ReportMetric(unit.Seconds()*1000, "Exp-ms")
	b.ReportMetric(float64(best)/float64(unit), "Exps")
}

var benchID = orderBytes[:32]

func benchmarkDecapsulate(b *testing.B, tables func(*ReceiverKey) *receiverTables) {
	master := GenerateMasterKey()
	key, data := receiver(master, benchID), encapsulate(master.Public(), benchID, SSV{1})
	measure(b, func() { must(key.decapsulate(data, func() *receiverTables { return tables(key) })) })
}

// BenchmarkDecapsulate is a message in the middle of a burst.
func BenchmarkDecapsulate(b *testing.B) {
	benchmarkDecapsulate(b, func(k *ReceiverKey) *receiverTables { return k.tables.get(k.buildTables) })
}

// BenchmarkDecapsulateCold is a message on its own.
func BenchmarkDecapsulateCold(b *testing.B) {
	benchmarkDecapsulate(b, func(*ReceiverKey) *receiverTables { return nil })
}

// BenchmarkDecapsulateBuild is the message that builds the tables.
func BenchmarkDecapsulateBuild(b *testing.B) { benchmarkDecapsulate(b, (*ReceiverKey).buildTables) }

// BenchmarkEncapsulate has a new recipient each time.
func BenchmarkEncapsulate(b *testing.B) {
	kms, id := GenerateMasterKey().Public(), [32]byte(benchID)
	measure(b, func() {
		binary.BigEndian.PutUint64(id[8:], binary.BigEndian.Uint64(id[8:])+1)
		if _, _, err := kms.Encapsulate(id[:], &SSV{1}); err != nil {
			b.Fatal(err)
		}
	})
}

// BenchmarkEncapsulateCold includes checking a KMS's key and building its comb.
func BenchmarkEncapsulateCold(b *testing.B) {
	measure(b, func() {
		publicKeys.Clear()
		encapsulate(must(ParsePublicKey(rfcZ)), benchID, SSV{1})
	})
}

func benchmarkValidate(b *testing.B, before func(*PublicKey)) {
	master := GenerateMasterKey()
	rsk := must(master.Issue(benchID))
	measure(b, func() {
		before(master.Public())
		if _, _, err := NewReceiverKey(master.Public(), rsk, benchID); err != nil {
			b.Fatal(err)
		}
	})
}

// BenchmarkValidate is one of many clients that start in a process.
func BenchmarkValidate(b *testing.B) { benchmarkValidate(b, func(*PublicKey) {}) }

// BenchmarkValidateCold is the only client.
func BenchmarkValidateCold(b *testing.B) {
	benchmarkValidate(b, func(k *PublicKey) {
		fixedBase.lines, k.point.lines = burstCache[lineTable]{}, burstCache[lineTable]{}
	})
}

func BenchmarkIssue(b *testing.B) {
	master := GenerateMasterKey()
	measure(b, func() { must(master.Issue(benchID)) })
}
