package pcm

import (
	"fmt"
	"math"
)

const (
	minRate, maxRate = 4000, 384000
	// The filter is a sinc under a Blackman window, with so many zero crossings
	// on each side, tabulated at so many steps between two of them.
	crossings, steps = 32, 128
	// passband places the cut-off below half the lower rate, so that the filter
	// has closed where aliasing would begin.
	passband = 0.92
)

// Resampler converts mono samples from one rate to another, in pieces of any
// size. It is not safe for concurrent use.
type Resampler struct {
	from, to int
	scale    float64 // zero crossings for each input sample
	reach    int     // input samples on each side of an output sample
	kernel   []float64
	// The next output sample lies at input[reach] plus phase/to.
	input []int16
	phase int
}

func checkRate(rate int) error {
	if rate < minRate || rate > maxRate {
		return fmt.Errorf("pcm: a rate of %d Hz is outside %d to %d", rate, minRate, maxRate)
	}
	return nil
}

// NewResampler returns a resampler between two rates from 4 to 384 kHz.
func NewResampler(from, to int) (*Resampler, error) {
	for _, rate := range []int{from, to} {
		if err := checkRate(rate); err != nil {
			return nil, err
		}
	}
	r := &Resampler{from: from, to: to}
	if from == to {
		return r, nil
	}
	r.scale = passband * min(1, float64(to)/float64(from))
	r.reach = int(crossings/r.scale) + 1
	r.input = make([]int16, r.reach)
	r.kernel = make([]float64, crossings*steps+1)
	r.kernel[0] = 1
	for i := 1; i < len(r.kernel); i++ {
		x := math.Pi * float64(i) / steps
		r.kernel[i] = math.Sin(x) / x * (0.42 + 0.5*math.Cos(x/crossings) + 0.08*math.Cos(2*x/crossings))
	}
	return r, nil
}

// Resample appends to dst the samples at the new rate. The last few
// milliseconds wait for the next call, or for Flush.
func (r *Resampler) Resample(dst, samples []int16) []int16 {
	if r.from == r.to {
		return append(dst, samples...)
	}
	r.input = append(r.input, samples...)
	at := 0
	for at+2*r.reach < len(r.input) {
		dst = append(dst, r.filter(r.input[at:at+2*r.reach+1]))
		r.phase += r.from
		at, r.phase = at+r.phase/r.to, r.phase%r.to
	}
	r.input = r.input[:copy(r.input, r.input[at:])]
	return dst
}

// Flush appends the samples that still wait, and starts afresh.
func (r *Resampler) Flush(dst []int16) []int16 {
	dst = r.Resample(dst, make([]int16, r.reach))
	r.input, r.phase = make([]int16, r.reach), 0
	return dst
}

func (r *Resampler) filter(window []int16) int16 {
	centre, sum := float64(r.reach)+float64(r.phase)/float64(r.to), 0.0
	for i, sample := range window {
		x := math.Abs(float64(i)-centre) * r.scale * steps
		if k := int(x); k+1 < len(r.kernel) {
			sum += float64(sample) * (r.kernel[k] + (x-float64(k))*(r.kernel[k+1]-r.kernel[k]))
		}
	}
	return clip(sum * r.scale)
}

func clip(v float64) int16 {
	if math.IsNaN(v) {
		return 0
	}
	return int16(math.Round(min(max(v, math.MinInt16), math.MaxInt16)))
}
