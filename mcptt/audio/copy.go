package audio

import (
	"errors"
	"io"
)

// FrameReader is a source of frames, such as a [Reader] or a burst of speech.
// It returns [io.EOF] after the last frame.
type FrameReader interface {
	ReadFrame() (Frame, error)
}

// FrameWriter takes frames, as a [Writer] or a turn to talk does.
type FrameWriter interface {
	WriteFrame(Frame) error
}

// Copy moves frames from src to dst until [io.EOF] or an error, and returns
// how many it moved.
func Copy(dst FrameWriter, src FrameReader) (int, error) {
	for n := 0; ; n++ {
		f, err := src.ReadFrame()
		if errors.Is(err, io.EOF) {
			return n, nil
		} else if err != nil {
			return n, err
		}
		if err := dst.WriteFrame(f); err != nil {
			return n, err
		}
	}
}

// FromSlice returns a source of frames that are in memory.
func FromSlice(frames []Frame) FrameReader { return &sliceReader{frames} }

type sliceReader struct{ frames []Frame }

func (r *sliceReader) ReadFrame() (f Frame, err error) {
	if len(r.frames) == 0 {
		return f, io.EOF
	}
	f, r.frames = r.frames[0], r.frames[1:]
	return f, nil
}
