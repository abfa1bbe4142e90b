package audio_test

import (
	"bytes"
	"fmt"
	"log"
	"strings"

	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

func Example() {
	speech, err := audio.NewFrame(audio.Mode1265, make([]byte, 32))
	if err != nil {
		log.Fatal(err)
	}
	var file bytes.Buffer
	w, err := audio.NewWriter(&file)
	if err != nil {
		log.Fatal(err)
	}
	for _, f := range []audio.Frame{speech, audio.LostFrame(), {}} {
		if err := w.WriteFrame(f); err != nil {
			log.Fatal(err)
		}
	}

	fmt.Println(audio.ReadAll(&file))
	// Output: [12.65 kbit/s lost no data] <nil>
}

func ExampleNewReader() {
	_, err := audio.NewReader(strings.NewReader("#!AMR\n"))
	fmt.Println(err)
	// Output: audio: not an AMR-WB file: it is narrowband AMR (8 kHz)
}
