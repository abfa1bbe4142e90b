package main

import (
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/mcpttgo/mcptt-go/examples/internal/builtin"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestSecurity(t *testing.T) {
	t.Parallel()
	address, _ := startConsole(t, mcptttest.New(t, builtin.Options()), nil)
	_, port, _ := net.SplitHostPort(address)

	t.Run("loopback-only", func(t *testing.T) {
		for _, address := range []string{":0", "0.0.0.0:0", "[::]:0", "192.0.2.1:0", "example.org:0", "127.0.0.1", ""} {
			if _, err := listen(address); err == nil || !strings.Contains(err.Error(), "not a loopback address") {
				t.Errorf("%q gave %v", address, err)
			}
		}
	})

	// Every request goes to the test's own server; only the headers differ.
	t.Run("own-host-and-origin", func(t *testing.T) {
		for _, c := range []struct {
			host, origin string
			allowed      bool
		}{
			{address, "", true},
			{address, "http://" + address, true},
			{"localhost:" + port, "http://localhost:" + port, true},
			{"example.org:" + port, "http://example.org:" + port, false},
			{"localhost.example.org:" + port, "", false},
			{"localhost:1", "", false},
			{address, "http://example.org", false},
			{address, "http://127.0.0.1:1", false},
			{address, "https://" + address, false},
			{address, "null", false},
		} {
			header := http.Header{}
			if c.origin != "" {
				header.Set("Origin", c.origin)
			}
			request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+address, nil)
			must(t, err)
			request.Host, request.Header = c.host, header
			response, err := http.DefaultClient.Do(request)
			must(t, err)
			response.Body.Close()
			framed := !strings.Contains(response.Header.Get("Content-Security-Policy"), "frame-ancestors 'none'")
			if (response.StatusCode == http.StatusOK) != c.allowed || (c.allowed && framed) {
				t.Errorf("the page, with %+v: %s, %v", c, response.Status, response.Header)
			}
			conn, _, err := websocket.Dial(t.Context(), "ws://"+address+"/socket", &websocket.DialOptions{Host: c.host, HTTPHeader: header}) //nolint:bodyclose // Dial closes it
			if (err == nil) != c.allowed {
				t.Errorf("the socket, with %+v: %v", c, err)
			}
			if err == nil {
				_ = conn.CloseNow()
			}
		}
	})

	t.Run("bad-commands", func(t *testing.T) {
		b := dial(t, address)
		must(t, b.conn.Write(t.Context(), websocket.MessageBinary, []byte{1, 2, 3}))
		b.send(command{Op: opRelease})
		b.send(command{Op: opEndAlarm, Alarm: 99})
		b.send(command{Op: opPress, Press: 1, Rate: -1})
		b.await("a refusal", func() bool { return b.view.Press.Failure != "" })
		must(t, b.conn.Write(t.Context(), websocket.MessageText, []byte("{")))
		var err error
		for err == nil {
			_, _, err = b.conn.Read(t.Context())
		}
		if websocket.CloseStatus(err) != websocket.StatusUnsupportedData {
			t.Errorf("the socket ended with %v", err)
		}
	})
}
