package main

import (
	"bytes"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestStoryInEveryDialect(t *testing.T) {
	speech, err := load("")
	check(t, err)
	speech = slices.DeleteFunc(speech, func(f audio.Frame) bool { return f.Mode() == audio.NoData })[:30]
	names := []string{"seen"}
	for _, habit := range mcptttest.Habits() {
		names = append(names, string(habit))
	}
	// A story mostly waits for speech, so more run at once than there are processors.
	places := make(chan struct{}, 6)
	var stories sync.WaitGroup
	for _, name := range names {
		places <- struct{}{}
		stories.Go(func() {
			defer func() { <-places }()
			t.Run(name, func(t *testing.T) { playInDialect(t, name, speech) })
		})
	}
	stories.Wait()
}

func playInDialect(t *testing.T, name string, speech []audio.Frame) {
	dialect, err := parseDialect(name)
	check(t, err)
	var told bytes.Buffer
	if err := (&demo{transport: mcptt.TransportUDP, dialect: dialect, wholeStory: true}).play(t.Context(), speech, &told); err != nil {
		t.Fatalf("%v\n%s", err, &told)
	}
	want := "without decrypting it"
	if slices.Contains(dialect, mcptttest.HabitNoProtection) {
		want = "in clear"
	}
	if !strings.Contains(told.String(), want) {
		t.Errorf("the story does not say %q:\n%s", want, &told)
	}
}

func TestUnknownDialect(t *testing.T) {
	if _, err := parseDialect("nat,cockney"); err == nil || !strings.Contains(err.Error(), `"cockney"`) || !strings.Contains(err.Error(), "silent-fetch") {
		t.Errorf("got %v, want the name that is wrong and those that are right", err)
	}
}
