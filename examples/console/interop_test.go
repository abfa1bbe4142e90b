//go:build interop

package main

import (
	"bytes"
	"errors"
	"math"
	"math/cmplx"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/mcpttgo/mcptt-go/examples/internal/builtin"
	"github.com/mcpttgo/mcptt-go/examples/internal/harness"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/audio/pcm"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// whistle is 200 ms of a pitch, and then as much silence: a browser would take a steady tone for noise.
func whistle(pitch float64) []int16 {
	samples := make([]int16, 20*pcm.FrameSamples)
	for i := range len(samples) / 2 {
		samples[i] = int16(12000 * math.Sin(2*math.Pi*pitch*float64(i)/pcm.Rate))
	}
	return samples
}

// isPitch reports whether a frame's samples are audible, and nearly all of one pitch.
func isPitch(samples []int16, pitch float64) bool {
	var sum complex128
	var energy float64
	for i, s := range samples {
		sum += cmplx.Rect(float64(s), 2*math.Pi*pitch*float64(i)/pcm.Rate)
		energy += float64(s) * float64(s)
	}
	n := float64(len(samples))
	return energy/n > 300*300 && 2*math.Pow(cmplx.Abs(sum), 2)/n > 0.8*energy
}

// awaitPitch listens until a radio has heard 100 ms of a pitch.
func awaitPitch(t *testing.T, radio *harness.Radio, pitch float64) {
	t.Helper()
	decoder, err := pcm.NewDecoder()
	must(t, err)
	defer decoder.Close()
	for found := 0; found < 5; {
		samples, err := decoder.Decode(nil, harness.Receive(t, radio.Frames))
		must(t, err)
		if isPitch(samples, pitch) {
			found++
		}
	}
}

// The selectors of the groups' cards, which are in the order of their IDs.
const (
	ambulanceCard = ".channel:nth-child(1) "
	fireCard      = ".channel:nth-child(2) "
	policeCard    = ".channel:nth-child(3) "
	tacticalCard  = ".channel:nth-child(4) "
)

func TestInABrowser(t *testing.T) {
	must(t, checkCodec())
	ctx := t.Context()
	options := builtin.Options()
	options.Floor.TalkLimit = 2 * harness.Patience // so that only the page ends a press
	for i := range options.Groups {
		options.Groups[i].HangTime = 0
	}
	network := mcptttest.New(t, options)
	address, stop := startConsole(t, network, nil)
	engine := harness.NewRadio(t, network.Config(builtin.Engine1), builtin.Fire)

	const microphonePitch = 700
	var wav bytes.Buffer
	must(t, pcm.WriteWAV(&wav, whistle(microphonePitch), pcm.WAVOptions{Rate: 48000}))
	microphone := filepath.Join(t.TempDir(), "microphone.wav")
	must(t, os.WriteFile(microphone, wav.Bytes(), 0o600))
	b := newBrowser(t, microphone)
	b.do(chromedp.Navigate("http://" + address))
	b.sees("#connection", "Connected")
	b.screenshot("1-start")

	t.Log("groups are affiliated to and selected")
	for _, card := range []string{ambulanceCard, policeCard, tacticalCard} {
		b.click(card + ".monitor")
		b.sees(card+".monitor[aria-checked=true]", "")
	}
	b.click(fireCard + ".name")
	b.sees("#selected-name", "Fire")
	b.await(`document.querySelector("#sound-off").hidden`)

	t.Log("a radio's 1 kHz reaches the loudspeaker: 40 crossings of zero in a piece of 20 ms")
	b.run(`{
		const start = AudioBufferSourceNode.prototype.start;
		window.whistled = 0;
		AudioBufferSourceNode.prototype.start = function (when) {
			const s = this.buffer.getChannelData(0);
			const crossings = s.filter((x, i) => i > 0 && (x < 0) !== (s[i-1] < 0)).length;
			if (this.buffer.duration === 0.02 && Math.max(...s) > 0.1 && Math.abs(crossings - 40) <= 2) whistled++;
			start.call(this, when);
		};
	}`)
	encoder, err := pcm.NewEncoder(audio.Mode1265, pcm.EncoderOptions{})
	must(t, err)
	defer encoder.Close()
	speech, err := encoder.Encode(nil, whistle(1000))
	must(t, err)
	engine.Say(builtin.Fire, speech)
	b.await("whistled >= 5")

	t.Log("the space bar waits in the queue, and then the microphone reaches the radio")
	release := engine.Hold(builtin.Fire, speech)
	b.sees(fireCard+".talker", "Engine 1")
	b.space(keyDown)
	b.sees("#talk", "Queued: position 1")
	b.screenshot("2-queued")
	release()
	b.sees("#talk", "On air")
	awaitPitch(t, engine, microphonePitch)
	b.screenshot("3-on-air")
	b.space(keyUp)
	harness.Receive(t, engine.Bursts)

	for _, end := range []struct {
		how string
		do  func()
	}{
		{"the mouse button comes up elsewhere", func() { b.mouse(mouseUp, "h1") }},
		{"the page loses focus", func() { b.run(`dispatchEvent(new Event("blur"))`) }},
	} {
		t.Log("a press ends when", end.how)
		b.sees(fireCard+".talker", "Floor is free")
		b.mouse(mouseDown, "#talk")
		b.sees(fireCard+".talker", "You are talking")
		end.do()
		b.sees("#talk", "Hold to talk")
		b.sees(fireCard+".talker", "Floor is free")
	}
	b.mouse(mouseUp, "#talk")

	t.Log("an emergency shows until it is ended")
	medic := harness.NewRadio(t, network.Config(builtin.Medic2), builtin.Ambulance)
	medic.Say(builtin.Ambulance, speech)
	patrol := harness.NewRadio(t, network.Config(builtin.Patrol7), builtin.Police)
	releasePatrol := patrol.Hold(builtin.Police, speech)
	must(t, engine.SetLocation(mcptt.Location{Point: &mcptt.Point{Latitude: 51.4779, Longitude: -0.0015}, Time: time.Now()}))
	_, err = engine.CallGroup(ctx, builtin.Fire, mcptt.CallOptions{Level: mcptt.LevelEmergency, Alert: true})
	must(t, err)
	release = engine.Hold(builtin.Fire, speech)
	b.sees(".alarm.new", "Position 51.4779, -0.0015")
	b.sees(fireCard+".talker", "Engine 1")
	b.await(`document.title.includes("EMERGENCY") && document.querySelector("#say-now").textContent.includes("Engine 1, in group Fire")`)
	b.screenshot("4-emergency")
	release()
	releasePatrol()
	b.click(".alarm .acknowledge")
	b.sees(".alarm:not(.new)", "Engine 1, in group Fire")
	b.click(".alarm .end")
	b.click("#confirm .danger")
	b.await(`!document.querySelector(".alarm")`)
	harness.Await(t, network, builtin.Engine1, func(s mcptttest.UserState) bool { return len(s.Calls) == 1 && s.Calls[0].Level == mcptt.LevelNormal })

	t.Log("groups are regrouped and split")
	b.click("#open-regroup")
	b.click("#regroup label:nth-child(1)")
	b.screenshot("5-regroup")
	b.click("#regroup .primary")
	b.sees(fireCard, "Regrouped with Ambulance")
	b.do(chromedp.EmulateViewport(420, 740))
	b.screenshot("6-narrow")
	b.do(chromedp.EmulateViewport(1180, 740))
	b.click(fireCard + ".split")
	b.sees(fireCard, "Pre-arranged group")

	t.Log("a name is text")
	const markup = `<img src=x onerror="window.ran=true"><b>Police</b>`
	group, _ := network.Group(builtin.Police)
	group.Name = markup
	must(t, network.SetGroup(group))
	b.sees(policeCard+".name", markup)
	b.await(`!window.ran && !document.querySelector(".channel img")`)

	t.Log("the page says when its socket is lost, and the press is over")
	b.click(tacticalCard + ".name")
	b.space(keyDown)
	b.sees("#talk", "On air")
	stop()
	b.sees("#connection", "Console not running")
	b.sees("#talk", "Not sending")
	b.screenshot("7-lost")

	t.Log("without the codec it says what to install, and still takes the floor")
	address, _ = startConsole(t, mcptttest.New(t, options), errors.New("install libvo-amrwbenc0"))
	b.do(chromedp.Navigate("http://" + address))
	b.sees("#no-codec", "install libvo-amrwbenc0")
	b.click(tacticalCard + ".name")
	b.space(keyDown)
	b.sees("#talk", "On air, without sound")
	b.screenshot("8-no-codec")
}
