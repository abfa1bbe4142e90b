package pcm

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
)

// WAVOptions describe the file that WriteWAV makes.
type WAVOptions struct {
	// Rate is the number of samples a second; 0 means [Rate].
	Rate int
	// Channels is how many channels carry the same sound; 0 means 1.
	Channels int
}

// WriteWAV writes mono samples at [Rate] as a 16-bit WAV file.
func WriteWAV(w io.Writer, samples []int16, options WAVOptions) error {
	rate, channels := cmp.Or(options.Rate, Rate), cmp.Or(options.Channels, 1)
	if channels < 1 || channels > maxChannels {
		return fmt.Errorf("pcm: cannot write %d channels", channels)
	}
	resampler, err := NewResampler(Rate, rate)
	if err != nil {
		return err
	}
	samples = resampler.Flush(resampler.Resample(nil, samples))
	const headerAfterSize = 36
	block := 2 * channels
	size := int64(len(samples)) * int64(block)
	if size > math.MaxUint32-headerAfterSize {
		return errors.New("pcm: a WAV file cannot hold more than 4 GiB")
	}

	le := binary.LittleEndian
	b := le.AppendUint32([]byte("RIFF"), uint32(headerAfterSize+size))
	b = le.AppendUint32(append(b, "WAVEfmt "...), 16)
	b = le.AppendUint16(le.AppendUint16(b, tagInteger), uint16(channels))
	b = le.AppendUint32(le.AppendUint32(b, uint32(rate)), uint32(rate*block))
	b = le.AppendUint16(le.AppendUint16(b, uint16(block)), 16)
	b = le.AppendUint32(append(b, "data"...), uint32(size))
	out := bufio.NewWriter(w) // which keeps its first error for Flush
	_, _ = out.Write(b)
	for _, sample := range samples {
		for range channels {
			_, _ = out.Write(le.AppendUint16(b[:0], uint16(sample)))
		}
	}
	if err := out.Flush(); err != nil {
		return fmt.Errorf("pcm: %w", err)
	}
	return nil
}
