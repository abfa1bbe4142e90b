package main

import (
	"io"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/examples/internal/builtin"
	"github.com/mcpttgo/mcptt-go/examples/internal/configfile"
	"github.com/mcpttgo/mcptt-go/examples/internal/harness"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

var must = harness.Must

// The bot runs as its own process, with nothing but the files, and the passwords in its environment.
func TestABotJoinsThroughItsFile(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows cannot send Ctrl-C to one process")
	}
	program, recordings := filepath.Join(t.TempDir(), "bot"), t.TempDir()
	if out, err := exec.Command("go", "build", "-ldflags=-s -w", "-o", program, "../bot").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	out, stop := harness.Run(t, run, "-quiet")
	dir := out.Await(`(?s)files are in (.*?):\n.*Ctrl-C stops`)
	passwords, err := os.ReadFile(filepath.Join(dir, passwordsFile))
	must(t, err)
	environment := strings.Fields(strings.ReplaceAll(string(passwords), "export ", ""))

	bot, said := exec.CommandContext(t.Context(), program, "-config", filepath.Join(dir, "recorder.toml"), "-out", recordings), harness.NewOutput(t)
	bot.Env, bot.Stdout, bot.Stderr = environment, said, said
	must(t, bot.Start())
	said.Await("recording  user=sip:recorder@example.org")

	secrets := map[string]string{}
	for _, pair := range environment {
		name, value, _ := strings.Cut(pair, "=")
		secrets[name] = value
	}
	cfg, err := configfile.Load(filepath.Join(dir, "engine1.toml"), func(name, _ string) (string, error) { return secrets[name], nil }, slog.Default())
	must(t, err)
	engine := harness.NewRadio(t, cfg, builtin.Fire)
	speech := harness.Speech(1)
	engine.Say(builtin.Fire, speech)
	file, err := os.Open(filepath.Join(recordings, said.Await(`recorded  file=(\S+)`)))
	must(t, err)
	defer file.Close()
	if got, err := audio.ReadAll(file); err != nil || !slices.Equal(got, speech) {
		t.Errorf("the bot recorded %v, %v", got, err)
	}

	must(t, bot.Process.Signal(os.Interrupt))
	must(t, bot.Wait())
	said.Await("the client is " + mcptt.StateClosed.String())

	text, err := os.ReadFile(filepath.Join(dir, "recorder.toml"))
	must(t, err)
	for name, secret := range secrets {
		if strings.Contains(out.String()+said.String()+string(text), secret) {
			t.Errorf("%s shows in the output or the configuration file", name)
		}
	}
	if info, err := os.Stat(filepath.Join(dir, passwordsFile)); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("others can read the passwords: %v, %v", info, err)
	}
	engine.Close()
	stop()
	if _, err := os.Stat(dir); err == nil {
		t.Error("the temporary folder is still there")
	}
}

func TestUnknownTransport(t *testing.T) {
	if err := run(t.Context(), []string{"-sip", "sctp"}, io.Discard); err == nil || !strings.Contains(err.Error(), "udp, tcp or tls") {
		t.Errorf("got %v", err)
	}
}
