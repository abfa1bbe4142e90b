package stream_test

import (
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/media/stream"
)

func TestConnectEndsFloorControl(t *testing.T) {
	scenario(t, "a press that waits is granted", true, func(r *rig) {
		r.answer(r.offer(false))
		config := r.callConfig()
		config.Group, config.Peer = "", medic2
		r.call = must(r.session.NewCall(config))
		r.call.Answered()
		wait := r.press(r.Context(), stream.TalkOptions{})
		r.expect(floor.TypeRequest)
		r.send(&floor.Connect{SessionType: floor.PrivateSession, Streams: floor.Some(floor.Streams{Audio: 1})})
		talk, err := wait()
		check(r, err)
		time.Sleep(time.Minute)
		check(r, talk.Close())
		r.expect()
	})
}
