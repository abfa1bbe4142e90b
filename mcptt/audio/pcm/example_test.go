package pcm_test

import (
	"bytes"
	"fmt"
	"log"
	"os"

	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/audio/pcm"
)

func ExampleReadWAV() {
	var file bytes.Buffer
	second := make([]int16, pcm.Rate)
	if err := pcm.WriteWAV(&file, second, pcm.WAVOptions{Rate: 44100, Channels: 2}); err != nil {
		log.Fatal(err)
	}

	samples, err := pcm.ReadWAV(&file)
	fmt.Println(len(samples), err)
	// Output: 16000 <nil>
}

// An announcement becomes frames, to be spoken with call.Say(ctx, audio.FromSlice(frames), options).
func ExampleEncodeWAV() {
	file, err := os.Open("announcement.wav")
	if err != nil {
		log.Fatal(err)
	}
	defer file.Close()
	frames, err := pcm.EncodeWAV(file, audio.Mode1265, pcm.EncoderOptions{DTX: true})
	fmt.Println(len(frames), err) // without the codec, err names the package to install
}

// A microphone's samples come in pieces of any size.
func ExampleEncoder() {
	encoder, err := pcm.NewEncoder(audio.Mode1265, pcm.EncoderOptions{})
	if err != nil {
		log.Fatal(err)
	}
	defer encoder.Close()
	frames, err := encoder.Encode(nil, make([]int16, 500))
	if err == nil {
		frames, err = encoder.Flush(frames)
	}
	fmt.Println(len(frames), err)
}
