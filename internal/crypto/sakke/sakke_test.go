package sakke

import (
	"bytes"
	"crypto/rand"
	"math/big"
	"runtime"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
	"weak"
)

func receiver(master *MasterKey, id []byte) *ReceiverKey {
	key, index, err := NewReceiverKey(master.Public(), must(master.Issue(id)), []byte("another"), id)
	if err != nil || index != 1 {
		panic(err)
	}
	return key
}

func encapsulate(kms *PublicKey, id []byte, ssv SSV) []byte {
	data, _, err := kms.Encapsulate(id, &ssv)
	return must(data[:], err)
}

// bigPoint is the textbook group law on math/big. Nil is the neutral point.
type bigPoint struct{ x, y *big.Int }

var (
	bigQ = new(big.Int).SetBytes(orderBytes[:])
	bigP = new(big.Int).Sub(new(big.Int).Lsh(bigQ, 2), big.NewInt(1))
)

func toBig(b []byte) *bigPoint {
	return &bigPoint{new(big.Int).SetBytes(b[1:129]), new(big.Int).SetBytes(b[129:PointSize])}
}

func (a *bigPoint) bytes() []byte {
	return slices.Concat([]byte{4}, a.x.FillBytes(make([]byte, 128)), a.y.FillBytes(make([]byte, 128)))
}

func (a *bigPoint) plus(b *bigPoint) *bigPoint {
	switch {
	case a == nil:
		return b
	case b == nil:
		return a
	}
	rise, run := new(big.Int).Sub(b.y, a.y), new(big.Int).Sub(b.x, a.x)
	if run.Sign() == 0 {
		if rise.Sign() != 0 || a.y.Sign() == 0 {
			return nil
		}
		rise.Mul(a.x, a.x).Sub(rise, big.NewInt(1)).Mul(rise, big.NewInt(3))
		run.Lsh(a.y, 1)
	}
	slope := rise.Mul(rise, run.ModInverse(run, bigP)).Mod(rise, bigP)
	x, y := new(big.Int).Mul(slope, slope), new(big.Int)
	x.Sub(x, a.x).Sub(x, b.x).Mod(x, bigP)
	y.Sub(a.x, x).Mul(y, slope).Sub(y, a.y).Mod(y, bigP)
	return &bigPoint{x, y}
}

func (a *bigPoint) times(n *big.Int) (sum *bigPoint) {
	for i := n.BitLen() - 1; i >= 0; i-- {
		if sum = sum.plus(sum); n.Bit(i) == 1 {
			sum = sum.plus(a)
		}
	}
	return sum
}

// smallOrder returns the points of order 4, 2 and 4.
var smallOrder = sync.OnceValue(func() []*bigPoint {
	for x := big.NewInt(2); ; x.Add(x, big.NewInt(1)) {
		y := new(big.Int).Mul(x, x)
		if y.ModSqrt(y.Sub(y, big.NewInt(3)).Mul(y, x), bigP) == nil {
			continue
		}
		if t := (&bigPoint{x, y}).times(bigQ); t.plus(t) != nil {
			return []*bigPoint{t, t.plus(t), t.plus(t).plus(t)}
		}
	}
})

func TestCombs(t *testing.T) {
	base := basePoint.bytes()
	one := big.NewInt(1)
	for _, n := range []*big.Int{
		one, big.NewInt(2), new(big.Int).Sub(bigQ, one), new(big.Int).Sub(bigQ, big.NewInt(2)),
		new(big.Int).Lsh(one, 1021), must(rand.Int(rand.Reader, bigQ)), must(rand.Int(rand.Reader, bigQ)),
	} {
		var s scalar
		n.FillBytes(s[:])
		same(t, "multiple", baseMultiple(&s), toBig(base[:]).times(n).bytes())
		g := gaussian{unity().re, pairingBase}
		got, want := pairingPower(&s), g.power(s[:])
		if got.affine() != want.affine() {
			t.Errorf("g^%x is wrong", n)
		}
	}
	if zero := sum(term{baseComb(), new(scalar).digits()}); zero.affine() != (affine{}) {
		t.Error("[0]P is not neutral")
	}
}

func TestReduce(t *testing.T) {
	top := new(big.Int).Lsh(big.NewInt(1), 1024)
	for multiple := range int64(8) {
		for offset := int64(-1); offset <= 1; offset++ {
			n := new(big.Int).Mul(bigQ, big.NewInt(multiple))
			n.Add(n, big.NewInt(offset)).Mod(n, top)
			var s scalar
			n.FillBytes(s[:])
			s.reduce()
			same(t, "remainder", s[:], n.Mod(n, bigQ).FillBytes(make([]byte, len(s))))
		}
	}
}

func TestPairingOfBasePoint(t *testing.T) {
	for _, v := range []gaussian{pair(&basePoint, &basePoint), newLineTable(&basePoint).pair(&basePoint)} {
		if v.affine() != pairingBase {
			t.Error("<P, P> is not g")
		}
	}
}

func TestKeysMustHaveOrderQ(t *testing.T) {
	master := must(NewMasterKey(rfcSecret))
	point := toBig(rfcRSK)
	for range 8 {
		if _, err := parseKey(point.bytes()); err != nil {
			t.Errorf("%x: %v", point.bytes(), err)
		}
		for _, small := range smallOrder() {
			if _, err := ParsePublicKey(point.plus(small).bytes()); err == nil {
				t.Errorf("accepted %x as Z", point.plus(small).bytes())
			}
		}
		point = point.plus(toBig(rfcZ))
	}
	for _, small := range smallOrder() {
		if _, err := ParsePublicKey(small.bytes()); err == nil {
			t.Error("accepted a point of small order as Z")
		}
		if _, _, err := NewReceiverKey(master.Public(), toBig(rfcRSK).plus(small).bytes(), rfcID); err == nil {
			t.Error("accepted an RSK with a component of small order")
		}
	}
}

func TestBadData(t *testing.T) {
	key, r := receiver(must(NewMasterKey(rfcSecret)), rfcID), toBig(rfcR)
	withHint := func(p *bigPoint) []byte { return append(p.bytes(), rfcHint...) }
	bad := [][]byte{
		nil, rfcR[:100], rfcR, append(withHint(r), 0),
		slices.Concat([]byte{2}, rfcR[1:], rfcHint),
		slices.Concat(rfcR, rfcSSV),
		withHint(&bigPoint{r.x, new(big.Int).Sub(bigP, r.y)}),
		withHint(&bigPoint{r.x, r.x}),
		withHint(&bigPoint{new(big.Int).Add(r.x, bigP), r.y}),
		encapsulate(key.kms, []byte("another"), SSV{}),
	}
	for _, small := range smallOrder() {
		bad = append(bad, withHint(small), withHint(r.plus(small)))
	}
	for _, tables := range []*receiverTables{nil, key.buildTables()} {
		for i, data := range bad {
			if ssv, err := key.decapsulate(data, func() *receiverTables { return tables }); err == nil || ssv != (SSV{}) {
				t.Errorf("case %d: got %x, %v", i, ssv, err)
			}
		}
	}
}

func TestBadMasterKeysAndIdentifiers(t *testing.T) {
	for _, z := range [][]byte{nil, {1}, orderBytes[:], make([]byte, 129)} {
		if _, err := NewMasterKey(z); err == nil {
			t.Errorf("accepted the master secret %x", z)
		}
	}
	master := must(NewMasterKey(new(big.Int).Sub(bigQ, big.NewInt(7)).Bytes()))
	for _, id := range [][]byte{nil, {7}, make([]byte, 128)} {
		if _, err := master.Issue(id); err == nil {
			t.Errorf("issued a key for %x", id)
		}
	}
}

func TestConcurrentBurst(t *testing.T) {
	master := GenerateMasterKey()
	key := receiver(master, rfcID)
	var wg sync.WaitGroup
	for i := range byte(2 * burstUses) {
		wg.Go(func() {
			if ssv, err := key.Decapsulate(encapsulate(master.Public(), rfcID, SSV{i})); err != nil || ssv != (SSV{i}) {
				t.Errorf("got %x, %v", ssv, err)
			}
		})
	}
	wg.Wait()
}

func TestTablesLastForABurst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var cache burstCache[pointComb]
		builds := 0
		use := func() *pointComb {
			return cache.get(func() *pointComb { builds++; return new(pointComb) })
		}
		for range 2 * burstUses {
			if use() != nil {
				t.Fatal("occasional use built tables")
			}
			time.Sleep(burstGap + 1)
		}
		var tables weak.Pointer[pointComb]
		for range 3 * burstUses {
			tables = weak.Make(use())
			time.Sleep(burstGap / 2)
			runtime.GC() // a busy process collects many times in one burst
			runtime.GC()
		}
		if tables.Value() == nil || builds != 1 {
			t.Fatalf("a burst built tables %d times", builds)
		}
		time.Sleep(burstGap / 2)
		synctest.Wait()
		if runtime.GC(); tables.Value() != nil {
			t.Error("the tables outlived the burst")
		}
	})
}

func TestPublicKeysAreSharedWhileInUse(t *testing.T) {
	encoded := GenerateMasterKey().Public().Bytes()
	first := must(ParsePublicKey(encoded))
	if must(ParsePublicKey(encoded)) != first {
		t.Error("one KMS has two sets of tables")
	}
	gone := weak.Make(first)
	runtime.GC()
	if gone.Value() != nil {
		t.Error("an unused key is kept")
	}
}

func FuzzDecapsulate(f *testing.F) {
	key, good := receiver(must(NewMasterKey(rfcSecret)), rfcID), slices.Concat(rfcR, rfcHint)
	f.Add(good)
	f.Add(append([]byte{4}, make([]byte, EncapsulatedSize-1)...))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := key.Decapsulate(data); (err == nil) != bytes.Equal(data, good) {
			t.Fatalf("%x: %v", data, err)
		}
	})
}
