package arbiter_test

import (
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sim/arbiter"
)

// TS 24.380 6.3.5.3.8 and 6.3.5.4.6.
func TestSpeechAfterT1IsRevokedOnlyWhileAnotherTalks(t *testing.T) {
	s := newScene(t, arbiter.Config{})
	s.aTalks()
	s.do("a", release, allIdle)
	s.aTalks()
	s.wait(4*time.Second, allIdle)
	s.speech("a", 7, false)
	s.expect("")
	s.do("b", request, "b:Granted a:Taken=b n:Taken=b p:Taken=b")
	s.speech("a", 7, false)
	s.expect("a:Revoke=3")
}
