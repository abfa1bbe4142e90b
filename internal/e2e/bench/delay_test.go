package bench

import (
	"bytes"
	"context"
	"net"
	"runtime/metrics"
	"sync"
	"time"
)

// roundTrip is the delay between a client and the network.
const roundTrip = 50 * time.Millisecond

// delay holds back what a client sends. It returns a channel that is closed when that may pass.
type delay func() <-chan struct{}

func byTheClock() <-chan struct{} {
	pass := make(chan struct{})
	time.AfterFunc(roundTrip, func() { close(pass) })
	return pass
}

// dial charges a round trip for TCP's handshake, and one for each write, which stands for its answer's way back too.
func (d delay) dial(ctx context.Context, network, address string) (net.Conn, error) {
	<-d()
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	c := &delayedConn{Conn: conn, delay: d, written: make(chan struct{})}
	close(c.written)
	return c, nil
}

type delayedConn struct {
	net.Conn
	delay delay

	mu      sync.Mutex
	written chan struct{} // closed when the latest write has passed
}

func (c *delayedConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	data, pass, earlier, written := bytes.Clone(p), c.delay(), c.written, make(chan struct{})
	c.written = written
	go func() {
		defer close(written)
		<-pass
		<-earlier
		_, _ = c.Conn.Write(data) // a read reports the failure
	}()
	return len(p), nil
}

// lockstep counts round trips, whatever the speed of the machine. It holds all
// that is sent until the process, client and network both, has had nothing to do
// for the time of one, and then lets it pass together.
type lockstep struct {
	mu     sync.Mutex
	rounds int
	pass   chan struct{} // nil while nothing is held
}

func (l *lockstep) hold() <-chan struct{} {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.pass == nil {
		l.pass = make(chan struct{})
		go l.release()
	}
	return l.pass
}

func (l *lockstep) release() {
	busy := []metrics.Sample{{Name: "/sched/goroutines/running:goroutines"}, {Name: "/sched/goroutines/runnable:goroutines"}}
	// Looks are counted, not time, in which the whole process may have been kept waiting.
	for quiet := time.Duration(0); quiet < roundTrip; quiet += time.Millisecond {
		time.Sleep(time.Millisecond)
		if metrics.Read(busy); busy[0].Value.Uint64()+busy[1].Value.Uint64() > 1 {
			quiet = 0
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.rounds++
	close(l.pass)
	l.pass = nil
}

func (l *lockstep) count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.rounds
}
