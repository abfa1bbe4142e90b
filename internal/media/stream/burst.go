package stream

import (
	"io"
	"sync"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

// maxUnread is how many frames a burst keeps for its listener: 20 s.
const maxUnread = 1024

// Burst is what one talker says in one turn.
type Burst struct {
	// Talker is who speaks, as far as the server has said.
	Talker floor.Talker

	mu            sync.Mutex
	changed       sync.Cond
	ring          []audio.Frame
	first, unread int
	dropped       int
	over          bool
}

func newBurst() *Burst {
	b := &Burst{ring: make([]audio.Frame, 16)}
	b.changed.L = &b.mu
	return b
}

// ReadFrame returns the next 20 ms as soon as they have arrived, and [io.EOF] after
// the last. A frame that the network lost has the mode [audio.Lost].
func (b *Burst) ReadFrame() (audio.Frame, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.unread == 0 {
		if b.over {
			return audio.Frame{}, io.EOF
		}
		b.changed.Wait()
	}
	f := b.ring[b.first]
	b.first, b.unread = (b.first+1)%len(b.ring), b.unread-1
	return f, nil
}

// Dropped returns how many frames were left out because too many were unread.
func (b *Burst) Dropped() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.dropped
}

// put reports whether there was room for f.
func (b *Burst) put(f audio.Frame) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.unread == maxUnread {
		b.dropped++
		return false
	}
	if b.unread == len(b.ring) {
		// In two copies of a full ring, the frames lie in order from the first on.
		b.ring = append(b.ring, b.ring...)
	}
	b.ring[(b.first+b.unread)%len(b.ring)] = f
	b.unread++
	b.changed.Signal()
	return true
}

func (b *Burst) finish() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.over = true
	b.changed.Broadcast()
}
