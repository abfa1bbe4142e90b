package media

import (
	"math/rand/v2"
	"sync"
	"time"
)

const (
	// The ledger forgets streams that have rested for ledgerRest, but looks for
	// them only when it has doubled and holds at least ledgerSweep.
	ledgerSweep = 1024
	ledgerRest  = 24 * time.Hour
)

// Ledger hands out packet indices so that AES-GCM never sees a key, SSRC and
// index twice (RFC 7714 8.4). All that one party sends must draw on one Ledger,
// which has to outlive its calls, sessions and reconnections. The zero value is
// ready for use.
type Ledger struct {
	mu      sync.Mutex
	streams map[streamID]ledgerEntry
	sweepAt int
	// forgotten is above every index of the streams of each kind that were swept.
	forgotten [kinds]uint64
}

type streamKind uint8

const (
	// Without the rollover counter in its packets, a stream must start below 2^16,
	// where receivers expect it. Such keys are made for one private call.
	speechKind streamKind = iota
	taggedSpeechKind
	clientControlKind
	serverControlKind
	kinds
)

type streamID struct {
	key  fingerprint
	ssrc uint32
	kind streamKind
}

type ledgerEntry struct {
	next uint64
	used int64 // Unix time
	kind streamKind
}

// take returns an index of at least least that the stream has never had.
func (l *Ledger) take(now time.Time, key fingerprint, ssrc uint32, kind streamKind, least uint64) uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	id := streamID{key, ssrc, kind}
	if kind == taggedSpeechKind {
		id.kind = speechKind // the tag is no part of the nonce
	}
	entry, known := l.streams[id]
	if !known {
		l.makeRoom(now)
		if kind != speechKind {
			entry.next = l.forgotten[kind]
		}
	}
	index := max(entry.next, least)
	l.streams[id] = ledgerEntry{next: index + 1, used: now.Unix(), kind: kind}
	return index
}

func (l *Ledger) makeRoom(now time.Time) {
	if l.streams == nil {
		l.streams = map[streamID]ledgerEntry{}
	}
	if len(l.streams) < max(l.sweepAt, ledgerSweep) {
		return
	}
	for id, entry := range l.streams {
		// Forgetting is safe at any time for the kinds that can start high, so
		// those go as soon as they are not in the middle of a burst.
		rest := time.Minute
		if entry.kind == speechKind {
			rest = ledgerRest
		}
		if now.Sub(time.Unix(entry.used, 0)) > rest {
			l.forgotten[entry.kind] = max(l.forgotten[entry.kind], entry.next)
			delete(l.streams, id)
		}
	}
	l.sweepAt = 2 * len(l.streams)
}

// NewSSRC draws an SSRC (RFC 3550 8.1), never 0, which stands for none. Each
// thread's generator is ChaCha8, seeded by the operating system.
func NewSSRC() uint32 { return 1 + rand.Uint32N(1<<32-1) }
