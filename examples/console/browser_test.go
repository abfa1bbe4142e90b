//go:build interop

package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	"github.com/mcpttgo/mcptt-go/examples/internal/harness"
)

// browser is headless Chromium, with a file for a microphone.
type browser struct {
	t   *testing.T
	ctx context.Context
}

func newBrowser(t *testing.T, microphone string) *browser {
	path, err := exec.LookPath("chromium")
	must(t, err)
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.DisableGPU, chromedp.StartTimeout(harness.Patience),
		// It reaches nothing but the console, and looks up no name.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("disable-features", "Translate,MediaRouter,AudioServiceSandbox"),
		chromedp.Flag("use-fake-ui-for-media-stream", true), chromedp.Flag("use-fake-device-for-media-stream", true),
		chromedp.Flag("use-file-for-fake-audio-capture", microphone))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, cancel := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	b := &browser{t, ctx}
	b.do(chromedp.EmulateViewport(1180, 740), chromedp.Navigate("about:blank"))

	listening, stop := context.WithCancel(ctx)
	messages, done := chromedp.Console(listening), make(chan struct{})
	go func() {
		defer close(done)
		for m, err := range messages {
			if err != nil {
				return
			}
			if m.IsException() {
				t.Errorf("the page failed: %v", m)
			}
		}
	}()
	t.Cleanup(func() { stop(); <-done })
	return b
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	must(b.t, chromedp.Do(b.ctx, steps...))
}

func (b *browser) run(script string) {
	b.t.Helper()
	b.do(chromedp.Evaluate[chromedp.Void](script))
}

// await waits until a JavaScript expression is true.
func (b *browser) await(expression string) {
	b.t.Helper()
	for deadline := time.Now().Add(harness.Patience); ; time.Sleep(30 * time.Millisecond) {
		ok, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+expression+")"))
		must(b.t, err)
		if ok {
			return
		}
		if time.Now().After(deadline) {
			text, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("document.body.innerText"))
			b.t.Fatalf("never true: %s\nthe page says:\n%s", expression, text)
		}
	}
}

// sees waits until an element is visible and has some text.
func (b *browser) sees(selector, text string) {
	b.t.Helper()
	b.await(fmt.Sprintf("[...document.querySelectorAll(%q)].some(e => e.checkVisibility() && e.textContent.includes(%q))", selector, text))
}

// mouse presses or releases the left button in the middle of an element.
func (b *browser) mouse(action input.DispatchMouseEventType, selector string) {
	b.t.Helper()
	at, err := chromedp.Run(b.ctx, chromedp.Evaluate[[2]float64](fmt.Sprintf(
		`{ const e = document.querySelector(%q); e.scrollIntoView({block: "nearest"}); const r = e.getBoundingClientRect(); [r.x + r.width/2, r.y + r.height/2] }`, selector)))
	must(b.t, err)
	b.do(chromedp.MouseEvent(action, at[0], at[1], chromedp.ButtonLeft, chromedp.ClickCount(1)))
}

const (
	mouseDown, mouseUp = input.DispatchMouseEventTypeMousePressed, input.DispatchMouseEventTypeMouseReleased
	keyDown, keyUp     = input.DispatchKeyEventTypeKeyDown, input.DispatchKeyEventTypeKeyUp
)

func (b *browser) click(selector string) {
	b.t.Helper()
	b.sees(selector, "")
	b.mouse(mouseDown, selector)
	b.mouse(mouseUp, selector)
}

func (b *browser) space(action input.DispatchKeyEventType) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, input.DispatchKeyEvent, input.DispatchKeyEventParams{Type: action, Key: " ", Code: "Space", WindowsVirtualKeyCode: ' '})
	must(b.t, err)
}

// screenshot is kept by go test -artifacts.
func (b *browser) screenshot(name string) {
	b.t.Helper()
	picture, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
	must(b.t, err)
	must(b.t, os.WriteFile(filepath.Join(b.t.ArtifactDir(), name+".png"), picture, 0o644))
}
