package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

// record writes a burst to its own file as it arrives. It needs no codec.
func (b *bot) record(burst *mcptt.Burst) {
	path, frames, err := save(b.dir, fileName(burst.Start, burst.Call.Group(), burst.Talker.User), burst)
	if err != nil {
		b.log.Error("cannot record", "talker", burst.Talker, "error", err)
		return
	}
	b.log.Info("recorded", "file", filepath.Base(path), "length", time.Duration(frames)*audio.FrameDuration)
	if lost := burst.Dropped(); lost > 0 {
		b.log.Warn("the disk was too slow", "file", filepath.Base(path), "lost", time.Duration(lost)*audio.FrameDuration)
	}
}

// save writes speech to a new .amr file. If the name is taken, it adds a number.
func save(dir, name string, speech audio.FrameReader) (path string, frames int, err error) {
	var file *os.File
	for n, suffix := 2, ""; ; n, suffix = n+1, fmt.Sprint("_", n) {
		path = filepath.Join(dir, name+suffix+".amr")
		if file, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600); !errors.Is(err, fs.ErrExist) {
			break
		}
	}
	if err != nil {
		return "", 0, err
	}
	w, err := audio.NewWriter(file)
	if err == nil {
		frames, err = audio.Copy(w, speech)
	}
	return path, frames, errors.Join(err, file.Close())
}

// fileName sorts by time, and is safe on any file system whatever IDs the network sends.
func fileName(start time.Time, group mcptt.GroupID, talker mcptt.UserID) string {
	return start.UTC().Format("20060102T150405.000Z") + "_" + safe(cmp.Or(string(group), "private")) + "_" + safe(cmp.Or(string(talker), "unknown"))
}

var unsafeInName = regexp.MustCompile(`[^\pL\pN@.+-]+|\.{2,}`)

func safe(uri string) string {
	name := unsafeInName.ReplaceAllString(strings.TrimPrefix(uri, "sip:"), "-")
	return strings.ToValidUTF8(name[:min(len(name), 80)], "")
}
