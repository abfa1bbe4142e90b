package call

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/media/stream"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// Each answer is told from the others by its packet time.
func TestWhichAnswerCounts(t *testing.T) {
	t.Parallel()
	const none, empty, unusable = 0, -1, -2
	response := func(status int, fork string, packetTime int) *sipua.Message {
		res := sipua.NewResponse(status).With("To", strings.TrimSuffix("<sip:mcptt@example.org>;tag="+fork, ";tag="))
		sdp := fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n"+
			"m=audio 9 RTP/AVP 99\r\na=rtpmap:99 AMR-WB/16000\r\na=ptime:%d\r\n", packetTime)
		switch packetTime {
		case none:
			return res
		case empty:
			sdp = ""
		case unusable:
			sdp = "v=0\r\n"
		}
		res.Body = mimebody.Body{{Type: sipbody.TypeSDP, Data: []byte(sdp)}}
		return res
	}
	reliable := func(fork string, packetTime int) *sipua.Message {
		return response(183, fork, packetTime).With("RSeq", "1")
	}
	type responses = []*sipua.Message
	for name, row := range map[string]struct {
		responses responses
		want      int
	}{
		"only in a 180":           {responses{response(180, "a", 40), response(183, "a", none), response(200, "a", none)}, 40},
		"an empty one in the 200": {responses{response(183, "a", 40), response(200, "a", empty)}, 40},
		"repeated":                {responses{reliable("a", 40), response(200, "a", 40)}, 40},
		"changed in the 200":      {responses{reliable("a", 40), response(200, "a", 60)}, 60},
		"changed in an 18x":       {responses{response(183, "a", 40), response(180, "a", 60), response(200, "a", none)}, 60},
		"mended in the 200":       {responses{reliable("a", unusable), response(200, "a", 60)}, 60},
		"the first fork accepts":  {responses{reliable("a", 40), reliable("b", 60), response(200, "a", none)}, 40},
		"an 18x without a tag":    {responses{response(183, "", 40), response(200, "a", none)}, 40},
		"only another fork's":     {responses{reliable("a", 40), response(200, "b", none)}, none},
		"only an unusable one":    {responses{response(183, "a", unusable), response(200, "a", none)}, none},
		"nowhere":                 {responses{response(180, "a", none), response(200, "a", none)}, none},
	} {
		t.Run(name, func(t *testing.T) {
			flows, err := stream.Open(t.Context(), stream.Config{Addr: netip.MustParseAddr("127.0.0.1"), Ledger: new(media.Ledger)})
			if err != nil {
				t.Fatal(err)
			}
			defer flows.Close()
			g := leg{sdp: negotiator{ctx: t.Context(), flows: flows, reader: sdpReader{local: flows.Addr()}}}
			answers, last := g.answersTo(g.sdp.offer(false)), len(row.responses)-1
			for _, res := range row.responses[:last] {
				answers.provisional(res)
			}
			got := none
			answer, err := answers.final(row.responses[last])
			if err == nil {
				got = answer.Speech.PacketTime
			}
			if got != row.want {
				t.Errorf("the answer in effect is %d (%v), want %d", got, err, row.want)
			}
		})
	}
}
