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

// An announcement becomes frames to be spoken in a call.
func ExampleEncoder() {
	file, err := os.Open("announcement.wav")
	if err != nil {
		log.Fatal(err)
	}
	defer file.Close()
	samples, err := pcm.ReadWAV(file)
	if err != nil {
		log.Fatal(err)
	}

	encoder, err := pcm.NewEncoder(audio.Mode1265, pcm.EncoderOptions{DTX: true})
	if err != nil {
		log.Fatal(err) // names the package to install
	}
	defer encoder.Close()
	frames, err := encoder.Encode(nil, samples)
	if err == nil {
		frames, err = encoder.Flush(frames)
	}
	fmt.Println(len(frames), err)
}
