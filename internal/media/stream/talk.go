package stream

import (
	"errors"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

// maxCatchUp is how much of its delay a late writer may make up by sending faster.
// More would flood the listeners' jitter buffers.
const maxCatchUp = 200 * time.Millisecond

// Talk is the user's turn to speak.
type Talk struct {
	call          *Call
	options       TalkOptions
	granted, done chan struct{}

	// The session's lock guards these.
	claimed  bool // a call of Call.Talk has it
	hasFloor bool // it was granted, be it over or not
	grantAs  floor.Event
	unread   error // why the last control packet could not be read
	err      error // why it is over
	modes    modeLog

	// Whoever has filled writing, a lock that is held while waiting, owns these.
	writing chan struct{}
	due     time.Time // of the next frame; zero before the first
	timer   *time.Timer
}

func newTalk(c *Call, options TalkOptions) *Talk {
	return &Talk{
		call: c, options: options,
		granted: make(chan struct{}), done: make(chan struct{}), writing: make(chan struct{}, 1),
	}
}

func (t *Talk) grant(e floor.Event) {
	if !t.hasFloor {
		t.hasFloor, t.grantAs = true, e
		close(t.granted)
	}
}

// Limit returns how long the server lets the user speak, or 0 if it did not say.
func (t *Talk) Limit() time.Duration { return t.grantAs.Duration }

// Done is closed when the turn is over.
func (t *Talk) Done() <-chan struct{} { return t.done }

// Err returns nil during the turn, and then a *RevokedError, ErrReleased or ErrEnded.
func (t *Talk) Err() error {
	t.call.session.mu.Lock()
	defer t.call.session.mu.Unlock()
	return t.err
}

// WriteFrame waits until 20 ms after the frame before, and sends f. A NoData frame
// takes its time but is not sent. Once the turn is over it returns what Err does.
func (t *Talk) WriteFrame(f audio.Frame) error {
	t.writing <- struct{}{}
	defer func() { <-t.writing }()
	t.wait()

	c, s := t.call, t.call.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if t.err != nil {
		return t.err
	}
	if err := t.modes.admit(s.terms.format, f.Mode()); err != nil {
		return err
	}
	now := time.Now()
	if t.due.IsZero() {
		ssrc := s.ssrc
		if t.grantAs.SSRC.Present { // TS 24.380 6.2.4.4.2
			ssrc = t.grantAs.SSRC.Value
		}
		c.sender.Begin(now, ssrc, ssrc != s.ssrc)
		t.due = now
	}
	if now.Sub(t.due) > maxCatchUp {
		t.due = now.Add(-maxCatchUp)
		if err := s.sendSpeech(c.sender.Interrupt(now)); err != nil {
			return err
		}
	}
	t.due = t.due.Add(audio.FrameDuration)
	c.sender.Format = s.terms.send
	return s.sendSpeech(c.sender.Add(now, f))
}

func (s *Session) sendSpeech(packet []byte, err error) error {
	if packet != nil && !s.terms.onHold {
		_ = s.speech.flow.Send(packet) // a packet lost here is like one lost further on
	}
	return err
}

// wait returns when the next frame is due, or the turn is over.
func (t *Talk) wait() {
	delay := time.Until(t.due)
	switch {
	case t.due.IsZero() || delay <= 0:
		return
	case t.timer == nil:
		t.timer = time.NewTimer(delay)
	default:
		t.timer.Reset(delay)
	}
	select {
	case <-t.timer.C:
	case <-t.done:
		t.timer.Stop()
	}
}

// Close sends the frames that wait for a packet to fill, and releases the floor.
// If the turn was revoked or the call ended before, it returns that error.
func (t *Talk) Close() error {
	t.writing <- struct{}{}
	defer func() { <-t.writing }()
	c, s := t.call, t.call.session

	s.mu.Lock()
	err := t.err
	if err == nil && !t.due.IsZero() {
		err = s.sendSpeech(c.sender.Flush(time.Now()))
	}
	s.mu.Unlock()
	// The release travels by another socket, and a server drops speech that comes
	// after it, so the last packet gets a frame's head start. A broadcast's gets more:
	// that release ends the call, after which the listeners take no late speech either.
	headStart := audio.FrameDuration
	if t.options.Indicator.Has(floor.BroadcastCall) {
		headStart = overtaking
	}
	if !t.due.IsZero() {
		t.due = time.Now().Add(headStart)
	}
	t.wait()

	now := s.lock()
	defer s.unlock(now)
	if c.talk == t {
		c.release(now, ErrReleased)
	}
	if errors.Is(err, ErrReleased) {
		return nil
	}
	return err
}
