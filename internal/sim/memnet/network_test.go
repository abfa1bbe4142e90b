package memnet_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sim/impair"
	"github.com/mcpttgo/mcptt-go/internal/sim/memnet"
	"github.com/mcpttgo/mcptt-go/internal/sim/nameserver"
	"github.com/mcpttgo/mcptt-go/internal/transport"
)

// machine is a host with one address, and a UDP socket on it.
type machine struct {
	*memnet.Host
	socket transport.PacketConn
	addr   netip.AddrPort
}

func newMachine(t *testing.T, newHost func(...netip.Prefix) *memnet.Host, ip string) machine {
	h, at := newHost(netip.MustParsePrefix(ip+"/32")), netip.MustParseAddrPort(ip+":5000")
	return machine{h, closing(t, must(h.ListenUDP(t.Context(), at))), at}
}

func (m machine) send(to netip.AddrPort, data ...byte) { must(m.socket.WriteToUDPAddrPort(data, to)) }

type arrival struct {
	from  netip.AddrPort
	first byte
	after time.Duration
}

// arrivals returns what comes within a second.
func arrivals(socket transport.PacketConn) (all []arrival) {
	start := time.Now()
	_ = socket.SetReadDeadline(start.Add(time.Second))
	for buf := make([]byte, 1); ; {
		_, from, err := socket.ReadFromUDPAddrPort(buf)
		if err != nil {
			return all
		}
		all = append(all, arrival{from, buf[0], time.Since(start)})
	}
}

func TestTheSeedFixesTheFateOfDatagrams(t *testing.T) {
	run := func(seed uint64, im impair.Impairment) (got []arrival) {
		synctest.Test(t, func(t *testing.T) {
			n := memnet.New(memnet.Config{Seed: seed, Path: im})
			a, b := newMachine(t, n.NewHost, "192.0.2.1"), newMachine(t, n.NewHost, "192.0.2.2")
			for i := range 200 {
				a.send(b.addr, byte(i))
			}
			got = arrivals(b.socket)
		})
		return got
	}
	inOrder := func(got []arrival) bool {
		return slices.IsSortedFunc(got, func(a, b arrival) int { return int(a.first) - int(b.first) })
	}
	const ms = time.Millisecond
	for im, ok := range map[impair.Impairment]func([]arrival) bool{
		{Loss: .25}:        func(got []arrival) bool { return len(got) > 125 && len(got) < 175 && inOrder(got) },
		{Duplication: .25}: func(got []arrival) bool { return len(got) > 225 && len(got) < 275 && inOrder(got) },
		{Reordering: .25}:  func(got []arrival) bool { return len(got) == 200 && !inOrder(got) },
		{Delay: 30 * ms, Jitter: 10 * ms}: func(got []arrival) bool {
			return len(got) == 200 && got[0].after >= 30*ms && got[199].after < 40*ms && got[199].after > 35*ms
		},
	} {
		got := run(1, im)
		if !ok(got) {
			t.Errorf("with %+v there came %v", im, got)
		}
		if !slices.Equal(got, run(1, im)) || slices.Equal(got, run(2, im)) {
			t.Errorf("with %+v the seed does not decide", im)
		}
	}
}

func TestOneDirectionIsImpairedAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := memnet.New(memnet.Config{})
		a, b := newMachine(t, n.NewHost, "192.0.2.1"), newMachine(t, n.NewHost, "192.0.2.2")
		n.Impair(a.Host, b.Host, impair.Impairment{Loss: 1})
		a.send(b.addr, 1)
		b.send(a.addr, 2)
		equal(t, len(arrivals(b.socket)), 0)
		equal(t, len(arrivals(a.socket)), 1)
	})
}

func TestAStreamIsLateButWholeOnABadPath(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const delay = 30 * time.Millisecond
		n := memnet.New(memnet.Config{Path: impair.Impairment{Delay: delay}})
		a, b := newMachine(t, n.NewHost, "192.0.2.1"), newMachine(t, n.NewHost, "192.0.2.2")
		start := time.Now()
		near, far := connect(t, a, b, b.addr, transport.DialOptions{})
		equal(t, time.Since(start), 2*delay)
		n.Impair(a.Host, b.Host, impair.Impairment{Delay: delay, Jitter: delay, Loss: .2, Duplication: .2, Reordering: .2})
		var want []byte
		for i := range 200 {
			want = append(want, byte(i))
			must(near.Write(want[i:]))
		}
		is(t, near.Close(), nil)
		equal(t, string(must(io.ReadAll(far))), string(want))
		equal(t, time.Since(start) > 200*time.Millisecond, true)
	})
}

func TestAPartitionLosesDatagramsAndStallsConnections(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := memnet.New(memnet.Config{})
		a, b, c := newMachine(t, n.NewHost, "192.0.2.1"), newMachine(t, n.NewHost, "192.0.2.2"), newMachine(t, n.NewHost, "192.0.2.3")
		near, far := connect(t, a, b, b.addr, transport.DialOptions{})
		heal := n.Partition(a.Host, b.Host)
		a.send(b.addr, 1)
		c.send(b.addr, 2)
		equal(t, fmt.Sprint(arrivals(b.socket)), fmt.Sprint([]arrival{{c.addr, 2, 0}}))
		is(t, errOf(a.Dial(t.Context(), "tcp", b.addr.String(), transport.DialOptions{})), syscall.ETIMEDOUT)
		must(near.Write([]byte("held")))
		is(t, near.Close(), nil)
		is(t, far.SetReadDeadline(time.Now().Add(time.Second)), nil)
		is(t, errOf(far.Read(make([]byte, 1))), os.ErrDeadlineExceeded)

		time.AfterFunc(time.Second, heal)
		closing(t, must(a.Dial(t.Context(), "tcp", b.addr.String(), transport.DialOptions{})))
		is(t, far.SetReadDeadline(time.Time{}), nil)
		equal(t, string(must(io.ReadAll(far))), "held")
		equal(t, len(arrivals(b.socket)), 0)
	})
}

func TestNATs(t *testing.T) {
	outer := netip.MustParseAddr("203.0.113.1")
	for kind, want := range map[memnet.NATKind]struct {
		fromStranger int
		samePort     bool
	}{memnet.FullCone: {1, true}, memnet.PortRestricted: {0, true}, memnet.Symmetric: {0, false}} {
		synctest.Test(t, func(t *testing.T) {
			n := memnet.New(memnet.Config{})
			nat := n.NewNAT(memnet.NATConfig{Outer: outer, Kind: kind, Timeout: 30 * time.Second})
			inside := newMachine(t, nat.NewHost, "10.0.0.1")
			server, stranger := newMachine(t, n.NewHost, "192.0.2.1"), newMachine(t, n.NewHost, "192.0.2.2")
			seenBy := func(m machine) netip.AddrPort {
				inside.send(m.addr, 0)
				return arrivals(m.socket)[0].from
			}
			comeIn := func(m machine, to netip.AddrPort) int {
				m.send(to, 0)
				return len(arrivals(inside.socket))
			}
			mapped := seenBy(server)
			equal(t, mapped.Addr(), outer)
			equal(t, comeIn(server, mapped), 1)
			equal(t, comeIn(server, inside.addr), 0)
			equal(t, comeIn(stranger, mapped), want.fromStranger)
			equal(t, seenBy(stranger) == mapped, want.samePort)

			for _, forget := range []func(){nat.Rebind, func() { time.Sleep(30 * time.Second) }} {
				mapped := seenBy(server)
				forget()
				equal(t, comeIn(server, mapped), 0)
				equal(t, seenBy(server) == mapped, false)
			}

			_, far := connect(t, inside, server, server.addr, transport.DialOptions{})
			equal(t, addrOf(far.RemoteAddr()).Addr(), outer)
			closing(t, must(inside.Listen(t.Context(), inside.addr)))
			is(t, errOf(server.Dial(t.Context(), "tcp", far.RemoteAddr().String(), transport.DialOptions{})), syscall.ETIMEDOUT)
			is(t, errOf(server.Dial(t.Context(), "tcp", inside.addr.String(), transport.DialOptions{})), syscall.EHOSTUNREACH)
		})
	}
}

func TestMulticastReachesEachMemberByItsOwnPath(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		group := netip.MustParseAddrPort("239.1.1.1:5000")
		n := memnet.New(memnet.Config{})
		source, near, far := newMachine(t, n.NewHost, "192.0.2.1"), newMachine(t, n.NewHost, "192.0.2.2"), newMachine(t, n.NewHost, "192.0.2.3")
		hidden := newMachine(t, n.NewNAT(memnet.NATConfig{Outer: netip.MustParseAddr("203.0.113.1")}).NewHost, "10.0.0.1")
		n.Impair(source.Host, far.Host, impair.Impairment{Delay: time.Millisecond})
		first, second, late, behindNAT := must(near.Join(group)), must(near.Join(group)), must(far.Join(group)), must(hidden.Join(group))
		source.send(group, 7)
		equal(t, arrivals(late)[0], arrival{source.addr, 7, time.Millisecond})
		equal(t, len(arrivals(first)), 1)
		equal(t, len(arrivals(second)), 1)
		equal(t, len(arrivals(behindNAT)), 0)
		equal(t, len(arrivals(near.socket)), 0)
		equal(t, errOf(near.Join(source.addr)) != nil, true)
	})
}

func TestNamesAndCounting(t *testing.T) {
	for range 2 { // the resolver must work in more than one bubble
		synctest.Test(t, func(t *testing.T) {
			addrs := []netip.Addr{netip.MustParseAddr("127.0.0.2"), netip.MustParseAddr("127.0.0.3")}
			n := memnet.New(memnet.Config{Names: nameserver.Zone{"server.example.org": {Addresses: addrs}}})
			h := n.NewLoopback()
			l := must(h.Listen(t.Context(), netip.AddrPortFrom(addrs[1], 443)))
			conn := must(h.Dial(t.Context(), "tcp", "server.example.org:443", transport.DialOptions{}))
			equal(t, conn.RemoteAddr().String(), "127.0.0.3:443")
			_, err := h.Dial(t.Context(), "tcp", "other.example.org:443", transport.DialOptions{})
			lookUp, _ := errors.AsType[*net.DNSError](err)
			equal(t, lookUp != nil && lookUp.IsNotFound, true)
			is(t, errOf(h.ListenUDP(t.Context(), netip.MustParseAddrPort("192.0.2.1:0"))), syscall.EADDRNOTAVAIL)

			equal(t, n.Sockets(), 3)
			is(t, l.Close(), nil)
			is(t, errOf(conn.Read(make([]byte, 1))), syscall.ECONNRESET)
			is(t, conn.Close(), nil)
			equal(t, n.Sockets(), 0)
		})
	}
}
