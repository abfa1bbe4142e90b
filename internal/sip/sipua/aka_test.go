package sipua_test

import (
	"bufio"
	"context"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

type ipsecFunc func([]ims.Association)

func (f ipsecFunc) Install(_ context.Context, set []ims.Association) (io.Closer, error) {
	f(set)
	return io.NopCloser(nil), nil
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// TestIMSRegistration plays a P-CSCF over TCP with literal SIP, and with the
// values of test set 1 of TS 35.208.
func TestIMSRegistration(t *testing.T) {
	unhex := func(s string) []byte { return must(hex.DecodeString(s)) }
	listen := func() (net.Listener, int) {
		l := must(net.Listen("tcp", "127.0.0.1:0"))
		t.Cleanup(func() { l.Close() })
		return l, l.Addr().(*net.TCPAddr).Port
	}
	accept := func(l net.Listener) (net.Conn, *bufio.Reader) {
		conn := must(l.Accept())
		t.Cleanup(func() { conn.Close() })
		return conn, bufio.NewReader(conn)
	}
	open, _ := listen()
	protected, portPS := listen()
	reserved, portPC := listen()

	a := must(sipua.Dial(t.Context(), sipua.ClientConfig{
		Config: sipua.Config{Identity: "sip:engine1@example.org"}, Proxy: open.Addr().String(), Transport: sipua.TCP,
	}))
	defer a.Close()
	installed := make(chan []ims.Association, 1)
	done := start(func() (*sipua.Registration, error) {
		return a.Register(t.Context(), sipua.RegisterOptions{AKA: &sipua.AKA{
			Private: "impi@example.org",
			SIM:     must(ims.NewSoftSIM(ims.SoftSIMConfig{K: unhex("465b5ce8b199b49faa5f0a2ee238a6bc"), OP: unhex("cdc202d5123e20f62b6d676ac72cb318")})),
			IPsec:   ipsecFunc(func(set []ims.Association) { installed <- set }),
		}})
	})

	conn, r := accept(open)
	first := must(readRaw(r))
	offer := match(t, first.h("Security-Client"), `^ipsec-3gpp;alg=hmac-sha-1-96;prot=esp;mod=trans;ealg=aes-cbc;spi-c=(\d+);spi-s=(\d+);port-c=(\d+);port-s=(\d+), `)
	spiUC, spiUS, portUC, portUS := offer[1], offer[2], offer[3], offer[4]
	// RAND, SQN xor AK, AMF, MAC, and data of the server's own.
	nonce := base64.StdEncoding.EncodeToString(unhex("23553cbe9637a89d218ae64dae47bf35" + "55f328b43577" + "b9b9" + "4a9ffac354dfafb3" + "0102"))
	ports := fmt.Sprintf("; spi-c=1111; spi-s=2222; port-c=%d; port-s=%d", portPC, portPS)
	server := []string{"ipsec-3gpp; q=0.9; alg=hmac-md5-96" + ports, "ipsec-3gpp; q=0.1; alg=hmac-sha-1-96; ealg=aes-cbc" + ports}
	must(io.WriteString(conn, response(first, "401 Unauthorized",
		`WWW-Authenticate: Digest realm="example.org",nonce="other",algorithm=AKAv2-SHA-256`,
		`WWW-Authenticate: Digest realm="example.org",nonce="`+nonce+`",algorithm=AKAv1-MD5,qop="auth,auth-int",opaque="5ccc"`,
		"Security-Server: "+server[0], "Security-Server: "+server[1])))

	var got []string
	for _, sa := range <-installed {
		got = append(got, fmt.Sprint(sa.Inbound, sa.Source.Port(), sa.Destination.Port(), sa.SPI))
		equal(t, hex.EncodeToString(sa.IntegrityKey), "f769bcd751044604127672711c6d3441"+"00000000")
		equal(t, hex.EncodeToString(sa.EncryptionKey), "b40ba9a3c58b2a05bbf0d987b21bf8cb")
	}
	for _, want := range []string{
		fmt.Sprintf("false %s %d 2222", portUC, portPS), fmt.Sprintf("true %d %s %s", portPS, portUC, spiUC),
		fmt.Sprintf("false %s %d 1111", portUS, portPC), fmt.Sprintf("true %d %s %s", portPC, portUS, spiUS),
	} {
		if !slices.Contains(got, want) {
			t.Fatalf("want %s among %q", want, got)
		}
	}

	conn, r = accept(protected)
	equal(t, conn.RemoteAddr().String(), "127.0.0.1:"+portUC)
	second := must(readRaw(r))
	checkFields(t, second, "Security-Client: "+first.h("Security-Client"), "Security-Verify: "+strings.Join(server, ", "), "Call-ID: "+first.h("Call-ID"))
	checkDigest(t, second.h("Authorization"), "impi@example.org", string(unhex("a54211d5e3ba50bf")), "REGISTER", "sip:example.org", nonce, "00000001")
	match(t, second.h("Authorization"), `algorithm=AKAv1-MD5.*opaque="5ccc"`)
	match(t, second.h("Contact"), "@127.0.0.1:"+portUS+";transport=tcp>")
	must(io.WriteString(conn, response(second, "200 OK")))
	done.must(t)

	// The P-CSCF brings its requests on a connection of its own.
	reserved.Close()
	back := must((&net.Dialer{LocalAddr: reserved.Addr()}).Dial("tcp", "127.0.0.1:"+portUS))
	defer back.Close()
	must(io.WriteString(back, new(peer).request("OPTIONS", raw{})))
	equal(t, must(readRaw(bufio.NewReader(back))).line(), "SIP/2.0 200 OK")
}
