package call

import (
	"bytes"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// maxEarlyAnswers bounds the forks whose provisional answers are kept.
const maxEarlyAnswers = 32

// answers finds the answer to a first INVITE's offer among its responses.
//
// That of a reliable provisional response takes effect at once, and need not be repeated
// (RFC 3262 5). Against RFC 3261 13.2.1, some peers do not repeat that of an unreliable one
// either, and some change it in the 2xx. So the last word of the fork that accepts counts.
type answers struct {
	sdp   *negotiator
	offer *mcsdp.Description

	early  map[string][]byte // by To tag
	data   []byte            // of the answer in effect
	answer *mcsdp.Description
}

func (g *leg) answersTo(offer *mcsdp.Description) *answers {
	return &answers{sdp: &g.sdp, offer: offer, early: map[string][]byte{}}
}

// provisional takes a response from 101 to 199.
func (a *answers) provisional(res *sipua.Message) {
	data, fork := res.Body.Data(sipbody.TypeSDP), res.To().Params.Get("tag")
	if len(data) == 0 || a.early[fork] == nil && len(a.early) == maxEarlyAnswers {
		return
	}
	a.early[fork] = data
	if res.Header.Has("RSeq") {
		_, _ = a.apply(data) // the 2xx brings a better one, or meets the same fault
	}
}

// final takes the 2xx, and returns the answer that is then in effect.
func (a *answers) final(res *sipua.Message) (*mcsdp.Description, error) {
	// A response without a tag belongs to no fork in particular.
	for _, data := range [][]byte{res.Body.Data(sipbody.TypeSDP), a.early[res.To().Params.Get("tag")], a.early[""]} {
		if len(data) > 0 {
			return a.apply(data)
		}
	}
	return a.sdp.answered(a.offer, nil)
}

// apply passes over a repeat, which would undo an UPDATE that has come in between.
func (a *answers) apply(data []byte) (*mcsdp.Description, error) {
	if bytes.Equal(data, a.data) {
		return a.answer, nil
	}
	answer, err := a.sdp.answered(a.offer, data)
	if err != nil {
		return nil, err
	}
	a.data, a.answer = data, answer
	return answer, nil
}
