package sipdns

import (
	"bytes"
	"context"
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/mcpttgo/mcptt-go/internal/sim/nameserver"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

func at(addresses ...string) (r nameserver.Records) {
	for _, address := range addresses {
		r.Addresses = append(r.Addresses, netip.MustParseAddr(address))
	}
	return r
}

func srv(records ...net.SRV) nameserver.Records { return nameserver.Records{SRV: records} }

var zone = nameserver.Zone{
	"one.test": at("192.0.2.1"), "two.test": at("192.0.2.2"), "dual.test": at("192.0.2.3", "2001:db8::3"),

	"all.test": {NAPTR: []nameserver.NAPTR{
		{Order: 90, Preference: 1, Service: "SIP+D2U", Replacement: "udp.elsewhere.test"},
		{Order: 50, Preference: 2, Service: "SIP+D2T", Replacement: "tcp.elsewhere.test"},
		{Order: 50, Preference: 1, Service: "sips+d2t", Replacement: "tls.elsewhere.test"},
		{Order: 10, Service: "SIP+D2S", Replacement: "udp.elsewhere.test"},
	}},
	"udp.elsewhere.test": srv(net.SRV{Target: "one.test", Port: 1}),
	"tcp.elsewhere.test": srv(net.SRV{Target: "two.test", Port: 2, Priority: 2}, net.SRV{Target: "gone.test"}, net.SRV{Target: "one.test", Port: 2, Priority: 1}),
	"tls.elsewhere.test": srv(net.SRV{Target: "one.test", Port: 3}),

	"clear.test":           {NAPTR: []nameserver.NAPTR{{Service: "SIP+D2U", Replacement: "udp.elsewhere.test"}}, Addresses: at("192.0.2.9").Addresses},
	"_sip._udp.clear.test": srv(net.SRV{Target: "one.test", Port: 4}),

	"_sip._tcp.stream.test": srv(net.SRV{Target: "dual.test", Port: 5}),
	"_sip._udp.closed.test": srv(net.SRV{}),
	"closed.test":           at("192.0.2.9"),
	"_sip._udp.lame.test":   srv(net.SRV{Target: "gone.test"}),
	"_sip._udp.heavy.test":  srv(net.SRV{Target: "one.test", Port: 6, Weight: 1}, net.SRV{Target: "two.test", Port: 6, Weight: 4}),
}

func describe(targets []Target, err error) string {
	if err != nil {
		return err.Error()
	}
	text := string(targets[0].Transport)
	for _, target := range targets {
		text += " " + target.Address
	}
	return text + " as " + targets[0].ServerName
}

func TestLocate(t *testing.T) {
	v4, v6 := netip.MustParseAddr("127.0.0.1"), netip.IPv6Loopback()
	for want, q := range map[string]Query{
		"TLS 192.0.2.1:3 as all.test":              {Address: "all.test"},
		"UDP 192.0.2.1:1 as all.test":              {Address: "all.test", Transport: sipua.UDP},
		"TCP 192.0.2.1:2 192.0.2.2:2 as all.test":  {Address: "all.test", Transport: sipua.TCP},
		"TCP 192.0.2.1:2 192.0.2.2:2 as ALL.test.": {Address: "ALL.test.", NoTLS: true},
		"TLS 192.0.2.9:5061 as clear.test":         {Address: "clear.test", Transport: sipua.TLS},
		"TCP 192.0.2.9:5060 as clear.test":         {Address: "clear.test", Transport: sipua.TCP},
		"UDP 192.0.2.9:5060 as clear.test":         {Address: "clear.test:5060"},
		"TCP 192.0.2.3:5 as stream.test":           {Address: "stream.test", Transport: sipua.UDP, LocalIP: v4},
		"TCP [2001:db8::3]:5 as stream.test":       {Address: "stream.test", LocalIP: v6},
		"UDP 192.0.2.1:5060 as one.test":           {Address: "one.test"},
		"offers no SIP over UDP":                   {Address: "closed.test"},
		"_sip._udp.lame.test has an address":       {Address: "lame.test"},
		"lookup gone.test":                         {Address: "gone.test"},
		`the port "70000"`:                         {Address: "one.test:70000"},
	} {
		q.Resolver = zone.Resolver()
		if got := describe(Locate(t.Context(), q)); !strings.Contains(got, want) {
			t.Errorf("%s: got %q, want %q", q.Address, got, want)
		}
	}
}

func TestWhatNeedsNoLookUpGetsNone(t *testing.T) {
	system := net.DefaultResolver
	defer func() { net.DefaultResolver = system }()
	net.DefaultResolver = &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		t.Error("a name server was asked")
		return nil, io.EOF
	}}
	for _, address := range []string{"192.0.2.1", "192.0.2.1:5070", "[2001:db8::1]", "2001:db8::1", "all.test:5060", "localhost", "a.localhost", "a.invalid"} {
		targets, err := Locate(t.Context(), Query{Address: address})
		if err != nil || len(targets) != 1 || targets[0].Address != address {
			t.Errorf("%s: got %v, %v", address, targets, err)
		}
	}
}

func TestTheHeavierTargetComesFirstMoreOften(t *testing.T) {
	first := map[string]int{}
	for range 300 {
		first[describe(Locate(t.Context(), Query{Address: "heavy.test", Resolver: zone.Resolver()}))]++
	}
	light, heavy := first["UDP 192.0.2.1:6 192.0.2.2:6 as heavy.test"], first["UDP 192.0.2.2:6 192.0.2.1:6 as heavy.test"]
	if light == 0 || heavy <= light || light+heavy != 300 {
		t.Errorf("got %v", first)
	}
}

// overUDP returns a resolver whose datagrams go to answer, on loopback, and whose streams go to the zone.
func overUDP(t *testing.T, answer func(query []byte, asked dnsmessage.Type) [][]byte) *net.Resolver {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	go func() {
		for buffer := make([]byte, maxDatagram); ; {
			n, from, err := conn.ReadFrom(buffer)
			var query dnsmessage.Message
			if err != nil || query.Unpack(buffer[:n]) != nil {
				return
			}
			for _, message := range answer(buffer[:n], query.Questions[0].Type) {
				_, _ = conn.WriteTo(message, from)
			}
		}
	}()
	return &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, address string) (net.Conn, error) {
		if network == "tcp" {
			return zone.Resolver().Dial(ctx, network, address)
		}
		return net.Dial("udp", conn.LocalAddr().String())
	}}
}

func TestOddNameServers(t *testing.T) {
	t.Parallel()
	const truncated, refused = 0x02, 5
	for name, c := range map[string]struct {
		naptr func(answer []byte) [][]byte
		want  string
	}{
		"truncates":      {func(a []byte) [][]byte { a[2] |= truncated; return [][]byte{a[:len(a)-8]} }, "UDP 192.0.2.1:1"},
		"sends a stray":  {func(a []byte) [][]byte { return [][]byte{{^a[0], a[1], 0x80, 0, 0, 0, 0, 0, 0, 0, 0, 0}, a} }, "UDP 192.0.2.1:1"},
		"refuses NAPTR":  {func(a []byte) [][]byte { a[3] |= refused; return [][]byte{a} }, "UDP 192.0.2.1:4"},
		"cuts it, short": {func(a []byte) [][]byte { return [][]byte{a[:len(a)-8]} }, "UDP 192.0.2.1:4"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			resolver := overUDP(t, func(query []byte, asked dnsmessage.Type) [][]byte {
				answer, _ := zone.Answer(query)
				if asked == typeNAPTR {
					return c.naptr(answer)
				}
				return [][]byte{answer}
			})
			if got := describe(Locate(t.Context(), Query{Address: "clear.test", Resolver: resolver})); !strings.HasPrefix(got, c.want) {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestSilentNameServerCostsOneWait(t *testing.T) {
	resolver := &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, _, _ string) (net.Conn, error) {
		<-ctx.Done()
		return nil, ctx.Err()
	}}
	simulate(t, func(t *testing.T) {
		since := time.Now()
		s, err := Query{Resolver: resolver}.findService(t.Context(), "clear.test.", kinds)
		if took := time.Since(since); s != nil || err != nil || took != lookupTimeout {
			t.Errorf("got %v and %v after %v", s, err, took)
		}
	})
}

// deaf loses the queries for NAPTR records, which end with their type and class.
type deaf struct{ net.Conn }

func (c deaf) Write(query []byte) (int, error) {
	if bytes.HasSuffix(query, []byte{0, byte(typeNAPTR), 0, byte(dnsmessage.ClassINET)}) {
		return len(query), nil
	}
	return c.Conn.Write(query)
}

func TestNameServerThatIgnoresNAPTR(t *testing.T) {
	resolver := &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := zone.Resolver().Dial(ctx, network, address)
		return deaf{conn}, err
	}}
	simulate(t, func(t *testing.T) {
		if got := describe(Locate(t.Context(), Query{Address: "clear.test", Resolver: resolver})); !strings.HasPrefix(got, "UDP 192.0.2.1:4") {
			t.Errorf("got %q", got)
		}
	})
}

// simulate runs f on simulated time. The first look-up of a process makes a channel, which must not belong to that.
func simulate(t *testing.T, f func(*testing.T)) {
	_, _, _ = zone.Resolver().LookupSRV(t.Context(), "", "", "all.test.")
	synctest.Test(t, f)
}

func TestParseNAPTR(t *testing.T) {
	const head = "0032" + "000a" + "0173" + "075349502b443254" + "00" // 50 10 "s" "SIP+D2T" ""
	message := []byte("\x00\x00\x07example\x03com\x00\xc0\x0f")
	for data, want := range map[string]string{
		head + "045f736970045f746370016100": "{50 10 s SIP+D2T _sip._tcp.a.} true",
		head + "045f736970c002":             "{50 10 s SIP+D2T _sip.example.com.} true",
		head + "c00f":                       "false", // a pointer to itself
		head + "c0ff":                       "false",
		head + "045f73":                     "false",
		"0032":                              "false",
	} {
		raw, _ := hex.DecodeString(data)
		if got := fmt.Sprint(parseNAPTR(raw, message)); !strings.HasSuffix(got, want) {
			t.Errorf("%s: got %s, want %s", data, got, want)
		}
	}
}

func TestNameServers(t *testing.T) {
	path := filepath.Join(t.TempDir(), "resolv.conf")
	if got := nameServers(path); got != nil {
		t.Errorf("without a file, got %q", got)
	}
	if got := (Query{Resolver: new(net.Resolver)}).lookupNAPTR(t.Context(), nil, "all.test."); got != nil {
		t.Errorf("without a server, got %v", got)
	}
	if err := os.WriteFile(path, []byte("# nameserver 192.0.2.9\nsearch a\nnameserver 192.0.2.1 # first\r\nnameserver\t2001:db8::1\nnameserver x"), 0o600); err != nil {
		t.Fatal(err)
	}
	if got := nameServers(path); !slices.Equal(got, []string{"192.0.2.1:53", "[2001:db8::1]:53"}) {
		t.Errorf("got %q", got)
	}
}
