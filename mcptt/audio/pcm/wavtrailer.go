package pcm

import (
	"bytes"
	"errors"
	"io"
	"unicode"
	"unicode/utf8"

	"github.com/mcpttgo/mcptt-go/mcptt/audio/internal/soundfile"
)

const (
	// filler is what disks, modems and editors leave after a file.
	filler = "\x00\x1a\r\n "
	// maxFiller is how much of it is taken for the end of the input.
	maxFiller = 32 << 20
	// maxTrailer bounds the text or stray bytes that are passed over.
	maxTrailer = window / 2
)

// skipTrailers passes over tags and filler after the sound, and reports whether anything else is left to read.
func (w *wavReader) skipTrailers() (more bool, err error) {
	if w.live && !w.furtherFileHasArrived() {
		return false, nil
	}
	for skipped := 0; skipped < maxFiller; {
		_, err := soundfile.SkipTags(w.src)
		if errors.Is(err, io.ErrUnexpectedEOF) {
			return false, formatError("it is cut short in a tag after its sound; %s", advice)
		} else if err != nil {
			return false, err
		}
		rest, err := w.peek(maxTrailer, 1)
		if err != nil {
			return false, err
		}
		n := len(rest) - len(bytes.TrimLeft(rest, filler))
		if n == 0 {
			return len(rest) == maxTrailer || w.live || w.mayBeSound(rest), nil
		}
		w.discard(n)
		skipped += n
	}
	return false, nil
}

func (w *wavReader) furtherFileHasArrived() bool {
	arrived, _ := w.src.Peek(w.src.Buffered())
	return bytes.Contains(arrived, []byte("WAVE"))
}

// mayBeSound reports whether the last bytes of the input are worth reading. Text is
// not, nor is less than a frame of speech beyond the size that the file states.
func (w *wavReader) mayBeSound(rest []byte) bool {
	const framesPerSecond = 50
	in := w.file.format
	switch {
	case soundfile.Name(rest) != "" || isKnownChunk(rest) || bytes.Contains(rest, []byte("WAVE")):
		return true
	case isText(bytes.TrimRight(rest, filler)):
		return false
	}
	return w.file.left > 0 || len(rest) >= in.rate*in.channels*in.width/framesPerSecond
}

func isText(data []byte) bool {
	return utf8.Valid(data) && !bytes.ContainsFunc(data, func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) })
}

// strayError is the error for what follows the sound and is no chunk.
func strayError(head []byte) error {
	if name := soundfile.Name(head); name != "" {
		return formatError("another file is joined on after its sound, and it is %s; before joining it, %s", name, advice)
	}
	return formatError("bytes that start with %+q follow its sound, and belong to no chunk; %s, and put -ignore_length 1 before -i if they are sound too, as after a recorder has crashed",
		head[:min(len(head), chunkHeaderSize)], advice)
}
