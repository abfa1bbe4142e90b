// Package program holds what the example programs do alike: start and stop, log, and find their network.
package program

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/mcpttgo/mcptt-go/examples/internal/builtin"
	"github.com/mcpttgo/mcptt-go/examples/internal/configfile"
	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// Main runs a program until it returns. Ctrl-C ends its context, and a second one the process.
func Main(name string, run func(ctx context.Context, args []string, out io.Writer) error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	if err := run(ctx, os.Args[1:], os.Stdout); err != nil && (ctx.Err() == nil || !errors.Is(err, context.Canceled)) {
		fmt.Fprintf(os.Stderr, "%s: %v\n", name, err)
		os.Exit(1)
	}
}

// Parse adds -v to a program's flags, parses them, and returns the program's logger.
func Parse(flags *flag.FlagSet, args []string, out io.Writer) (*slog.Logger, error) {
	verbose := flags.Bool("v", false, "log more detail")
	if err := flags.Parse(args); err != nil {
		return nil, err
	}
	if flags.NArg() > 0 {
		return nil, fmt.Errorf("unexpected argument %q; -h lists the flags", flags.Arg(0))
	}
	level := slog.LevelInfo
	if *verbose {
		level = slog.LevelDebug
	}
	return slog.New(newLines(out, level)), nil
}

// ConfigFlag adds -config, for [Network].
func ConfigFlag(flags *flag.FlagSet) *string {
	return flags.String("config", "", "join the network that this `file` describes, in place of the built-in one")
}

// Network returns the configuration in a file. Without a file it starts the built-in
// network and its radios, and returns that of a user there. stop ends what it started.
func Network(ctx context.Context, path string, user mcptt.UserID, logger *slog.Logger) (cfg mcptt.Config, stop func(), err error) {
	stop = func() {}
	if path != "" {
		cfg, err = configfile.Load(path, configfile.FromEnvironment(ctx, os.Stdin, os.Stderr), logger)
	} else {
		var network *mcptttest.Network
		if network, err = mcptttest.Start(builtin.Options()); err == nil {
			logger.Info("using the built-in simulated network; -config joins another")
			quiet := Radios(ctx, network, logger)
			cfg, stop = network.Config(user), func() { quiet(); network.Close() }
		}
	}
	if logger.Enabled(ctx, slog.LevelDebug) {
		cfg.Logger = logger
	}
	return cfg, stop, err
}

// Radios has the built-in network's radios talk until stop is called.
func Radios(ctx context.Context, network *mcptttest.Network, logger *slog.Logger) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var playing sync.WaitGroup
	playing.Go(func() {
		if err := builtin.Play(ctx, network, 1500*time.Millisecond, logger); err != nil {
			logger.Error("the radios have stopped", "error", err)
		}
	})
	return func() { cancel(); playing.Wait() }
}

// TalkGroups returns the user's groups that can be affiliated to and called.
func TalkGroups(client *mcptt.Client) []*gm.Group {
	return slices.DeleteFunc(client.Groups(), func(g *gm.Group) bool { return !g.Callable() })
}

// Short returns the user part of a SIP URI.
func Short[T ~string](uri T) string {
	name, _, _ := strings.Cut(strings.TrimPrefix(string(uri), "sip:"), "@")
	return name
}
