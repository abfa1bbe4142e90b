package location

import "math"

// The codings of TS 23.032 clause 6. Decoding gives the middle of the range
// that a code stands for, so that coding it again gives the same code.

const (
	signBit   = 1 << 23
	depthBit  = 1 << 15
	threeByte = 1<<24 - 1
)

// encodeLatitude returns a sign bit and 23 bits of magnitude; the poles share the last code.
func encodeLatitude(degrees float64) int {
	n := min(int(math.Abs(degrees)*signBit/90), signBit-1)
	if degrees < 0 {
		n |= signBit
	}
	return n
}

func decodeLatitude(n int) float64 {
	degrees := (float64(n&^signBit) + 0.5) * 90 / signBit
	if n&signBit != 0 {
		return -degrees
	}
	return degrees
}

// encodeLongitude returns 24 bits of two's complement, in which 180 east is 180 west.
func encodeLongitude(degrees float64) int { return int(math.Floor(degrees*signBit/180)) & threeByte }

func decodeLongitude(n int) float64 { return (float64(n-2*(n&signBit)) + 0.5) * 180 / signBit }

// encodeAltitude returns whole metres. TS 23.032 6.3 has a direction bit where the schema of TS 24.379 F.3.2 has a sign.
func encodeAltitude(metres float64) int {
	return int(max(-math.MaxInt16, min(metres, math.MaxInt16)))
}

// decodeAltitude also takes a depth that is written with its direction bit, though the schema has no room for that.
func decodeAltitude(n int) float64 {
	if n >= depthBit {
		return float64(depthBit - n)
	}
	return float64(n)
}

// encodeUncertainty returns the least K for which 10 (1.1^K - 1) metres is no less than the uncertainty.
func encodeUncertainty(metres float64) int {
	const rounding = 1e-9
	return int(min(math.Ceil(math.Log1p(metres/10)/math.Log(1.1)-rounding), 127))
}

func decodeUncertainty(k int) float64 { return 10 * (math.Pow(1.1, float64(k)) - 1) }
