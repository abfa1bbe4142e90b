package memnet_test

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"runtime"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/nettest"

	"github.com/mcpttgo/mcptt-go/internal/sim/memnet"
	"github.com/mcpttgo/mcptt-go/internal/transport"
)

var anyPort = netip.MustParseAddrPort("127.0.0.1:0")

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func errOf[T any](_ T, err error) error { return err }

func is(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("the error is %v, want %v", err, want)
	}
}

func equal[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func addrOf(a net.Addr) netip.AddrPort { return netip.MustParseAddrPort(a.String()) }

func closing[C io.Closer](t *testing.T, c C) C {
	t.Cleanup(func() { _ = c.Close() })
	return c
}

// connect returns both ends of a connection to a new listener.
func connect(t *testing.T, from, to transport.Network, at netip.AddrPort, o transport.DialOptions) (near, far transport.Stream) {
	l := closing(t, must(to.Listen(t.Context(), at)))
	dialled := closing(t, must(from.Dial(t.Context(), "tcp", l.Addr().String(), o)))
	return dialled.(transport.Stream), closing(t, must(l.Accept())).(transport.Stream)
}

func TestStreamIsANetConn(t *testing.T) {
	nettest.TestConn(t, func() (net.Conn, net.Conn, func(), error) {
		h := memnet.New(memnet.Config{}).NewLoopback()
		near, far := connect(t, h, h, anyPort, transport.DialOptions{})
		return near, far, func() { _, _ = near.Close(), far.Close() }, nil
	})
}

// TestSocketsBehaveAsTheKernels runs each case in memory and, on Linux, on real sockets too.
func TestSocketsBehaveAsTheKernels(t *testing.T) {
	for name, test := range likeLinux {
		t.Run(name+"/memory", func(t *testing.T) { test(t, memnet.New(memnet.Config{}).NewLoopback()) })
		if runtime.GOOS == "linux" {
			t.Run(name+"/system", func(t *testing.T) { test(t, transport.System{}) })
		}
	}
}

var likeLinux = map[string]func(*testing.T, transport.Network){
	"datagrams keep their bounds and tell their source": func(t *testing.T, n transport.Network) {
		a, b := closing(t, must(n.ListenUDP(t.Context(), anyPort))), closing(t, must(n.ListenUDP(t.Context(), anyPort)))
		must(a.WriteTo([]byte("too long"), b.LocalAddr()))
		must(a.WriteTo([]byte("two"), b.LocalAddr()))
		for _, want := range []string{"too ", "two"} {
			buf := make([]byte, 4)
			size, from, err := b.ReadFromUDPAddrPort(buf)
			is(t, err, nil)
			equal(t, string(buf[:size]), want)
			equal(t, from, addrOf(a.LocalAddr()))
		}
		is(t, errOf(a.WriteTo(make([]byte, 65508), b.LocalAddr())), syscall.EMSGSIZE)
	},
	"a dialled UDP socket hears only its peer": func(t *testing.T, n transport.Network) {
		peer, other := closing(t, must(n.ListenUDP(t.Context(), anyPort))), closing(t, must(n.ListenUDP(t.Context(), anyPort)))
		conn := closing(t, must(n.Dial(t.Context(), "udp", peer.LocalAddr().String(), transport.DialOptions{})))
		equal(t, addrOf(conn.LocalAddr()).Addr(), anyPort.Addr())
		must(other.WriteTo([]byte("other"), conn.LocalAddr()))
		must(peer.WriteTo([]byte("peer"), conn.LocalAddr()))
		buf := make([]byte, 8)
		equal(t, string(buf[:must(conn.Read(buf))]), "peer")
	},
	"a deadline and Close end a read": func(t *testing.T, n transport.Network) {
		c := must(n.ListenUDP(t.Context(), anyPort))
		is(t, c.SetReadDeadline(time.Now().Add(time.Millisecond)), nil)
		_, _, err := c.ReadFrom(make([]byte, 1))
		is(t, err, os.ErrDeadlineExceeded)
		is(t, c.SetReadDeadline(time.Time{}), nil)
		go c.Close()
		_, _, err = c.ReadFrom(make([]byte, 1))
		is(t, err, net.ErrClosed)
	},
	"a port is taken for its protocol and address": func(t *testing.T, n transport.Network) {
		at := addrOf(closing(t, must(n.Listen(t.Context(), anyPort))).Addr())
		is(t, errOf(n.Listen(t.Context(), at)), syscall.EADDRINUSE)
		is(t, errOf(n.Dial(t.Context(), "tcp", at.String(), transport.DialOptions{From: at, SharePort: true})), syscall.EADDRINUSE)
		closing(t, must(n.Listen(t.Context(), netip.AddrPortFrom(netip.MustParseAddr("127.0.0.77"), at.Port()))))
		at = addrOf(closing(t, must(n.ListenUDP(t.Context(), anyPort))).LocalAddr())
		is(t, errOf(n.ListenUDP(t.Context(), at)), syscall.EADDRINUSE)
	},
	"a listener has a connection's port only if that shares it": func(t *testing.T, n transport.Network) {
		near, _ := connect(t, n, n, anyPort, transport.DialOptions{OwnPort: true})
		is(t, errOf(n.Listen(t.Context(), addrOf(near.LocalAddr()))), syscall.EADDRINUSE)
		transport.SharePort(near)
		closing(t, must(n.Listen(t.Context(), addrOf(near.LocalAddr()))))
	},
	"a port without a listener refuses": func(t *testing.T, n transport.Network) {
		near, _ := connect(t, n, n, anyPort, transport.DialOptions{OwnPort: true})
		is(t, errOf(n.Dial(t.Context(), "tcp", near.LocalAddr().String(), transport.DialOptions{})), syscall.ECONNREFUSED)
	},
	"a dial ends with its context": func(t *testing.T, n transport.Network) {
		l := closing(t, must(n.Listen(t.Context(), anyPort)))
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		is(t, errOf(n.Dial(ctx, "tcp", l.Addr().String(), transport.DialOptions{})), context.Canceled)
	},
	"one direction closes alone": func(t *testing.T, n transport.Network) {
		near, far := connect(t, n, n, anyPort, transport.DialOptions{})
		equal(t, addrOf(near.LocalAddr()), addrOf(far.RemoteAddr()))
		must(near.Write([]byte("ping")))
		is(t, near.CloseWrite(), nil)
		is(t, errOf(near.Write([]byte("more"))), syscall.EPIPE)
		equal(t, string(must(io.ReadAll(far))), "ping")
		must(far.Write([]byte("pong")))
		is(t, far.Close(), nil)
		equal(t, string(must(io.ReadAll(near))), "pong")
	},
	"without lingering, Close resets": func(t *testing.T, n transport.Network) {
		near, far := connect(t, n, n, anyPort, transport.DialOptions{})
		must(near.Write([]byte("last")))
		is(t, errors.Join(near.SetLinger(0), near.Close()), nil)
		got, err := io.ReadAll(far)
		equal(t, string(got), "last")
		is(t, err, syscall.ECONNRESET)
	},
	"with something unread, Close resets": func(t *testing.T, n transport.Network) {
		near, far := connect(t, n, n, anyPort, transport.DialOptions{})
		must(far.Write([]byte("two")))
		must(near.Read(make([]byte, 1)))
		is(t, near.Close(), nil)
		is(t, errOf(far.Read(make([]byte, 1))), syscall.ECONNRESET)
	},
	"the first write to a closed peer succeeds": func(t *testing.T, n transport.Network) {
		near, far := connect(t, n, n, anyPort, transport.DialOptions{})
		is(t, near.Close(), nil)
		is(t, errOf(far.Read(make([]byte, 1))), io.EOF)
		_, err := far.Write([]byte("lost"))
		is(t, err, nil)
		for err == nil {
			_, err = far.Write([]byte("refused"))
		}
		is(t, err, syscall.EPIPE)
	},
	"a peer that does not read holds up the writer": func(t *testing.T, n transport.Network) {
		near, _ := connect(t, n, n, anyPort, transport.DialOptions{})
		is(t, near.SetWriteDeadline(time.Now().Add(20*time.Millisecond)), nil)
		is(t, errOf(near.Write(make([]byte, 64<<20))), os.ErrDeadlineExceeded)
	},
}
