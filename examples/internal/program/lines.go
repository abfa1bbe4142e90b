package program

import (
	"context"
	"fmt"
	"io"
	"log"
	"log/slog"
	"slices"
	"strconv"
	"strings"
)

// lines is a log for people to read: the time, the message, and then its details.
type lines struct {
	out   *log.Logger
	level slog.Level
	attrs []slog.Attr
}

func newLines(out io.Writer, level slog.Level) lines {
	return lines{out: log.New(out, "", log.Ltime), level: level}
}

func (h lines) Enabled(_ context.Context, level slog.Level) bool { return level >= h.level }
func (h lines) WithGroup(string) slog.Handler                    { return h }

func (h lines) WithAttrs(attrs []slog.Attr) slog.Handler {
	h.attrs = slices.Concat(h.attrs, attrs)
	return h
}

func (h lines) Handle(_ context.Context, record slog.Record) error {
	line := record.Message
	if record.Level >= slog.LevelWarn {
		line = record.Level.String() + " " + line
	}
	for _, attr := range slices.AppendSeq(slices.Clone(h.attrs), record.Attrs) {
		// A name from the network must not forge a line, or drive the terminal.
		value := attr.Value.Resolve().String()
		if strings.ContainsFunc(value, func(r rune) bool { return r == ' ' || !strconv.IsPrint(r) }) {
			value = strconv.Quote(value)
		}
		line += fmt.Sprintf("  %s=%s", attr.Key, value)
	}
	return h.out.Output(0, line)
}
