package sipua_test

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

func TestLineBreaksBeforeADatagram(t *testing.T) {
	equal(t, must(sipua.Parse([]byte("\r\n\r\n"+new(peer).request("OPTIONS", raw{})))).Method, sipua.OPTIONS)
}

func TestStatusLineWithoutAReason(t *testing.T) {
	m := must(sipua.Parse([]byte("SIP/2.0 200\r\nCSeq: 1 MESSAGE\r\nContent-Type: text/plain\r\nContent-Length: 2\r\n\r\nhi")))
	equal(t, m.Status, 200)
	equal(t, string(m.RawBody), "hi")
}
