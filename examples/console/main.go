// Console is a dispatch console in the browser: groups and who talks on them,
// hold-to-talk, live audio, emergencies and regrouping.
//
// Usage:
//
//	go run ./examples/console [-config FILE] [-listen ADDRESS] [-v]
//
// Without -config it is the dispatcher of a built-in network, where some radios talk.
//
// This process is the MCPTT client. The page gets its state and decoded sound over a
// WebSocket, and sends back commands and the microphone. There is no login: whoever
// can run a program on this machine can use the console.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"

	"github.com/mcpttgo/mcptt-go/examples/internal/builtin"
	"github.com/mcpttgo/mcptt-go/examples/internal/program"
)

func main() { program.Main("console", run) }

func run(ctx context.Context, args []string, out io.Writer) error {
	flags := flag.NewFlagSet("console", flag.ExitOnError)
	config := program.ConfigFlag(flags)
	address := flags.String("listen", "127.0.0.1:8379", "serve the page at this loopback `address`; port 0 takes a free one")
	logger, err := program.Parse(flags, args, out)
	if err != nil {
		return err
	}
	listener, err := listen(*address)
	if err != nil {
		return err
	}
	defer listener.Close()
	cfg, stop, err := program.Network(ctx, *config, builtin.Dispatch, logger)
	if err != nil {
		return err
	}
	defer stop()

	noCodec := checkCodec()
	if noCodec != nil {
		logger.Warn("there will be no sound", "error", noCodec)
	}
	d, err := newDesk(cfg, noCodec)
	if err != nil {
		return err
	}
	defer d.close()
	if err := d.client.Start(ctx); err != nil {
		return err
	}
	if *config == "" { // a real dispatcher may have hundreds of groups, and chooses among them
		for _, g := range program.TalkGroups(d.client) {
			if err := d.monitor(ctx, g.ID); err != nil {
				return err
			}
		}
	}
	fmt.Fprintf(out, "Open http://%s in a browser. Ctrl-C stops the console.\n", listener.Addr())
	return serve(ctx, listener, d)
}
