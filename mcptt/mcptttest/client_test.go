package mcptttest

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

// radio is a real client, and what it has been told.
type radio struct {
	*mcptt.Client
	t     *testing.T
	calls chan mcptt.CallEvent
	heard chan string // "talker frames" for each burst
	other chan any
}

func turnOn(t *testing.T, n *Network, user mcptt.UserID, adjust ...func(*mcptt.Config)) *radio {
	t.Helper()
	r := &radio{t: t, calls: make(chan mcptt.CallEvent, 64), heard: make(chan string, 64), other: make(chan any, 64)}
	c := n.Config(user)
	c.Retry.MinDelay = 10 * time.Millisecond
	c.Handlers = mcptt.Handlers{
		OnCall:               func(e mcptt.CallEvent) { r.calls <- e },
		OnAlert:              func(e mcptt.AlertEvent) { r.other <- e },
		OnCallBack:           func(e mcptt.CallBackEvent) { r.other <- e },
		OnAffiliationRequest: func(e mcptt.AffiliationRequest) { r.other <- e },
		OnError:              func(err error) { t.Log(user, err) },
		OnBurst: func(b *mcptt.Burst) {
			frames := 0
			for _, err := b.ReadFrame(); err == nil; _, err = b.ReadFrame() {
				frames++
			}
			r.heard <- fmt.Sprint(frames, " frames")
		},
	}
	for _, f := range adjust {
		f(&c)
	}
	r.Client = must(mcptt.New(c))
	t.Cleanup(func() {
		check(t, r.Close())
		<-r.Done()
	})
	check(t, r.Start(patient(t)))
	return r
}

func manual(c *mcptt.Config) { c.AnswerMode = mcptt.AnswerManual }

// next waits for a call to reach a state.
func (r *radio) next(state mcptt.CallState) *mcptt.Call {
	r.t.Helper()
	for {
		if e := receive(r.t, r.calls); e.State == state {
			return e.Call
		}
	}
}

func (r *radio) call(group mcptt.GroupID, o mcptt.CallOptions) *mcptt.Call {
	r.t.Helper()
	call, err := r.CallGroup(patient(r.t), group, o)
	check(r.t, err)
	return call
}

func (r *radio) withSession() *radio {
	r.t.Helper()
	_, err := r.EstablishSession(patient(r.t), mcptt.SessionOptions{})
	check(r.t, err)
	return r
}

type phrase struct{ left int }

func (p *phrase) ReadFrame() (audio.Frame, error) {
	if p.left--; p.left < 0 {
		return audio.Frame{}, io.EOF
	}
	return audio.NewFrame(0, make([]byte, 17))
}

// speak says three frames, which the listeners must hear.
func speak(t *testing.T, call *mcptt.Call, listeners ...*radio) {
	t.Helper()
	check(t, call.Say(patient(t), &phrase{3}, mcptt.TalkOptions{}))
	for _, l := range listeners {
		equal(t, receive(t, l.heard), "3 frames")
	}
}

// pair returns two radios that are affiliated to the pre-arranged group. A failure draws what they said.
func pair(t *testing.T, n *Network, adjust ...func(*mcptt.Config)) (a, b *radio) {
	t.Helper()
	n.Peer(t)
	a, b = turnOn(t, n, engine1, adjust...), turnOn(t, n, medic2, adjust...)
	check(t, a.Affiliate(patient(t), fire), b.Affiliate(patient(t), fire))
	return a, b
}

func TestEachKindOfNetworkCarriesACall(t *testing.T) {
	t.Parallel()
	byRegister := func(c *mcptt.Config) { c.Compatibility.AuthoriseByRegister = true }
	for name, c := range map[string]struct {
		Options
		adjust []func(*mcptt.Config)
	}{
		"default":           {},
		"TCP, by REGISTER":  {Options{Transport: mcptt.TransportTCP, ReliableProvisional: true}, []func(*mcptt.Config){byRegister}},
		"IPv6, unprotected": {Options: Options{Addr: netip.IPv6Loopback(), ConfidentialityOff: true, IntegrityOff: true}},
		"mutual TLS":        {Options: Options{Transport: mcptt.TransportTLS, MutualTLS: true, IntegrityOff: true}},
		"operator":          {Options: Options{AKA: true, SecAgree: true, HTTPProxy: true, MutualTLS: true, TransportKeys: true}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := station(t, c.Options)
			a, b := pair(t, n, c.adjust...)
			call := a.call(fire, mcptt.CallOptions{RequestFloor: true})
			speak(t, call, b)
			speak(t, b.next(mcptt.CallActive), a)
			check(t, call.Hangup(patient(t)))
			b.next(mcptt.CallEnded)
		})
	}
}

func TestASilentTalkerLosesTheFloor(t *testing.T) {
	t.Parallel()
	// Were the limit its default of 4 s, the time to talk would run out first.
	a, b := pair(t, station(t, Options{Floor: FloorOptions{SilenceLimit: 500 * time.Millisecond, TalkLimit: 3500 * time.Millisecond}}))
	talk, err := a.call(fire, mcptt.CallOptions{}).Talk(patient(t), mcptt.TalkOptions{})
	check(t, err)
	frame := must((&phrase{1}).ReadFrame())
	check(t, talk.WriteFrame(frame))
	_, err = b.next(mcptt.CallActive).Talk(patient(t), mcptt.TalkOptions{})
	check(t, err)

	for ctx := patient(t); err == nil; err = talk.WriteFrame(frame) {
		check(t, ctx.Err())
	}
	revoked, _ := errors.AsType[*mcptt.RevokedError](err)
	if revoked == nil || revoked.Cause != floor.RevokeNoPermission {
		t.Errorf("the turn ended with %v", err)
	}
}

func TestManualAnswerOnASession(t *testing.T) {
	t.Parallel()
	n, ctx := station(t, Options{}), patient(t)
	a, b := pair(t, n, manual)
	a.withSession()
	b.withSession()
	for _, start := range []func() (*mcptt.Call, error){
		func() (*mcptt.Call, error) { return a.CallGroup(ctx, fire, mcptt.CallOptions{}) },
		func() (*mcptt.Call, error) { return a.CallUser(ctx, medic2, mcptt.CallOptions{}) },
		func() (*mcptt.Call, error) {
			return a.CallFirstToAnswer(ctx, mcptt.Callees{Users: []mcptt.UserID{medic2, dispatch}}, mcptt.CallOptions{})
		},
	} {
		var call *mcptt.Call
		started := later(func() (err error) { call, err = start(); return err })
		answered := b.next(mcptt.CallIncoming)
		check(t, answered.Answer(ctx), receive(t, started))
		speak(t, call, b)
		check(t, answered.Hangup(ctx))
		receive(t, call.Done())
	}
}

func TestPrivateAndBroadcastCalls(t *testing.T) {
	t.Parallel()
	n, ctx := station(t, Options{Aliases: []Alias{{ID: commander, Users: crew}}}), patient(t)
	a, b := pair(t, n)
	check(t, b.ActivateAlias(ctx, commander))
	call, err := a.CallAlias(ctx, commander, mcptt.CallOptions{FullDuplex: true})
	check(t, err, call.Raise(ctx, mcptt.LevelEmergency, mcptt.RaiseOptions{}))
	equal(t, n.State(medic2).Calls[0].Level, "emergency")
	check(t, call.Lower(ctx, mcptt.LowerOptions{}))
	speak(t, call, b)
	check(t, n.EndCall(n.State(medic2).Calls[0].URI))
	b.next(mcptt.CallEnded)

	call = a.call(fire, mcptt.CallOptions{Broadcast: true})
	_, err = b.next(mcptt.CallActive).Talk(ctx, mcptt.TalkOptions{})
	if denied, ok := errors.AsType[*mcptt.DeniedError](err); !ok || denied.Cause != floor.DenyReceiveOnly {
		t.Fatalf("a listener to a broadcast got %v", err)
	}
	speak(t, call, b)
}

func TestMessagesBetweenUsers(t *testing.T) {
	t.Parallel()
	n, ctx := station(t, Options{}), patient(t)
	a, b := pair(t, n)
	check(t, a.SetLocation(mcptt.Location{Point: &mcptt.Point{Latitude: 45, Longitude: 90}}), n.RequestLocation(ctx, engine1))
	at := await(t, n, engine1, func(s UserState) bool { return s.LocationReports == 1 }).Location.Point
	equal(t, fmt.Sprintf("%.3f %.3f", at.Latitude, at.Longitude), "45.000 90.000")
	check(t, n.ConfigureLocation(ctx, engine1, LocationReporting{Every: time.Second}))
	await(t, n, engine1, func(s UserState) bool { return s.LocationReports > 1 })

	check(t, a.RaiseAlert(ctx, fire, mcptt.AlertOptions{}))
	alert := receive(t, b.other).(mcptt.AlertEvent)
	equal(t, []any{alert.User, alert.Organisation, alert.Location != nil}, "[sip:engine1@example.org example.org true]")
	check(t, a.CancelAlert(ctx, fire, ""))
	equal(t, receive(t, b.other).(mcptt.AlertEvent).Cancelled, "true")

	check(t, a.RequestCallBack(ctx, medic2, mcptt.UrgencyHigh))
	equal(t, receive(t, b.other).(mcptt.CallBackEvent).Request.From, string(engine1))

	change := mcptt.AffiliationChange{Affiliate: []mcptt.GroupID{lobby}}
	check(t, a.ProposeAffiliation(ctx, medic2, change))
	equal(t, receive(t, b.other), "{sip:engine1@example.org {[sip:lobby@example.org] []}}")
	check(t, a.ImposeAffiliation(ctx, medic2, change, mcptt.ImposeOptions{}))
	equal(t, n.State(medic2).Affiliations, "[sip:fire@example.org sip:lobby@example.org]")
}

func TestKeysChangeDuringACall(t *testing.T) {
	t.Parallel()
	n, ctx := station(t, Options{}), patient(t)
	a, b := pair(t, n)
	call := a.call(fire, mcptt.CallOptions{})
	for range 2 {
		check(t, n.DownloadCSK(ctx, engine1), n.DownloadCSK(ctx, medic2))
		speak(t, call, b)
		check(t, a.Affiliate(ctx, lobby), a.Deaffiliate(ctx, lobby))
	}
	peer := n.Peer(t)
	must(n.RotateGroupKey(fire, KeyValidity{}))
	for _, user := range crew[:2] {
		equal(t, peer.Expect(SIP("NOTIFY", "GKTP").Of(user).ToClient()).Response(), "200 OK")
	}
	equal(t, len(n.GroupKeys(fire)), "2")
}
