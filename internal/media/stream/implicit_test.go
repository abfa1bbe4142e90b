package stream_test

import (
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/media/stream"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
)

func TestImplicitRequestByRefer(t *testing.T) {
	for name, confirm := range map[string]func(*rig){
		"T101 starts at Connect": func(r *rig) { r.send(&floor.Connect{SessionID: "sip:1@example.org"}) },
		"T101 starts at a re-INVITE": func(r *rig) {
			offer := r.offer(false).Answer
			check(r, r.session.Negotiate(stream.Exchange{Offer: offer, Answer: mcsdp.Answer(offer)}))
			r.call.Answered()
		},
	} {
		scenario(t, name, true, func(r *rig) {
			r.answer(r.offer(false))
			r.dial()
			check(r, r.call.PressImplicitly(stream.TalkOptions{}))
			time.Sleep(time.Minute)
			confirm(r)
			r.expect()
			time.Sleep(500 * time.Millisecond)
			r.expect(floor.TypeRequest)
			r.send(&floor.Granted{})
			must(r.call.Talk(r.Context(), stream.TalkOptions{}))
		})
	}
}
