package sakke

import (
	"sync"
	"time"
	"weak"
)

// A burst is this many uses, each within burstGap of the one before. Building
// tables costs about what two uses without them do.
const (
	burstUses = 3
	burstGap  = 5 * time.Second
)

// burstCache holds tables that are large, and pay only when used in a burst.
// The garbage collector takes them once they have gone unused for two of its
// cycles, so there is no timer or goroutine to stop.
type burstCache[T any] struct {
	mu     sync.Mutex
	tables weak.Pointer[T]
	keep   sync.Pool // the only strong reference between uses
	uses   int
	last   time.Time
}

// get counts a use and returns the tables, or nil if they would not pay yet.
func (c *burstCache[T]) get(build func() *T) *T {
	c.mu.Lock()
	defer c.mu.Unlock()
	tables := c.tables.Value()
	if tables == nil {
		now := time.Now()
		if now.Sub(c.last).Abs() > burstGap {
			c.uses = 0
		}
		c.last = now
		if c.uses++; c.uses < burstUses {
			return nil
		}
		c.uses = 0
		tables = build()
		c.tables = weak.Make(tables)
	}
	c.keep.Get()
	c.keep.Put(tables)
	return tables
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
