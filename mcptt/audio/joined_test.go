package audio_test

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

func TestJoinedAndTaggedFilesAreReadWhole(t *testing.T) {
	a, b := "\x14"+strings.Repeat("\x80", 32), "\x4c1234#"
	want, err := audio.ReadAll(strings.NewReader(magic + a + b + a))
	if err != nil || len(want) != 3 {
		t.Fatal(want, err)
	}
	id3v2, id3v1 := "ID3\x04\x00\x00\x00\x00\x01\x00"+strings.Repeat("x", 128), "TAG"+strings.Repeat(" ", 125)
	for name, file := range map[string]string{
		"joined":               magic + a + b + magic + a,
		"an empty one between": magic + a + magic + magic + b + a + magic,
		"tagged":               id3v2 + magic + a + b + a + id3v1,
		"tagged and joined":    magic + a + id3v1 + id3v2 + magic + b + a,
		"an APE tag":           magic + a + b + a + "APETAGEX\xd0\x07\x00\x00\x20\x00\x00\x00" + strings.Repeat("\x00", 48),
		"one channel of many":  "#!AMR-WB_MC1.0\n\x00\x00\x00\x01" + a + b + a,
		"padding bits set":     magic + a + "\x4f" + b[1:] + "\x97" + a[1:],
	} {
		got, err := audio.ReadAll(iotest.OneByteReader(strings.NewReader(file)))
		if err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: %v, %v", name, got, err)
		}
	}
	for _, c := range []struct {
		tail, text string
		is         error
	}{
		{"#!AMR\n" + strings.Repeat("\x3c", 64), "joined on after frame 1, and it is narrowband", audio.ErrFormat},
		{"OggS" + strings.Repeat("\x00", 64), "it is Ogg", audio.ErrFormat},
		{a[:10] + magic + a + a, "cut short in frame 2", io.ErrUnexpectedEOF},
		{a[:30] + magic + a + a, "cut short in frame 2", io.ErrUnexpectedEOF},
		{id3v2[:50], "cut short in a tag", io.ErrUnexpectedEOF},
	} {
		got, err := audio.ReadAll(strings.NewReader(magic + a + c.tail))
		if len(got) != 1 || !errors.Is(err, c.is) || !strings.Contains(err.Error(), c.text) {
			t.Errorf("got %v, %v; want one frame and %q", got, err, c.text)
		}
	}
}

// A reader that looked ahead would delay each frame of a pipe until the next had come.
func TestAFrameIsReadWithoutWhatFollows(t *testing.T) {
	src := strings.NewReader(magic + "\x4c12345" + "\x7c")
	r, err := audio.NewReader(iotest.OneByteReader(src))
	if err != nil {
		t.Fatal(err)
	}
	if _, err := r.ReadFrame(); err != nil || src.Len() != 1 {
		t.Errorf("%d bytes are left, and the error is %v", src.Len(), err)
	}
}

func TestConvertingIsAdvisedWhereItHelps(t *testing.T) {
	for _, c := range []struct {
		file, name string
		advised    bool
	}{
		{"\xff\xfb\x90\x64", "MP3", true},
		{"ID3\x03\x00\x00\x00\x00\x00\x01x\x00\x00", "MP3", true},
		{"FORM\x00\x00\x00\x04AIFC", "AIFF", true},
		{"#!AMR\n\x3c", "narrowband", true},
		{"#!AMR-WB_MC1.0\n\x00\x00\x00\x02", "convert it to one channel", false},
		{"#!AMR-WB\r\n", "as binary", false},
		{"\xff\xfeh\x00", `first bytes are "\xff\xfeh\x00"`, false},
		{"<html>", `first bytes are "<html>"`, false},
	} {
		_, err := audio.NewReader(strings.NewReader(c.file))
		if !errors.Is(err, audio.ErrFormat) || !strings.Contains(err.Error(), c.name) || strings.Contains(err.Error(), "ffmpeg") != c.advised {
			t.Errorf("%q: %v", c.file, err)
		}
	}
}
