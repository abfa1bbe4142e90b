package main

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/audio/pcm"
)

// Sound crosses the WebSocket as 16-bit little-endian mono samples. From the page it is at the
// microphone's rate. To the page it is at pcm.Rate, after 32 bits that tell the bursts apart.

// checkCodec returns an error that names the packages to install, if a library is missing.
func checkCodec() error {
	encoder, noEncoder := pcm.NewEncoder(audio.Mode1265, pcm.EncoderOptions{})
	if noEncoder == nil {
		encoder.Close()
	}
	decoder, noDecoder := pcm.NewDecoder()
	if noDecoder == nil {
		decoder.Close()
	}
	return errors.Join(noEncoder, noDecoder)
}

// voice turns a microphone's samples into frames.
type voice struct {
	resampler *pcm.Resampler
	encoder   *pcm.Encoder
}

func newVoice(rate int) (v voice, err error) {
	if v.resampler, err = pcm.NewResampler(rate, pcm.Rate); err == nil {
		v.encoder, err = pcm.NewEncoder(audio.Mode1265, pcm.EncoderOptions{})
	}
	return v, err
}

func (v voice) close() { v.encoder.Close() }

func (v voice) send(talk *mcptt.Talk, sound []byte) error {
	samples := make([]int16, len(sound)/2)
	if _, err := binary.Decode(sound, binary.LittleEndian, samples); err != nil {
		return err
	}
	// A frame at a time, since the far end may ask for another mode between any two.
	for piece := range slices.Chunk(v.resampler.Resample(nil, samples), pcm.FrameSamples) {
		if err := v.encoder.SetMode(talk.Mode(audio.Mode1265)); err != nil {
			return err
		}
		frames, err := v.encoder.Encode(nil, piece)
		if err != nil {
			return err
		}
		if _, err := audio.Copy(talk, audio.FromSlice(frames)); err != nil {
			return err
		}
	}
	return nil
}

// onBurst plays a burst on every page as it arrives.
func (d *desk) onBurst(burst *mcptt.Burst) {
	channel, talker := channelOf(burst.Call), d.talkerName(burst.Talker)
	var s speaker
	d.update(func() {
		d.serial++
		s = speaker{desk: d, stream: uint32(d.serial)}
		d.lastHeard[channel] = heard{talker, burst.Start}
	})
	var err error
	if d.noCodec == nil {
		if s.decoder, err = pcm.NewDecoder(); err == nil {
			defer s.decoder.Close()
		}
	}
	frames, failed := audio.Copy(s, burst)
	d.note(routine, d.channelName(channel), "%s spoke for %.1f\u00a0s", talker, (time.Duration(frames) * audio.FrameDuration).Seconds())
	if err := errors.Join(err, failed); err != nil {
		d.note(problem, d.channelName(channel), "Could not be played: %v", err)
	}
}

// speaker sends one burst to the pages. Without a decoder it is silent.
type speaker struct {
	desk    *desk
	stream  uint32
	decoder *pcm.Decoder
}

func (s speaker) WriteFrame(f audio.Frame) error {
	if s.decoder == nil {
		return nil
	}
	samples, err := s.decoder.Decode(nil, f)
	if err != nil {
		return err
	}
	sound, err := binary.Append(binary.LittleEndian.AppendUint32(nil, s.stream), binary.LittleEndian, samples)
	if err != nil {
		return err
	}
	s.desk.mu.Lock()
	defer s.desk.mu.Unlock()
	for p := range s.desk.pages {
		offer(p.sound, sound)
	}
	return nil
}
