package media

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/transport"
)

func TestStalledTURNConnectionDoesNotBlockForEver(t *testing.T) {
	t.Parallel()
	ip := net.IPv4(127, 0, 0, 1)
	server, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: ip}) // it reads nothing
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	n := &boundNet{network: transport.System{}, ip: netip.AddrFrom4([4]byte(ip.To4()))}
	defer n.close()
	conn, err := n.DialTCP("tcp4", nil, server.Addr().(*net.TCPAddr))
	if err != nil {
		t.Fatal(err)
	}
	defer time.AfterFunc(20*time.Second, n.close).Stop()
	for packet := make([]byte, 1<<16); err == nil; {
		_, err = conn.Write(packet)
	}
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("the write ended with %v", err)
	}
	if _, err := conn.Write([]byte{0}); !errors.Is(err, net.ErrClosed) {
		t.Errorf("the next write ended with %v", err)
	}
}
