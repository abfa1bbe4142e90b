package sakke

import "testing"

// TestWide gives the code for vectors the numbers of RFC 6508 appendix A, also
// on machines that would not choose it.
func TestWide(t *testing.T) {
	r, b := scalar(rfcEphemeral), must(identifierScalar(rfcID))
	z, rsk, point := must(parseKey(rfcZ)), must(parseKey(rfcRSK)), must(parsePoint(rfcR))

	for name, v := range map[string]gaussian{
		"g^r":            widePairingPower(&r),
		"wide pairing":   widePair(narrowLineTable(&rsk).widen(), &point),
		"narrow pairing": narrowLineTable(&rsk).pair(&point),
	} {
		w := v.affine()
		got := w.Bytes()
		same(t, name, got[:], rfcW)
	}

	rb := r.times(&b)
	terms := []term{{newPointComb(basePoint.edwards()), rb.digits()}, {newPointComb(z.edwards()), r.digits()}}
	for _, wide := range []bool{false, true} {
		for _, term := range terms {
			if term.comb.wide = nil; wide {
				term.comb.wide = term.comb.widen()
			}
		}
		if e := sum(terms...); e.affine() != point {
			t.Errorf("wide = %t: R is wrong", wide)
		}
	}
}
