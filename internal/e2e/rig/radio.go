package rig

import (
	"slices"
	"testing"

	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

// Heard is a burst, read to its end.
type Heard struct {
	Call   *mcptt.Call
	Talker mcptt.Talker
	Frames []audio.Frame
}

// Radio is a client and its events. The names leave the client's methods reachable.
type Radio struct {
	*mcptt.Client
	t    testing.TB
	news *Events[struct{}] // one for each event of any kind

	StateEvents         *Events[mcptt.StateEvent]
	Errors              *Events[error]
	ConfigurationEvents *Events[mcptt.ConfigurationEvent]
	GroupEvents         *Events[mcptt.GroupEvent]
	AffiliationEvents   *Events[mcptt.AffiliationEvent]
	AffiliationRequests *Events[mcptt.AffiliationRequest]
	AliasEvents         *Events[mcptt.AliasEvent]
	CallEvents          *Events[mcptt.CallEvent]
	FloorEvents         *Events[mcptt.FloorEvent]
	Bursts              *Events[Heard]
	EmergencyEvents     *Events[mcptt.EmergencyEvent]
	AlertEvents         *Events[mcptt.AlertEvent]
	CallBackEvents      *Events[mcptt.CallBackEvent]
}

// record has a handler add to a new record, after doing what it did.
func record[E any](news *Events[struct{}], handler *func(E)) *Events[E] {
	events, own := NewEvents[E](news.t), *handler
	*handler = func(e E) {
		if own != nil {
			own(e)
		}
		events.Add(e)
		news.Add(struct{}{})
	}
	return events
}

// New returns a client that has not started, and is closed when the test ends. Bursts are recorded unless cfg has an OnBurst.
func New(t testing.TB, cfg mcptt.Config) *Radio {
	t.Helper()
	h, news := &cfg.Handlers, NewEvents[struct{}](t)
	r := &Radio{
		t: t, news: news, StateEvents: record(news, &h.OnState), Errors: record(news, &h.OnError),
		ConfigurationEvents: record(news, &h.OnConfiguration), GroupEvents: record(news, &h.OnGroup),
		AffiliationEvents: record(news, &h.OnAffiliation), AffiliationRequests: record(news, &h.OnAffiliationRequest),
		AliasEvents: record(news, &h.OnAlias), CallEvents: record(news, &h.OnCall), FloorEvents: record(news, &h.OnFloor),
		EmergencyEvents: record(news, &h.OnEmergency), AlertEvents: record(news, &h.OnAlert), CallBackEvents: record(news, &h.OnCallBack),
		Bursts: NewEvents[Heard](t),
	}
	if h.OnBurst == nil {
		h.OnBurst = func(b *mcptt.Burst) {
			heard := Heard{Call: b.Call, Talker: b.Talker}
			for f, err := b.ReadFrame(); err == nil; f, err = b.ReadFrame() {
				heard.Frames = append(heard.Frames, f)
			}
			r.Bursts.Add(heard)
		}
	}
	var err error
	r.Client, err = mcptt.New(cfg)
	Check(t, err)
	t.Cleanup(func() { r.Close() })
	return r
}

// Start returns a client that is ready, and affiliated to the groups.
func Start(t testing.TB, cfg mcptt.Config, groups ...mcptt.GroupID) *Radio {
	t.Helper()
	r := New(t, cfg)
	Check(t, r.Start(Context(t)))
	if len(groups) > 0 {
		Check(t, r.Affiliate(Context(t), groups...))
	}
	return r
}

// AwaitView returns when the client's documents, affiliations and aliases satisfy ok.
func (r *Radio) AwaitView(ok func() bool) {
	r.t.Helper()
	r.news.Add(struct{}{})
	r.news.Until(func(struct{}) bool { return ok() })
}

// AwaitState passes over events until the client enters a state.
func (r *Radio) AwaitState(state mcptt.State) mcptt.StateEvent {
	r.t.Helper()
	return r.StateEvents.Until(func(e mcptt.StateEvent) bool { return e.State == state })
}

// AwaitCall passes over events until a call enters a state.
func (r *Radio) AwaitCall(state mcptt.CallState) *mcptt.Call {
	r.t.Helper()
	return r.CallEvents.Until(func(e mcptt.CallEvent) bool { return e.State == state }).Call
}

// AwaitFloor passes over events until a floor enters a state.
func (r *Radio) AwaitFloor(state mcptt.FloorState) mcptt.FloorEvent {
	r.t.Helper()
	return r.FloorEvents.Until(func(e mcptt.FloorEvent) bool { return e.State == state })
}

// Hears checks that the next burst is exactly these frames, from this talker.
func (r *Radio) Hears(talker mcptt.UserID, frames []audio.Frame) Heard {
	r.t.Helper()
	heard := r.Bursts.Next()
	if heard.Talker.User != talker || !slices.Equal(heard.Frames, frames) {
		r.t.Fatalf("%s heard %v from %v, want the %d frames of %s", r.User(), heard.Frames, heard.Talker, len(frames), talker)
	}
	return heard
}

// Life takes a client through every phase, until something fails.
func Life(t *testing.T, c *mcptt.Client) error {
	ctx := Context(t)
	if err := c.Start(ctx); err != nil {
		return err
	}
	if err := c.Affiliate(ctx, Fire, Chat); err != nil {
		return err
	}
	if _, err := c.EstablishSession(ctx, mcptt.SessionOptions{}); err != nil {
		return err
	}
	for _, group := range []mcptt.GroupID{Chat, Fire} { // over the session, then on demand
		call, err := c.CallGroup(ctx, group, mcptt.CallOptions{})
		if err != nil {
			return err
		}
		if group == Fire {
			talk, err := call.Talk(ctx, mcptt.TalkOptions{})
			if err != nil {
				return err
			}
			return talk.WriteFrame(Speech(1, 1)[0])
		}
	}
	return nil
}
