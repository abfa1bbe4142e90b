// Demo starts a simulated MCPTT network and some radios on this machine, and
// has one speak to another, encrypted from end to end. Then a third joins over
// a pre-established session and waits in the queue, and an emergency cuts in.
//
// Usage:
//
//	go run ./examples/demo [-say FILE.amr] [-out DIR] [-sip udp|tcp|tls] [-dialect seen|HABIT,HABIT] [-v]
package main

import (
	"bytes"
	"context"
	_ "embed"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/examples/internal/program"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// sentence is "Engine one on scene. Smoke is showing.", spoken by espeak-ng and encoded at 12.65 kbit/s with DTX.
//
//go:embed sentence.amr
var sentence []byte

func main() { program.Main("demo", run) }

// demo is what the flags ask for.
type demo struct {
	transport  mcptt.Transport
	dialect    mcptttest.Dialect
	out        string // the folder for heard.amr
	verbose    bool
	wholeStory bool
}

func run(ctx context.Context, args []string, stdout io.Writer) error {
	var d demo
	flags := flag.NewFlagSet("demo", flag.ExitOnError)
	say := flags.String("say", "", "speak this AMR-WB `file` and stop, in place of the bundled sentence and the story after it")
	flags.StringVar(&d.out, "out", "", "write what the listener received to `dir`/heard.amr")
	sip := flags.String("sip", "udp", "the `transport` of SIP: udp, tcp or tls")
	dialect := flags.String("dialect", "", "give the network these `habits` of other servers, separated by commas; \"seen\" is all those of one server")
	flags.BoolVar(&d.verbose, "v", false, "show every SIP, HTTP and floor message, without secrets")
	_ = flags.Parse(args) // it exits on an error
	if flags.NArg() > 0 {
		return fmt.Errorf("unexpected argument %q; to speak a file, use -say", flags.Arg(0))
	}
	err := d.transport.UnmarshalText([]byte(*sip))
	if err != nil {
		return fmt.Errorf("-sip: %w", err)
	}
	if d.dialect, err = parseDialect(*dialect); err != nil {
		return fmt.Errorf("-dialect: %w", err)
	}
	speech, err := load(*say)
	if err != nil {
		return err
	}
	if d.out != "" {
		if err := os.MkdirAll(d.out, 0o755); err != nil {
			return err
		}
	}
	d.wholeStory = *say == ""
	return d.play(ctx, speech, stdout)
}

func parseDialect(list string) (dialect mcptttest.Dialect, err error) {
	for name := range strings.SplitSeq(list, ",") {
		switch habit := mcptttest.Habit(strings.TrimSpace(name)); {
		case habit == "":
		case habit == "seen":
			dialect = append(dialect, mcptttest.SeenDialect()...)
		case slices.Contains(mcptttest.Habits(), habit):
			dialect = append(dialect, habit)
		default:
			return nil, fmt.Errorf("%q is neither seen nor one of %v", habit, mcptttest.Habits())
		}
	}
	return dialect, nil
}

// play starts the network, and tells the story.
func (d *demo) play(ctx context.Context, speech []audio.Frame, stdout io.Writer) error {
	length := time.Duration(len(speech)) * audio.FrameDuration
	ctx, cancel := context.WithTimeout(ctx, length+time.Minute)
	defer cancel()
	options := networkOptions()
	options.Transport, options.Dialect = d.transport, d.dialect
	options.Floor.TalkLimit = length + 30*time.Second
	network, err := mcptttest.Start(options)
	if err != nil {
		return err
	}
	defer network.Close()
	s := newStory(stdout, d.verbose, network.Config)
	defer s.close()
	s.tell("network", "is up on this machine: identity, key, configuration and group servers, and the MCPTT server (SIP over %s)", d.transport)

	heard, err := s.firstBurst(ctx, speech)
	if err != nil {
		return err
	}
	if d.out != "" {
		path := filepath.Join(d.out, "heard.amr")
		if err := save(path, heard); err != nil {
			return err
		}
		s.tell("dispatch", "saved what it heard to %s", path)
	}
	if d.wholeStory {
		return s.queueAndEmergency(ctx, speech)
	}
	return nil
}

// load reads a file of speech, or the bundled one. It drops the NO_DATA frames at both ends, which would not be sent.
func load(path string) ([]audio.Frame, error) {
	data := sentence
	if path != "" {
		var err error
		if data, err = os.ReadFile(path); err != nil {
			return nil, err
		}
	}
	frames, err := audio.ReadAll(bytes.NewReader(data))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	for len(frames) > 0 && frames[0].Mode() == audio.NoData {
		frames = frames[1:]
	}
	for len(frames) > 0 && frames[len(frames)-1].Mode() == audio.NoData {
		frames = frames[:len(frames)-1]
	}
	if len(frames) == 0 {
		return nil, errors.New(path + ": the file holds no speech")
	}
	return frames, nil
}

func save(path string, frames []audio.Frame) error {
	var file bytes.Buffer
	w, err := audio.NewWriter(&file)
	if err != nil {
		return err
	}
	for _, f := range frames {
		if err := w.WriteFrame(f); err != nil {
			return err
		}
	}
	return os.WriteFile(path, file.Bytes(), 0o644)
}
