// Bot joins talk groups, records each burst to a file, and plays an announcement.
// It carries on when the network restarts, and signs off on Ctrl-C.
//
// Usage:
//
//	go run ./examples/bot [-config FILE] [-groups ID,ID] [-out DIR] [-say FILE] [-every TIME] [-v]
//
// Without -config it records the radios of a built-in network, and announces that it does.
package main

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/mcpttgo/mcptt-go/examples/internal/builtin"
	"github.com/mcpttgo/mcptt-go/examples/internal/program"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

func main() { program.Main("bot", run) }

func run(ctx context.Context, args []string, out io.Writer) (err error) {
	var b bot
	flags := flag.NewFlagSet("bot", flag.ExitOnError)
	config := program.ConfigFlag(flags)
	flags.Func("groups", "join the groups with these `IDs`, separated by commas (default all the user's)", func(list string) error {
		for id := range strings.SplitSeq(list, ",") {
			group := mcptt.GroupID(strings.TrimSpace(id))
			if err := group.Validate(); err != nil {
				return err
			}
			b.groups = append(b.groups, group)
		}
		return nil
	})
	flags.StringVar(&b.dir, "out", "recordings", "record to this `dir`")
	say := flags.String("say", "", "announce this AMR-WB or WAV `file` on each group")
	flags.DurationVar(&b.every, "every", 0, "repeat the announcement after this `time`, such as 10m (default once)")
	if b.log, err = program.Parse(flags, args, out); err != nil {
		return err
	}

	switch {
	case b.every < 0:
		err = fmt.Errorf("-every is %v, which is negative", b.every)
	case *say != "":
		b.announcement, err = loadAnnouncement(*say)
		if missing := missingBytes(*say); err == nil && missing > 0 {
			b.log.Warn("the announcement's file is cut short, so its end may be missing", "file", *say, "missing_bytes", missing)
		}
	case *config == "": // a real network hears nothing that was not asked for
		b.announcement, err = audio.ReadAll(bytes.NewReader(notice))
	case b.every != 0:
		err = errors.New("-every needs -say")
	}
	if err != nil {
		return err
	}
	cfg, stop, err := program.Network(ctx, *config, builtin.Recorder, b.log)
	if err != nil {
		return err
	}
	defer stop()
	if err := os.MkdirAll(b.dir, 0o700); err != nil {
		return err
	}
	return b.run(ctx, cfg)
}
