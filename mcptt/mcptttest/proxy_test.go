package mcptttest

import (
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// relay is the least of registrars and stateless proxies, on UDP. It returns when conn closes.
func relay(conn *net.UDPConn, server netip.AddrPort) {
	devices, senders := map[string]netip.AddrPort{}, map[string]netip.AddrPort{}
	for buffer := make([]byte, 1<<16); ; {
		size, from, err := conn.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		m, err := sipua.Parse(slices.Clone(buffer[:size]))
		if err != nil {
			continue
		}
		_, via := m.Via()
		to := server
		switch branch := via.Get("branch"); {
		case m.Method == sipua.REGISTER:
			devices[m.To().URI], m.Status, to = from, 200, from
		case m.Status != 0:
			m.Header, to = m.Header[1:], senders[branch]
		default:
			if from == server {
				to = devices[m.To().URI]
			}
			senders[branch+"r"] = from
			m.Header.Del("Route")
			m.Header = slices.Insert(m.Header, 0, sipua.Field{Name: "Via", Value: "SIP/2.0/UDP " + conn.LocalAddr().String() + ";branch=" + branch + "r"})
		}
		_, _ = conn.WriteToUDPAddrPort(must(m.Encode()), to)
	}
}

func TestBehindAnotherProxy(t *testing.T) {
	t.Parallel()
	conn := must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	n := station(t, Options{SIPProxy: netip.MustParseAddrPort(conn.LocalAddr().String())})
	var running sync.WaitGroup
	running.Go(func() { relay(conn, netip.MustParseAddrPort(n.Proxy(mcptt.TransportUDP).Address)) })
	t.Cleanup(func() {
		check(t, conn.Close())
		running.Wait()
	})
	transcript := n.Record()
	a, b := pair(t, n, func(c *mcptt.Config) { c.SIP.LargeUDP = true })
	speak(t, a.call(fire, mcptt.CallOptions{}), b)
	equal(t, len(transcript.Find(SIP("REGISTER"))), "0")
	equal(t, strings.Count(string(transcript.Find(SIP("INVITE"))[0].Wire), "Via: "), "2")
}
