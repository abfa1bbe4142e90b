package sakke

import (
	"sync"
	"time"
)

// A burst is this many uses, each within burstGap of the one before. Building
// tables costs about what two uses without them do.
const (
	burstUses = 3
	burstGap  = time.Second
)

// burstCache holds tables that are large, and pay only when used in a burst. A
// timer drops them when that is over, so there is nothing to stop.
type burstCache[T any] struct {
	mu     sync.Mutex
	tables *T
	uses   int
	last   time.Time
}

// get counts a use and returns the tables, or nil if they would not pay yet.
func (c *burstCache[T]) get(build func() *T) *T {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.tables == nil {
		if c.idle() {
			c.uses = 0
		}
		if c.uses++; c.uses == burstUses {
			c.tables = build()
			time.AfterFunc(burstGap, c.dropIfIdle)
		}
	}
	c.last = time.Now()
	return c.tables
}

// idle allows for a clock that runs backwards: the tables of P are shared with tests on simulated time.
func (c *burstCache[T]) idle() bool { return time.Since(c.last).Abs() >= burstGap }

func (c *burstCache[T]) dropIfIdle() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.idle() {
		c.tables, c.uses = nil, 0
	} else {
		time.AfterFunc(burstGap-time.Since(c.last), c.dropIfIdle)
	}
}

// fixedPoint is a public point of order q that many keys are paired with.
type fixedPoint struct {
	affine
	lines burstCache[lineTable]
}

var fixedBase = fixedPoint{affine: basePoint}

func (p *fixedPoint) pair(at *affine) gaussian {
	if t := p.lines.get(func() *lineTable { return newLineTable(&p.affine) }); t != nil {
		return t.pair(at)
	}
	return pair(&p.affine, at)
}
