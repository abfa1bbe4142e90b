package audio

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
)

// magic opens a single-channel AMR-WB file (RFC 4867 5.1).
const magic = "#!AMR-WB\n"

// ErrFormat is wrapped by the error for a file that is not single-channel AMR-WB.
var ErrFormat = errors.New("not an AMR-WB file")

// Reader reads the frames of an .amr file.
type Reader struct {
	src    *bufio.Reader
	frames int
	err    error
}

// NewReader checks that r starts as a single-channel AMR-WB file. If it does
// not, the error wraps [ErrFormat] and says what the file seems to be.
func NewReader(r io.Reader) (*Reader, error) {
	src := bufio.NewReader(r)
	head, err := src.Peek(len(magic))
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("audio: %w", err)
	}
	if string(head) != magic {
		return nil, fmt.Errorf("audio: %w: %s", ErrFormat, describe(head))
	}
	_, _ = src.Discard(len(magic)) // already buffered
	return &Reader{src: src}, nil
}

// describe names the formats that people mistake for AMR-WB.
func describe(head []byte) string {
	for _, known := range []struct{ prefix, what string }{
		{"#!AMR\n", "it is narrowband AMR (8 kHz)"},
		{"#!AMR_MC", "it is multichannel narrowband AMR"},
		{"#!AMR-WB_", "it has several channels, and MCPTT carries one"},
		{"#!AMR-WB\r", "it was copied as text, which changed its line ends"},
		{"RIFF", "it is WAV"},
		{"OggS", "it is Ogg"},
		{"fLaC", "it is FLAC"},
		{"ID3", "it is MP3"},
	} {
		if bytes.HasPrefix(head, []byte(known.prefix)) {
			return known.what
		}
	}
	switch {
	case len(head) == 0:
		return "it is empty"
	case len(head) >= 8 && string(head[4:8]) == "ftyp":
		return "it is an MP4 or 3GP container"
	}
	return fmt.Sprintf("it does not start with %q", magic)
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
	header, err := r.src.Peek(1)
	if errors.Is(err, io.EOF) {
		return io.EOF
	} else if err != nil {
		return fmt.Errorf("audio: %w", err)
	}
	r.frames++
	mode := headerMode(header[0])
	if mode.Bits() < 0 {
		return fmt.Errorf("audio: %w: frame %d has the reserved %v", ErrFormat, r.frames, mode)
	}
	stored, err := r.src.Peek(1 + mode.size())
	if errors.Is(err, io.EOF) {
		return fmt.Errorf("audio: the AMR-WB file is cut short in frame %d: %w", r.frames, io.ErrUnexpectedEOF)
	} else if err != nil {
		return fmt.Errorf("audio: %w", err)
	}
	err = f.UnmarshalBinary(stored)
	_, _ = r.src.Discard(len(stored)) // already buffered
	return err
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
