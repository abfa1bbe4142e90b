package audio

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/mcpttgo/mcptt-go/mcptt/audio/internal/soundfile"
)

const (
	// magic opens a single-channel AMR-WB file (RFC 4867 5.1).
	magic = "#!AMR-WB\n"
	// multichannelMagic opens a file of several channels, or of one. Four bytes follow, of which the last four bits count them (5.2).
	multichannelMagic = "#!AMR-WB_MC1.0\n"

	// paddingBits are those of a frame's header that a writer leaves at 0.
	paddingBits = 0x83

	advice = "convert it with `ffmpeg -i FILE -ar 16000 -ac 1 -c:a libvo_amrwbenc -b:a 12650 converted.amr` (Debian has that encoder in libavcodec-extra)"
)

// ErrFormat is wrapped by the error for a file that is not single-channel AMR-WB.
var ErrFormat = errors.New("not an AMR-WB file")

// Reader reads the frames of an .amr file, or of several that were joined. It passes over ID3 and APE tags.
type Reader struct {
	src    *bufio.Reader
	frames int
	err    error
}

// NewReader checks that r starts as a single-channel AMR-WB file. If it does
// not, the error wraps [ErrFormat], and says what the file seems to be and how to convert it.
func NewReader(r io.Reader) (*Reader, error) {
	reader := &Reader{src: bufio.NewReader(r)}
	tagged, err := soundfile.SkipTags(reader.src)
	if err != nil && !errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, fmt.Errorf("audio: %w", err)
	}
	found, err := reader.skipMagic()
	if err != nil {
		return nil, fmt.Errorf("audio: %w", err)
	}
	if found {
		return reader, nil
	}
	head, _ := reader.src.Peek(soundfile.HeadSize) // skipMagic has met any error
	what, known := soundfile.Describe(head, tagged, advice)
	if known {
		return nil, fmt.Errorf("audio: %w: %s", ErrFormat, what)
	}
	return nil, fmt.Errorf("audio: %w: it does not start with %q: %s", ErrFormat, magic, what)
}

// skipMagic passes over the header of a file with one channel, if that comes next.
func (r *Reader) skipMagic() (found bool, err error) {
	head, err := soundfile.Peek(r.src, len(magic))
	if err != nil {
		return false, err
	}
	if string(head) != magic {
		head, err = soundfile.Peek(r.src, len(multichannelMagic)+4)
		if err != nil || !soundfile.HasPrefix(head, multichannelMagic+"????") || head[len(head)-1]&15 != 1 {
			return false, err
		}
	}
	_, _ = r.src.Discard(len(head)) // already buffered
	return true, nil
}

// ReadFrame returns the next frame, or [io.EOF] after the last. For a file that
// ends inside a frame the error wraps [io.ErrUnexpectedEOF].
func (r *Reader) ReadFrame() (Frame, error) {
	var f Frame
	if r.err == nil {
		r.err = r.read(&f)
	}
	return f, r.err
}

func (r *Reader) read(f *Frame) error {
	header, err := r.nextHeader()
	if err != nil {
		return err
	}
	r.frames++
	mode := headerMode(header)
	if mode.Bits() < 0 {
		return fmt.Errorf("audio: %w: frame %d has the reserved %v, so the file is damaged there or goes on with something else", ErrFormat, r.frames, mode)
	}
	size := 1 + mode.size()
	stored, err := soundfile.Peek(r.src, size)
	if err == nil && len(stored) == size && mayHoldMagic(stored) {
		stored, err = soundfile.Peek(r.src, size+len(magic)-1)
	}
	if err != nil {
		return fmt.Errorf("audio: %w", err)
	}
	if len(stored) < size || bytes.Contains(stored, []byte(magic)) {
		return fmt.Errorf("audio: the AMR-WB file is cut short in frame %d: %w", r.frames, io.ErrUnexpectedEOF)
	}
	err = f.UnmarshalBinary(stored[:size])
	_, _ = r.src.Discard(size) // already buffered
	return err
}

// mayHoldMagic reports whether a frame ends as a file starts, as it does if it was cut short and another file joined on.
func mayHoldMagic(stored []byte) bool {
	at := bytes.LastIndexByte(stored, magic[0])
	return at > 0 && bytes.HasPrefix([]byte(magic), stored[at:])
}

// nextHeader goes to the next frame, past tags and the start of a further file, and returns its first byte.
func (r *Reader) nextHeader() (byte, error) {
	for {
		next, err := r.src.Peek(1)
		if errors.Is(err, io.EOF) {
			return 0, io.EOF
		} else if err != nil {
			return 0, fmt.Errorf("audio: %w", err)
		}
		header := next[0]
		if header&paddingBits == 0 && headerMode(header).Bits() >= 0 {
			return header, nil
		}
		skipped, err := soundfile.SkipTags(r.src)
		if errors.Is(err, io.ErrUnexpectedEOF) {
			return 0, fmt.Errorf("audio: the AMR-WB file is cut short in a tag after frame %d: %w", r.frames, err)
		}
		if err == nil && !skipped {
			skipped, err = r.skipMagic()
		}
		if err != nil {
			return 0, fmt.Errorf("audio: %w", err)
		}
		if skipped {
			continue
		}
		head, _ := r.src.Peek(soundfile.HeadSize) // skipMagic has met any error
		if name := soundfile.Name(head); name != "" {
			return 0, fmt.Errorf("audio: %w: another file is joined on after frame %d, and it is %s; before joining it, %s", ErrFormat, r.frames, name, advice)
		}
		return header, nil // a reader ignores the padding bits (RFC 4867 5.3)
	}
}

// ReadAll returns every frame of an .amr file. With an error it returns the
// frames before the fault.
func ReadAll(r io.Reader) ([]Frame, error) {
	reader, err := NewReader(r)
	if err != nil {
		return nil, err
	}
	var frames []Frame
	for {
		f, err := reader.ReadFrame()
		if errors.Is(err, io.EOF) {
			return frames, nil
		} else if err != nil {
			return frames, err
		}
		frames = append(frames, f)
	}
}

// Writer writes an .amr file. It buffers nothing and the format has no trailer,
// so the file is complete after every frame.
type Writer struct {
	dst io.Writer
	buf [1 + maxData]byte
}

// NewWriter writes the file's header to w.
func NewWriter(w io.Writer) (*Writer, error) {
	if _, err := io.WriteString(w, magic); err != nil {
		return nil, fmt.Errorf("audio: %w", err)
	}
	return &Writer{dst: w}, nil
}

// WriteFrame appends f to the file.
func (w *Writer) WriteFrame(f Frame) error {
	stored, _ := f.AppendBinary(w.buf[:0])
	if _, err := w.dst.Write(stored); err != nil {
		return fmt.Errorf("audio: %w", err)
	}
	return nil
}
