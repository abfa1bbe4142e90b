package mcptt

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/media/stream"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

// maxBursts is how many calls of OnBurst may be running at once.
const maxBursts = 512

// TalkOptions are the choices in asking for the floor.
type TalkOptions struct {
	// Priority can put the request ahead of others, or cut off a talker. It is
	// lowered to what the user may have. 0 is the normal priority.
	Priority uint8
	// Alias is an active functional alias to talk under, in place of the call's.
	Alias AliasID
	// NoQueue has a request that would wait in the queue denied instead.
	NoQueue bool
}

// Talk presses the button: it asks for the floor, and returns when that is
// granted, which may be after a wait in the queue. A refusal wraps a
// [*DeniedError]. Ending ctx before the grant withdraws the request; after it,
// ctx no longer matters. A full-duplex call has no floor to wait for.
//
// The caller must Close the result.
func (c *Call) Talk(ctx context.Context, options TalkOptions) (*Talk, error) {
	if options.Alias != "" {
		if err := options.Alias.Validate(); err != nil {
			return nil, failed(StepFloor, err)
		}
	}
	inner, err := c.inner.Talk(ctx, stream.TalkOptions{Priority: options.Priority, Alias: options.Alias, NoQueue: options.NoQueue})
	if err != nil {
		return nil, failed(StepFloor, err)
	}
	return &Talk{inner}, nil
}

// Say takes the floor, speaks the frames until io.EOF, and releases the floor. Ending ctx stops it at any point.
func (c *Call) Say(ctx context.Context, speech audio.FrameReader, options TalkOptions) error {
	talk, err := c.Talk(ctx, options)
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = talk.Close() })()
	if _, err = audio.Copy(talk, speech); err != nil {
		_ = talk.Close()
		return failed(StepFloor, cmp.Or(context.Cause(ctx), err))
	}
	return talk.Close()
}

// Talk is the user's turn to speak. It is an [audio.FrameWriter].
//
// A server frees the floor of a talker who sends nothing for some seconds, 4 by
// default (TS 24.380 6.3.4.4.3). The turn then ends only after the next frame, with a *RevokedError.
type Talk struct{ inner *stream.Talk }

// WriteFrame waits until 20 ms after the frame before, and sends f. A frame of
// mode NoData takes its time and is not sent. Once the turn is over, it returns what Err does.
// It refuses a frame whose mode is not among [CallInfo.Modes], with an error that names those.
func (t *Talk) WriteFrame(f audio.Frame) error { return failed(StepFloor, t.inner.WriteFrame(f)) }

// Mode returns the mode in which to encode the next frame: the highest, up to preferred, that the call allows
// and that obeys the far end's codec mode request (RFC 4867 4.3.1); if there is none so low, the lowest that does.
// A request can come at any time, so a program that encodes as it talks asks before each frame.
//
// The client does not encode. A frame above the requested mode is sent all the same, since every
// listener can decode it, and a recording is better heard at too high a bit rate than not at all.
func (t *Talk) Mode(preferred audio.Mode) audio.Mode { return t.inner.Mode(preferred) }

// Close lets go of the button: it sends what is queued, and releases the floor. If the turn was cut short, it returns why.
func (t *Talk) Close() error { return failed(StepFloor, t.inner.Close()) }

// Done is closed when the turn is over.
func (t *Talk) Done() <-chan struct{} { return t.inner.Done() }

// Err returns nil during the turn. After it, the error wraps a [*RevokedError], [ErrTalkClosed] or [ErrCallEnded].
func (t *Talk) Err() error { return failed(StepFloor, t.inner.Err()) }

// Limit returns how long the server lets the user speak, or 0 if it did not say.
func (t *Talk) Limit() time.Duration { return t.inner.Limit() }

// Burst is what one talker says in one turn. It is an [audio.FrameReader].
type Burst struct {
	Call   *Call
	Talker Talker
	Start  time.Time // when its first frame arrived

	inner *stream.Burst
}

// ReadFrame returns the next 20 ms as soon as they have arrived, in order, and
// io.EOF after the last. A frame that the network lost has the mode
// [audio.Lost], and one that the talker did not send [audio.NoData]. A reader
// that falls 20 s behind loses frames.
func (b *Burst) ReadFrame() (audio.Frame, error) { return b.inner.ReadFrame() }

// Dropped returns how many frames this burst's reader has lost by being slow.
func (b *Burst) Dropped() int { return b.inner.Dropped() }

func (o observer) Burst(inner *stream.Burst) {
	c := o.call.client
	handler := c.cfg.Handlers.OnBurst
	if handler == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.openBursts >= maxBursts {
		o.call.mu.Lock()
		defer o.call.mu.Unlock()
		o.call.dropped++
		post(c, c.cfg.Handlers.OnError, failed(StepEvents, fmt.Errorf("%w: a burst was dropped, as %d are unread", ErrOverrun, maxBursts)))
		return
	}
	c.openBursts++
	burst := &Burst{Call: o.call, Talker: talker(inner.Talker), Start: time.Now(), inner: inner}
	c.bursts.Go(func() {
		handler(burst)
		c.mu.Lock()
		defer c.mu.Unlock()
		c.openBursts--
	})
}
