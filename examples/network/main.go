// Network runs the simulated MCPTT network on loopback until Ctrl-C, and writes a
// configuration file for each of its users, so that other programs can join it.
//
// Usage:
//
//	go run ./examples/network [-out DIR] [-sip udp|tcp|tls] [-quiet] [-v]
//
// Ports, passwords and the certificate authority are new at each start.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/mcpttgo/mcptt-go/examples/internal/builtin"
	"github.com/mcpttgo/mcptt-go/examples/internal/program"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func main() { program.Main("network", run) }

func run(ctx context.Context, args []string, out io.Writer) error {
	flags := flag.NewFlagSet("network", flag.ExitOnError)
	dir := flags.String("out", "", "write the files to this `dir`, in place of a temporary one that is removed at the end")
	sip := flags.String("sip", "tls", "the `transport` of SIP that the files name: udp, tcp or tls")
	quiet := flags.Bool("quiet", false, "start no simulated radios")
	logger, err := program.Parse(flags, args, out)
	if err != nil {
		return err
	}
	options := builtin.Options()
	if err := options.Transport.UnmarshalText([]byte(*sip)); err != nil {
		return fmt.Errorf("-sip: %w", err)
	}
	if logger.Enabled(ctx, slog.LevelDebug) {
		options.Logger = logger
	}
	if *dir == "" {
		if *dir, err = os.MkdirTemp("", "mcptt-network-"); err != nil {
			return err
		}
		defer os.RemoveAll(*dir)
	}
	if *dir, err = filepath.Abs(*dir); err != nil {
		return err
	}

	network, err := mcptttest.Start(options)
	if err != nil {
		return err
	}
	defer network.Close()
	if err := provision(network, options.Users, *dir); err != nil {
		return err
	}
	if !*quiet {
		defer program.Radios(ctx, network, logger)()
	}

	fmt.Fprintf(out, "The network is up. Its users' configuration files are in %s:\n\n", *dir)
	for _, user := range options.Users {
		fmt.Fprintf(out, "  %-15s %s\n", program.Short(user.ID)+".toml", user.ID)
	}
	fmt.Fprintf(out, `
The files name environment variables for the passwords, and %s sets them. In another shell:

  . %q
  go run ./examples/console -config %q
  go run ./examples/bot -config %q

A program asks for each password that is not set. Ctrl-C stops the network.
`, passwordsFile, filepath.Join(*dir, passwordsFile), filepath.Join(*dir, "dispatch.toml"), filepath.Join(*dir, "recorder.toml"))
	<-ctx.Done()
	return nil
}
