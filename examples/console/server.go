package main

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"
)

//go:embed web
var web embed.FS

// listen opens a TCP port, on loopback only.
func listen(address string) (net.Listener, error) {
	if port, ok := strings.CutPrefix(address, "localhost:"); ok {
		address = "127.0.0.1:" + port
	}
	if a, err := netip.ParseAddrPort(address); err != nil || !a.Addr().IsLoopback() {
		return nil, fmt.Errorf("-listen is %q, not a loopback address and port such as 127.0.0.1:8379: the console has no login", address)
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; -listen chooses another address", err)
	}
	return listener, nil
}

// serve returns when ctx ends, or after a fault that the client cannot mend.
func serve(ctx context.Context, listener net.Listener, d *desk) error {
	files, err := fs.Sub(web, "web")
	if err != nil {
		return err
	}
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(files))
	mux.HandleFunc("GET /socket", d.servePage)

	ctx, cancel := context.WithCancel(ctx)
	defer cancel() // this ends the WebSockets, which the server no longer knows of
	server := &http.Server{
		Handler:           guard(listener.Addr().String(), mux),
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: 10 * time.Second,
	}
	go func() {
		select {
		case <-ctx.Done():
		case <-d.client.Done():
		}
		server.Close()
	}()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return d.client.Err()
}

// guard keeps other web sites out. One could open a WebSocket from its own page, which Origin
// shows; point its own name at loopback, which Host shows; or put the console in a frame.
func guard(address string, next http.Handler) http.Handler {
	address = strings.TrimSuffix(address, ":80") // as a browser writes it
	localhost := "localhost"
	if _, port, err := net.SplitHostPort(address); err == nil {
		localhost += ":" + port
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		origin := r.Header.Get("Origin")
		if (r.Host != address && r.Host != localhost) || (origin != "" && origin != "http://"+r.Host) {
			http.Error(w, "The console serves only its own page, at http://"+address, http.StatusForbidden)
			return
		}
		w.Header().Set("Content-Security-Policy", "default-src 'self'; base-uri 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}
