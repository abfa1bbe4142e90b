// Doctor is the first thing to run against a new network. It takes each step that a radio takes, and prints
// a line for each with its time and the habits of the network that it met. At a failure it gives the cause,
// the keys of the file that may help and what they give up, and exits with 1.
//
// Usage:
//
//	go run ./examples/doctor -config FILE [-call GROUP] [-v]
//
// It may run beside the radio whose file it reads: it has a client ID of its own, never opens the store,
// and answers no call. It makes a call only if given -call, never raises an emergency, and shows no secret.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"os"

	"github.com/mcpttgo/mcptt-go/examples/internal/configfile"
	"github.com/mcpttgo/mcptt-go/examples/internal/program"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

func main() { program.Main("doctor", run) }

func run(ctx context.Context, args []string, out io.Writer) error {
	d := doctor{secrets: configfile.FromEnvironment(ctx, os.Stdin, os.Stderr), lookUp: net.DefaultResolver.LookupHost}
	flags := flag.NewFlagSet("doctor", flag.ExitOnError)
	flags.StringVar(&d.path, "config", "", "examine the network that this `file` describes")
	flags.Func("call", "also call the `group` with this ID, ask for the floor, say nothing, and leave", func(id string) error {
		d.group = mcptt.GroupID(id)
		return d.group.Validate()
	})
	flags.BoolVar(&d.verbose, "v", false, "show every SIP, HTTP and floor message, without secrets")
	_ = flags.Parse(args) // it exits on an error
	switch {
	case flags.NArg() > 0:
		return fmt.Errorf("unexpected argument %q; name the file with -config", flags.Arg(0))
	case d.path == "":
		return errors.New("name the radio's configuration file with -config; go run ./examples/network writes some to try")
	}
	return d.examine(ctx, out)
}
