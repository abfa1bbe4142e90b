package pcm

import (
	"bytes"
	"math"

	"github.com/mcpttgo/mcptt-go/mcptt/audio/internal/soundfile"
)

const (
	// maxSamples bounds what ReadWAV returns: an hour, 115 MB.
	maxSamples = 3600 * Rate

	// window is how much of a file is looked at together. Half is read at a
	// time, so that metadata at the end of the file is seen whole.
	window = 128 << 10

	untilTheEnd = math.MaxInt64
)

// readData reads a chunk of sound.
func (w *wavReader) readData(stated int64) error {
	in := w.file.format
	if in.channels == 0 {
		return formatError("its sound comes before its format")
	}
	w.file.hasSound = true
	size, err := w.dataSize(stated)
	if err != nil {
		return err
	}
	block := in.channels * in.width
	for left := size; left > 0; {
		data, err := w.peek(window, left)
		if err != nil {
			return err
		}
		end, isLast := w.endOfSound(data, left)
		if !isLast {
			end = window / 2 / block * block
		}
		if err := w.sound.add(in, data[:end]); err != nil {
			return err
		}
		w.discard(end)
		left -= int64(end)
		if isLast && left > 0 {
			return nil
		}
	}
	return w.skipPad(size)
}

// dataSize allows for a writer that cannot seek, which leaves the size at its least or greatest.
func (w *wavReader) dataSize(stated int64) (int64, error) {
	switch {
	case stated != 0 && stated != math.MaxUint32:
		return stated, nil
	case w.file.longSize != 0:
		return w.file.longSize, nil
	case stated != 0:
		return untilTheEnd, nil
	}
	// The sound is truly empty if a chunk follows at once, within the size that the file states.
	head, err := soundfile.Peek(w.src, chunkHeaderSize)
	if len(head) == chunkHeaderSize && isKnownChunk(head) && int64(w.file.order.Uint32(head[4:])) < w.file.left {
		return 0, err
	}
	return untilTheEnd, err
}

// endOfSound returns where in a window of the file the sound ends, if it does so in the first half
// or the file ends. The stated size may be too high, and what follows would then be played as noise.
func (w *wavReader) endOfSound(data []byte, left int64) (end int, found bool) {
	atEOF := len(data) < window
	end = int(min(left, int64(len(data))))
	if at := indexOfHeader(data[:min(end+fileHeaderSize, len(data))]); at >= 0 {
		end = min(end, at)
	}
	if atEOF && left > int64(len(data)) {
		for at := range end {
			if w.isMetadata(data[at:]) {
				return at, true
			}
		}
	}
	return end, atEOF || end <= window/2
}

// indexOfHeader returns where a further file or a list of metadata starts, or -1.
// Both have their type after a header of eight bytes.
func indexOfHeader(data []byte) int {
	first := -1
	for _, kind := range []string{"WAVE", "INFO", "adtl"} {
		for from := chunkHeaderSize; from < len(data); from++ {
			at := bytes.Index(data[from:], []byte(kind))
			if at < 0 {
				break
			}
			from += at
			start := from - chunkHeaderSize
			if isFileHeader(data[start:]) || bytes.HasPrefix(data[start:], []byte("LIST")) {
				first, data = start, data[:from]
			}
		}
	}
	return first
}

// isMetadata reports whether the rest of a file is wholly chunks and tags.
func (w *wavReader) isMetadata(rest []byte) bool {
	const most = 16
	for range most {
		size := int64(soundfile.TagSize(rest))
		if size == 0 && isChunkHeader(rest) && w.file.order.Uint32(rest[4:]) > 0 {
			size = chunkHeaderSize + int64(w.file.order.Uint32(rest[4:]))
			if size%2 == 1 && size < int64(len(rest)) {
				size++
			}
		}
		if size == 0 || size >= int64(len(rest)) {
			return size == int64(len(rest))
		}
		rest = rest[size:]
	}
	return false
}

// mixer gathers sound of any format as mono samples at [Rate].
type mixer struct {
	out, mono []int16
	rate      int
	resampler *Resampler
}

// add takes the whole blocks of raw.
func (m *mixer) add(in wavInput, raw []byte) error {
	if in.rate != m.rate {
		resampler, err := NewResampler(in.rate, Rate)
		if err != nil {
			return err
		}
		m.out = m.finish()
		m.rate, m.resampler = in.rate, resampler
	}
	m.mono = m.mono[:0]
	for block := in.channels * in.width; len(raw) >= block; raw = raw[block:] {
		sum := 0.0
		for channel := range in.channels {
			sum += in.sample(raw[channel*in.width:][:in.width])
		}
		m.mono = append(m.mono, clip(sum/float64(in.channels)))
	}
	m.out = m.resampler.Resample(m.out, m.mono)
	if len(m.out) > maxSamples {
		*m = mixer{}
		return formatError("it lasts more than an hour")
	}
	return nil
}

func (m *mixer) finish() []int16 {
	if m.resampler == nil {
		return m.out
	}
	return m.resampler.Flush(m.out)
}
