package main

import (
	"bytes"
	"context"
	_ "embed"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/audio/pcm"
)

// notice is "This group is being recorded.", spoken by espeak-ng.
//
//go:embed notice.amr
var notice []byte

// announce says the announcement on a group, once or at each interval.
func (b *bot) announce(ctx context.Context, group mcptt.GroupID) {
	delay := retryDelay
	for b.client.WaitReady(ctx) == nil {
		err := b.say(ctx, group)
		wait := b.every
		switch _, cutOff := errors.AsType[*mcptt.RevokedError](err); {
		case ctx.Err() != nil:
			return
		case err == nil:
			b.log.Info("announced", "group", group)
			delay = retryDelay
		case cutOff || errors.Is(err, mcptt.ErrNotAuthorised): // it would only fail again, or get in the way
			b.log.Warn("the announcement was stopped", "group", group, "error", err)
		default:
			b.log.Info("the announcement must wait", "group", group, "error", err)
			wait, delay = delay, min(2*delay, time.Minute)
		}
		if wait <= 0 || !sleep(ctx, wait) {
			return
		}
	}
}

func (b *bot) say(ctx context.Context, group mcptt.GroupID) error {
	call, err := b.client.CallGroup(ctx, group, mcptt.CallOptions{})
	if err != nil {
		return err
	}
	return call.Say(ctx, audio.FromSlice(b.announcement), mcptt.TalkOptions{})
}

// wavStart knows a WAV file, also behind an ID3 tag.
var wavStart = regexp.MustCompile(`(?s)^(RIF[FX]|RF64|BW64|ID3.*WAVE(fmt |JUNK|ds64|bext))`)

// loadAnnouncement returns a file as AMR-WB. Only a WAV file needs the codec.
func loadAnnouncement(path string) ([]audio.Frame, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	read := audio.ReadAll
	if wavStart.Match(data) {
		read = func(wav io.Reader) ([]audio.Frame, error) {
			return pcm.EncodeWAV(wav, audio.Mode1265, pcm.EncoderOptions{})
		}
	}
	frames, err := read(bytes.NewReader(data))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if !slices.ContainsFunc(frames, func(f audio.Frame) bool { return f.Mode().IsSpeech() }) {
		return nil, fmt.Errorf("%s: the file holds no speech", path)
	}
	return frames, nil
}

// missingBytes returns by how much a WAV file is shorter than it says. Such a file is read for what it holds.
func missingBytes(path string) int64 {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return 0
	}
	file, err := os.Open(path)
	if err != nil {
		return 0
	}
	defer file.Close()
	var head [28]byte
	_, _ = io.ReadFull(file, head[:]) // what is too short has no name below
	var stated int64
	switch string(head[:4]) {
	case "RIFF":
		stated = int64(binary.LittleEndian.Uint32(head[4:]))
	case "RIFX":
		stated = int64(binary.BigEndian.Uint32(head[4:]))
	case "RF64", "BW64": // the size opens the first chunk, "ds64"
		stated = int64(binary.LittleEndian.Uint64(head[20:]))
	}
	const unknown = 0x7fff0000 // or more, from a writer to a pipe
	if stated < 0 || stated >= unknown {
		return 0
	}
	// The size leaves out these eight bytes, but some writers count them.
	return max(0, stated-info.Size())
}
