package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/mcpttgo/mcptt-go/examples/internal/builtin"
	"github.com/mcpttgo/mcptt-go/examples/internal/harness"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

var must = harness.Must

func amr(t *testing.T, frames []audio.Frame) []byte {
	var file bytes.Buffer
	w, err := audio.NewWriter(&file)
	must(t, err)
	for _, f := range frames {
		must(t, w.WriteFrame(f))
	}
	return file.Bytes()
}

func start(t *testing.T, network *mcptttest.Network, b *bot) (*harness.Output, func()) {
	b.dir = t.TempDir()
	return harness.Run(t, func(ctx context.Context, _ []string, out io.Writer) error {
		b.log = slog.New(slog.NewTextHandler(out, nil))
		return b.run(ctx, network.Config(builtin.Recorder))
	})
}

func TestRecordsAcrossARestartAndSignsOff(t *testing.T) {
	t.Parallel()
	network := mcptttest.New(t, builtin.Options())
	b := &bot{}
	out, stop := start(t, network, b)
	record := func(user mcptt.UserID, name string, group mcptt.GroupID, speech []audio.Frame) {
		t.Helper()
		// It is affiliated to all four groups, and in the call of the chat group.
		harness.Await(t, network, builtin.Recorder, func(s mcptttest.UserState) bool { return len(s.Affiliations) == 4 && len(s.Calls) > 0 })
		radio := harness.NewRadio(t, network.Config(user), group)
		defer radio.Close()
		radio.Say(group, speech)
		got, err := os.ReadFile(filepath.Join(b.dir, out.Await(`file=(\d{8}T[\d.]+Z_`+name+`@example.org.amr)`)))
		must(t, err)
		if !bytes.Equal(got, amr(t, speech)) {
			t.Errorf("the recording of %s is not what was said", user)
		}
	}
	out.Await("msg=recording")
	record(builtin.Engine1, "fire@example.org_engine1", builtin.Fire, harness.Speech(1))
	network.Restart()
	out.Await(`(?s)is recovering.*is ready`)
	record(builtin.Medic2, "tactical@example.org_medic2", builtin.Tactical, harness.Speech(2))

	script := network.Peer(t)
	stop()
	script.Expect(mcptttest.SIP("REGISTER").Of(builtin.Recorder))
	harness.Await(t, network, builtin.Recorder, func(s mcptttest.UserState) bool { return len(s.Clients)+len(s.Calls) == 0 })
}

func TestAnnouncesAgainAndAgain(t *testing.T) {
	t.Parallel()
	network := mcptttest.New(t, builtin.Options())
	radio := harness.NewRadio(t, network.Config(builtin.Engine1), builtin.Fire)
	speech := harness.Speech(3)
	start(t, network, &bot{groups: []mcptt.GroupID{builtin.Fire}, announcement: speech, every: 200 * time.Millisecond})
	for range 2 {
		if got := harness.Receive(t, radio.Bursts); !slices.Equal(got, speech) {
			t.Fatalf("the radio heard %v", got)
		}
	}
}

func TestStopsWhenItsUserIsRevoked(t *testing.T) {
	t.Parallel()
	network := mcptttest.New(t, builtin.Options())
	out, result := harness.NewOutput(t), make(chan error, 1)
	b := &bot{dir: t.TempDir(), log: slog.New(slog.NewTextHandler(out, nil))}
	go func() { result <- b.run(t.Context(), network.Config(builtin.Recorder)) }()
	out.Await("msg=recording")
	must(t, network.RemoveUser(builtin.Recorder))
	network.Restart()
	if _, ok := errors.AsType[*mcptt.Error](harness.Receive(t, result)); !ok {
		t.Error("the bot did not return the client's fault")
	}
}

func TestWithTheBuiltInNetwork(t *testing.T) {
	t.Parallel()
	out, _ := harness.Run(t, run, "-out", filepath.Join(t.TempDir(), "new"))
	out.Await("announced  group=sip:tactical@example.org")
}

func TestFileNames(t *testing.T) {
	at := time.Date(2026, 3, 4, 6, 6, 7, 89e6, time.FixedZone("", 3600))
	for _, c := range []struct{ group, talker, want string }{
		{"sip:fire@example.org", "sip:engine1@example.org", "fire@example.org_engine1@example.org"},
		{"", "", "private_unknown"},
		{"sip:../../a/b", `sip:..\c:*?"<>|_`, "----a-b_--c-"},
		{"sip:löschzug@example.org", "sip:a\x00\n\u202e\xffb", "löschzug@example.org_a-b"},
		{"sip:x" + strings.Repeat("火", 200), strings.Repeat("y", 300), "x" + strings.Repeat("火", 26) + "_" + strings.Repeat("y", 80)},
	} {
		got := fileName(at, mcptt.GroupID(c.group), mcptt.UserID(c.talker))
		if got != "20260304T050607.089Z_"+c.want || !filepath.IsLocal(got) || !utf8.ValidString(got) {
			t.Errorf("%q and %q give %q, want %q", c.group, c.talker, got, c.want)
		}
	}
}

func TestNeverOverwritesARecording(t *testing.T) {
	dir := t.TempDir()
	for i, want := range []string{"a.amr", "a_2.amr", "a_3.amr"} {
		speech, err := audio.NewReader(bytes.NewReader(amr(t, harness.Speech(byte(i)))))
		must(t, err)
		if path, _, err := save(dir, "a", speech); err != nil || filepath.Base(path) != want {
			t.Errorf("saved to %q, %v; want %s", path, err, want)
		}
	}
}

func TestBadArguments(t *testing.T) {
	file := func(text string) string {
		path := filepath.Join(t.TempDir(), "file")
		must(t, os.WriteFile(path, []byte(text), 0o600))
		return path
	}
	for want, args := range map[string][]string{
		"not an AMR-WB file":                  {"-say", file("ID3 and so on")},
		"it is AIFF; convert it with `ffmpeg": {"-say", file("FORM\x00\x00\x00\x04AIFFCOMM")},
		"it has 0 channels":                   {"-say", file("ID3\x04\x00\x00\x00\x00\x00\x00RIFF\x00\x00\x00\x00WAVEfmt \x10" + strings.Repeat("\x00", 19))},
		"holds no speech":                     {"-say", file("#!AMR-WB\n")},
		"not a usable WAV file":               {"-say", file("RIFF....")},
		"-every needs -say":                   {"-config", file(""), "-every", "1m"},
		"which is negative":                   {"-every", "-1s"},
		"version: must be 1":                  {"-config", file("")},
		"unexpected argument":                 {"fire"},
	} {
		if err := run(t.Context(), args, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", args, err, want)
		}
	}
}
