// Load runs many MCPTT clients in one process, against a simulated network in a
// child process, and measures them. Everything stays on the loopback interface.
//
// The clients sign in, in groups of 20, and are left idle while their memory is
// measured. Then every group has an encrypted call. A group talks for a second
// and rests for a second, each time with the next member as its talker, so that
// half of the groups talk at any moment.
//
// Progress goes to standard error and the result to standard output. A lost
// frame is a result; the exit status is 1 only if the run could not be finished.
// Both processes run with GOGC=400, unless the environment sets another.
//
// Usage:
//
//	go run ./examples/load [-clients N] [-duration D] [-idle D] [-json] [-profile DIR]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"runtime/debug"
	"time"

	"github.com/mcpttgo/mcptt-go/examples/internal/program"
)

const (
	groupSize   = 20
	maxClients  = 10000
	maxDuration = time.Hour
)

type options struct {
	Clients        int
	Duration, Idle time.Duration
	JSON           bool
	Profile        string
}

// gcPercent trades memory for latency, as a server with many radios would. While the
// collector marks, every goroutine that handles a packet has to help it, since
// pion/srtp allocates for each, and a press queues behind them all. So collections must be rare.
const gcPercent = 400

func main() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
	if os.Getenv(networkVariable) != "" {
		if err := serve(os.Stdin, os.Stdout); err != nil {
			fmt.Fprintln(os.Stderr, "load:", err)
			os.Exit(1)
		}
		return
	}
	program.Main("load", func(ctx context.Context, args []string, out io.Writer) error { return run(ctx, args, out, os.Stderr) })
}

func parse(args []string) (o options, err error) {
	flags := flag.NewFlagSet("load", flag.ExitOnError)
	flags.IntVar(&o.Clients, "clients", 100, "the `number` of clients")
	flags.DurationVar(&o.Duration, "duration", 20*time.Second, "how long the groups talk")
	flags.DurationVar(&o.Idle, "idle", time.Second, "how long the idle clients are watched")
	flags.BoolVar(&o.JSON, "json", false, "print the result as one JSON object")
	flags.StringVar(&o.Profile, "profile", "", "write profiles for go tool pprof to `dir`: CPU of both processes, and the idle clients' heap")
	_ = flags.Parse(args) // it exits on an error
	switch {
	case flags.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q", flags.Arg(0))
	case o.Clients < 2 || o.Clients > maxClients:
		return o, fmt.Errorf("-clients is %d, not from 2 to %d", o.Clients, maxClients)
	case o.Duration <= 0 || o.Duration > maxDuration:
		return o, fmt.Errorf("-duration is %v, not above 0 and at most %v", o.Duration, maxDuration)
	case o.Idle <= 0 || o.Idle > maxDuration:
		return o, fmt.Errorf("-idle is %v, not above 0 and at most %v", o.Idle, maxDuration)
	}
	return o, checkFiles(o.Clients, fileLimit())
}

// checkFiles refuses a run that would fail half-way. A client in a call has three
// sockets for SIP and two for media. The spare ones are for HTTP during sign-in.
func checkFiles(clients int, limit uint64) error {
	const perClient, spare = 5, 200
	if need := uint64(clients*perClient + spare); need > limit {
		return fmt.Errorf("%d clients need %d open files, and the limit is %d: raise it with \"ulimit -n %d\", or lower -clients", clients, need, limit, need)
	}
	return nil
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	o, err := parse(args)
	if err != nil {
		return err
	}
	limit := o.Duration + o.Idle + 2*time.Minute + time.Duration(o.Clients)*time.Second/2
	ctx, cancel := context.WithTimeoutCause(ctx, limit, fmt.Errorf("gave up after %v", limit))
	defer cancel()
	stopProfile, err := profileCPU(o.Profile, "clients.pprof")
	if err != nil {
		return err
	}
	defer stopProfile()

	progress := log.New(stderr, "", log.Ltime)
	progress.Printf("starting a network for %d clients", o.Clients)
	network, err := startNetwork(ctx, o)
	if err != nil {
		return err
	}
	f := newFleet(o.Clients, progress)
	r, err := f.measure(ctx, network, o)
	progress.Print("closing")
	f.close()
	networkCPU, stopErr := network.stop()
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if err := errors.Join(err, stopErr); err != nil {
		return err
	}
	r.NetworkCPU = milliseconds(networkCPU / time.Duration(o.Clients))
	return r.print(stdout, o.JSON)
}
