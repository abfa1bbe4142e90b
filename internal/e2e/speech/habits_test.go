package speech

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func dialect(habits ...mcptttest.Habit) rig.NetworkOption {
	return func(o *mcptttest.Options) { o.Dialect = habits }
}

func octetAligned(c *mcptt.Config) { c.Media.OctetAligned = true }

// In clear no key vouches for a packet, so the payload format must be known or found out.
func TestUnlikeRadiosUnderOddSDP(t *testing.T) {
	t.Parallel()
	for habit, want := range map[mcptttest.Habit]struct{ has, lacks string }{
		mcptttest.HabitNoRTPMap:        {"RTP/AVP 100\r\n", "rtpmap"},
		mcptttest.HabitFirstFormatOnly: {"RTP/AVP 100\r\n", "rtpmap:99"},
		mcptttest.HabitLooseSDP:        {"c=IN IP4 localhost", "t=0 0"},
	} {
		t.Run(string(habit), func(t *testing.T) {
			rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
				a, b := s.Radio(rig.Engine1, octetAligned), s.Radio(rig.Dispatch, func(c *mcptt.Config) {
					c.Media.OctetAligned = habit == mcptttest.HabitLooseSDP // that server wants one format in a call
				})
				calls := s.Gather(a, b)
				answer := s.Expect(mcptttest.SIP("INVITE")).Response().Text(rig.TypeSDP)
				s.Contains(answer, want.has)
				s.Lacks(answer, want.lacks)
				s.Speak(rig.Engine1, calls[0], b)
				s.Speak(rig.Dispatch, calls[1], a)
				s.Steady(a, b)
			}, rig.Keyless, dialect(habit))
		})
	}
}

// The invited member was offered only the caller's format, and the late entrant is answered with the other.
func TestFirstFormatOnlyWithALateEntrant(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless, dialect(mcptttest.HabitFirstFormatOnly))
		a, b, c := s.Radio(rig.Engine1), s.Radio(rig.Dispatch), s.Radio(rig.Medic2, octetAligned)
		calls := s.Gather(a, b, c)
		s.Contains(s.Expect(s.CallRequest()).Text(rig.TypeSDP), "AVP 99 100\r\n", "a=fmtp:99 mode-change-capability")
		s.Check(calls[2].Hangup(s.Ctx))
		late := s.OnFloor(c, s.Call(c, rig.Fire))
		s.Contains(s.Expect(s.CallRequest()).Response().Text(rig.TypeSDP), "AVP 100\r\n")
		s.Speak(rig.Medic2, late, a, b)
		s.Speak(rig.Dispatch, calls[1], a, c)
	})
}

func TestEncryptedUnderOddSDP(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		calls := s.Gather(a, b)
		s.Contains(s.Expect(mcptttest.SIP("INVITE")).Response().Text(rig.TypeSDP), " RTP/AVP ")
		rig.Equal(t, "Encrypted", calls[0].Info().Encrypted && calls[1].Info().Encrypted, true)
		s.Speak(rig.Engine1, calls[0], b)
		s.Speak(rig.Dispatch, calls[1], a)
		s.Check(calls[0].Hangup(s.Ctx))
		s.Idle(a, b)

		dialled := rig.Later(func() (*mcptt.Call, error) {
			return a.CallFirstToAnswer(s.Ctx, mcptt.Callees{Users: []mcptt.UserID{rig.Dispatch, rig.Medic2}}, rig.Plain)
		})
		answered := b.AwaitCall(mcptt.CallIncoming)
		s.Check(answered.Answer(s.Ctx))
		call := s.Must(dialled())
		rig.Equal(t, "Encrypted", call.Info().Encrypted && answered.Info().Encrypted, true)
		s.Speak(rig.Engine1, s.OnFloor(a, call), b)
		s.Steady(a, b)
	}, dialect(mcptttest.HabitAVPLabel, mcptttest.HabitNoRTPMap, mcptttest.HabitLooseSDP, mcptttest.HabitSRTPPolicy, mcptttest.HabitSequenceRestart))
}

func TestModeSet(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		calls := s.Gather(a, b)
		for _, call := range calls {
			s.Same(call.Info().Modes, "6.60, 8.85, 12.65 kbit/s")
		}
		s.Speak(rig.Engine1, calls[0], b)
		talk := s.Talk(calls[1], mcptt.TalkOptions{})
		rig.Equal(t, "the mode to encode in", talk.Mode(audio.Mode2385), audio.Mode1265)
		tooHigh := rig.Must(audio.NewFrame(audio.Mode2385, make([]byte, 60)))(s)
		s.FailsAt(talk.WriteFrame(tooHigh), mcptt.StepFloor, "23.85 kbit/s, and speech must be encoded at one of 6.60, 8.85, 12.65 kbit/s")
	}, rig.Keyless, dialect(mcptttest.HabitModeSet))
}

func TestSequenceRestart(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless, dialect(mcptttest.HabitSequenceRestart))
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		calls := s.Gather(a, b)
		for seed, n := range []int{8, 2, 8} {
			frames := rig.Speech(byte(seed), n)
			rig.Say(t, calls[0], frames)
			b.Hears(rig.Engine1, frames)
		}
	})
}
