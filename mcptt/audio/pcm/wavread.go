package pcm

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"net"
	"slices"

	"github.com/mcpttgo/mcptt-go/mcptt/audio/internal/soundfile"
)

// ErrFormat is wrapped by the error for a file that ReadWAV cannot read.
var ErrFormat = errors.New("not a usable WAV file")

const (
	command = "`ffmpeg -i FILE -ar 16000 -ac 1 converted.wav`"
	advice  = "convert it with " + command

	fileHeaderSize  = 12
	chunkHeaderSize = 8
)

func formatError(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrFormat, fmt.Sprintf(format, args...))
}

// ReadWAV returns up to an hour of sound from a WAV file, mixed to mono and
// resampled to [Rate]. It reads integer samples of 8 to 32 bits, floating point,
// A-law and µ-law, in RIFF, RIFX and RF64 files, and in several that were joined.
// Like a player, it takes a file that ends early, as one written to a pipe does,
// for what it holds.
//
// It passes over metadata, tags, text and a few stray bytes. Anything else after
// the sound may be more of it, and is an error, with which ReadWAV returns the
// sound before it.
//
// A pipe or a connection need never end. If r is one, ReadWAV returns once it has
// the sound that the header states, unless a further file has arrived by then.
// Any other r is read to its end.
func ReadWAV(r io.Reader) ([]int16, error) {
	w := wavReader{src: bufio.NewReaderSize(r, window), live: isLive(r)}
	err := w.readFiles()
	if err != nil {
		err = fmt.Errorf("pcm: %w", err)
	}
	return w.sound.finish(), err
}

// wavReader walks the chunks of a file. It goes by their sizes, and not by that of the whole, which is often wrong.
type wavReader struct {
	src   *bufio.Reader
	live  bool // src may stay open after the file
	sound mixer
	file  wavHeader
}

// wavHeader is what is known of the file being read, which may be one of several.
type wavHeader struct {
	order    binary.ByteOrder
	left     int64 // of the size that it states
	format   wavInput
	longSize int64 // of the sound, from the chunk "ds64"
	hasSound bool
}

var errNoSound = formatError("it ends before any sound")

func isLive(r io.Reader) bool {
	switch r := r.(type) {
	case *io.PipeReader, net.Conn:
		return true
	case fs.File:
		info, err := r.Stat()
		return err == nil && !info.Mode().IsRegular()
	}
	return false
}

func isFileHeader(head []byte) bool {
	return soundfile.Name(head) == "WAV" && soundfile.HasPrefix(head, "????????WAVE")
}

func (w *wavReader) readFiles() error {
	tagged, err := soundfile.SkipTags(w.src)
	if err != nil && !errors.Is(err, io.ErrUnexpectedEOF) {
		return err
	}
	head, err := soundfile.Peek(w.src, soundfile.HeadSize)
	if err != nil {
		return err
	}
	if !isFileHeader(head) {
		return notWAV(head, tagged)
	}
	for len(head) > 0 {
		if isFileHeader(head) {
			w.readFileHeader(head)
		} else if err := w.readChunk(head); err != nil {
			return err
		}
		head, err = w.next()
		if err != nil {
			return err
		}
	}
	if !w.file.hasSound {
		return errNoSound
	}
	return nil
}

func notWAV(head []byte, tagged bool) error {
	const problem = "it does not start with RIFF and WAVE"
	what, _ := soundfile.Describe(head, tagged, advice)
	switch {
	case len(head) == 0 && !tagged:
		return fmt.Errorf("%w: %s", errNoSound, what)
	case soundfile.Name(head) == "WAV" && len(head) < fileHeaderSize:
		return errNoSound
	case soundfile.Name(head) == "WAV":
		return formatError("%s, but with %+q and %+q", problem, head[:4], head[8:fileHeaderSize])
	}
	return formatError("%s: %s", problem, what)
}

// next returns the start of what comes next: nothing at the end of the file.
func (w *wavReader) next() ([]byte, error) {
	if w.file.hasSound {
		more, err := w.skipTrailers()
		if err != nil || !more {
			return nil, err
		}
	}
	return soundfile.Peek(w.src, soundfile.HeadSize)
}

// peek returns the next n bytes, or fewer at the end of the file. From a live source it waits only for those that are due.
func (w *wavReader) peek(n int, due int64) ([]byte, error) {
	if w.live {
		n = min(n, max(w.src.Buffered(), int(min(due, window))))
	}
	return soundfile.Peek(w.src, n)
}

// discard drops bytes that are buffered.
func (w *wavReader) discard(n int) {
	_, _ = w.src.Discard(n)
	w.file.left -= int64(n)
}

func (w *wavReader) readFileHeader(head []byte) {
	w.file = wavHeader{order: binary.LittleEndian}
	if string(head[:4]) == "RIFX" {
		w.file.order = binary.BigEndian
	}
	w.file.left = chunkHeaderSize + int64(w.file.order.Uint32(head[4:]))
	w.discard(fileHeaderSize)
}

// knownChunks are the commonest.
var knownChunks = []string{"fmt ", "data", "fact", "LIST", "JUNK", "junk", "PAD ", "FLLR", "bext", "iXML", "axml", "_PMX", "cue ", "smpl", "PEAK", "id3 ", "ID3 "}

func isKnownChunk(head []byte) bool {
	return len(head) >= 4 && slices.Contains(knownChunks, string(head[:4]))
}

func isChunkHeader(head []byte) bool {
	return len(head) >= chunkHeaderSize && !slices.ContainsFunc(head[:4], func(b byte) bool { return b < ' ' || b > '~' })
}

func (w *wavReader) readChunk(head []byte) error {
	switch {
	case w.file.hasSound && (!isChunkHeader(head) || soundfile.Name(head) != "" && !isKnownChunk(head)):
		return strayError(head)
	case len(head) < chunkHeaderSize:
		return errNoSound
	case soundfile.HasPrefix(head, "LIST????wavl"):
		return formatError("it keeps sound in a list of pieces (wavl), which is not read")
	}
	head = slices.Clone(head) // reading on overwrites it
	size := int64(w.file.order.Uint32(head[4:]))
	w.discard(chunkHeaderSize)
	var err error
	switch string(head[:4]) {
	case "data":
		return w.readData(size)
	case "fmt ":
		err = w.readFormat(size)
	case "ds64":
		err = w.readLongSizes(size)
	}
	if err != nil {
		return err
	}
	skipped, err := io.CopyN(io.Discard, w.src, size)
	w.file.left -= skipped
	switch {
	case err == nil:
		return w.skipPad(size)
	case !errors.Is(err, io.EOF):
		return err
	case !w.file.hasSound:
		return fmt.Errorf("%w: its chunk %+q states %d bytes, and has %d", errNoSound, head[:4], size, skipped)
	case isKnownChunk(head):
		return nil // only metadata is cut short
	}
	return strayError(head)
}

// skipPad passes over the byte after a chunk of odd size, which some writers leave out.
func (w *wavReader) skipPad(size int64) error {
	if size%2 == 0 {
		return nil
	}
	due := int64(soundfile.HeadSize)
	if w.file.hasSound {
		due = 0
	}
	head, err := w.peek(soundfile.ID3v1Size+soundfile.HeadSize, due)
	if err != nil || len(head) == 0 {
		return err
	}
	isMissing := isKnownChunk(head) || isFileHeader(head) || soundfile.TagSize(head) > 0 || isChunkHeader(head) && !isChunkHeader(head[1:])
	if !isMissing {
		w.discard(1)
	}
	return nil
}

func (w *wavReader) readFormat(size int64) error {
	if size < plainFormatSize {
		return formatError("its format has %d bytes, and needs %d", size, plainFormatSize)
	}
	want := int(min(size, extensibleFormatSize))
	b, err := soundfile.Peek(w.src, want)
	if err != nil {
		return err
	}
	if len(b) < want {
		return errNoSound
	}
	w.file.format, err = parseFormat(b, w.file.order)
	return err
}

// readLongSizes reads the chunk in which RF64 has the sizes of the file and of its sound.
func (w *wavReader) readLongSizes(size int64) error {
	b, err := soundfile.Peek(w.src, int(min(size, 16)))
	if len(b) == 16 {
		w.file.longSize = int64(min(w.file.order.Uint64(b[8:]), math.MaxInt64))
	}
	return err
}
