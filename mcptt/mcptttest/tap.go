package mcptttest

import (
	"bytes"
	"cmp"
	"io"
	"maps"
	"mime"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/mcpttgo/mcptt-go/internal/sim/mcx"
	"github.com/mcpttgo/mcptt-go/internal/sim/mediaserver"
	"github.com/mcpttgo/mcptt-go/internal/sim/network"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// tap shows the network's traffic to transcripts and faults. Without any, it costs a lock.
type tap struct {
	net       *network.Network
	exchanges atomic.Uint64 // numbers those of HTTP

	mu          sync.Mutex
	transcripts []*Transcript
	faults      []*Fault
}

func (t *tap) watching() (transcripts []*Transcript, faults bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Clone(t.transcripts), len(t.faults) > 0
}

// transaction names the transaction of a SIP message (RFC 3261 17.2.3).
func transaction(m *sipua.Message) string {
	_, via := m.Via()
	return via.Get("branch") + " " + string(m.Method)
}

// describe returns a SIP message without its bodies, and the identity of its device.
func (t *tap) describe(m *sipua.Message, toClient bool) (*Message, string) {
	out := &Message{
		Protocol: mcptt.ProtocolSIP, ToClient: toClient, Server: ServerMCPTT,
		Method: string(m.Method), URI: m.URI, Status: m.Status, Header: http.Header{},
	}
	for _, f := range m.Header {
		out.Header.Add(f.Name, f.Value)
	}
	client, server := mcx.Ends(m, !toClient)
	switch identity := t.net.Identity(server); identity {
	case CMSURI:
		out.Server = ServerCMS
	case GMSURI:
		out.Server = ServerGMS
	case t.net.Identity(client):
		out.Server = ServerRegistrar
	}
	device, _ := t.net.Device(client)
	out.User = device.Owner
	return out, t.net.Client(m, !toClient)
}

func (t *tap) SIP(p sipua.Packet) {
	transcripts, _ := t.watching()
	if len(transcripts) == 0 {
		return
	}
	wire := bytes.Clone(p.Data)
	m, err := sipua.Parse(wire)
	if err != nil {
		return
	}
	message, identity := t.describe(m, p.Sent)
	message.Wire, message.WireBody = wire, partsOf(m.Body)
	if opened, err := t.net.Server().Reveal(m, !p.Sent); err == nil {
		message.Body = partsOf(opened)
	}
	for _, transcript := range transcripts {
		transcript.add(&entry{Message: *message, exchange: transaction(m), identity: identity})
	}
}

func (t *tap) HoldSIP(r *sipua.Request) bool {
	transcripts, faults := t.watching()
	for _, transcript := range transcripts {
		if transcript.holdSIP(r) {
			return true
		}
	}
	if !faults {
		return false
	}
	m, _ := t.describe(r.Message, false)
	m.Body, m.WireBody = partsOf(r.Body), partsOf(r.WireBody)
	return t.strike(r.Context(), m).takesSIP(r)
}

func floorEntry(e mediaserver.Exchange) *entry {
	return &entry{Message: Message{Protocol: mcptt.ProtocolFloor, User: e.Leg.User(), ToClient: e.ToClient, Server: ServerMCPTT, Floor: e.Message}, leg: e.Leg}
}

func (t *tap) Floor(e mediaserver.Exchange) {
	if e.ToClient { // one from a client is recorded by HoldFloor, which follows
		transcripts, _ := t.watching()
		for _, transcript := range transcripts {
			transcript.add(floorEntry(e))
		}
	}
}

func (t *tap) HoldFloor(e mediaserver.Exchange) (held bool) {
	transcripts, _ := t.watching()
	for _, transcript := range transcripts {
		if e.ToClient {
			held = transcript.withhold(floorEntry(e)) || held
		} else {
			held = transcript.add(floorEntry(e)) || held
		}
	}
	return held
}

func httpBody(h http.Header, data []byte) []Part {
	if len(data) == 0 {
		return nil
	}
	mediaType, _, _ := mime.ParseMediaType(h.Get("Content-Type"))
	return []Part{{Type: mediaType, Data: data}}
}

func (t *tap) HTTP(server string, w http.ResponseWriter, r *http.Request, next http.Handler) {
	transcripts, faults := t.watching()
	if len(transcripts) == 0 && !faults {
		next.ServeHTTP(w, r)
		return
	}
	data, err := io.ReadAll(io.LimitReader(r.Body, xmldoc.MaxSize+1))
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	r.Body = io.NopCloser(bytes.NewReader(data))
	m := Message{Protocol: mcptt.ProtocolHTTP, Server: Server(server), Method: r.Method, URI: r.URL.RequestURI(), Header: r.Header.Clone()}
	m.Body, m.WireBody = httpBody(r.Header, data), httpBody(r.Header, data)
	if token, ok := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer "); ok {
		m.User, _ = t.net.TokenUser(token)
	}
	exchange := strconv.FormatUint(t.exchanges.Add(1), 10)
	var answer *Message
	for _, transcript := range transcripts {
		e := &entry{Message: m, exchange: exchange, verdict: make(chan *Message, 1)}
		if transcript.add(e) {
			select {
			case verdict := <-e.verdict:
				answer = cmp.Or(answer, verdict)
			case <-r.Context().Done():
				return
			}
		}
	}
	recorder := httptest.NewRecorder()
	if answer != nil {
		answer.writeHTTP(recorder)
	} else if !t.strike(r.Context(), &m).takesHTTP(recorder) {
		next.ServeHTTP(recorder, r)
	}
	m.ToClient, m.URI, m.Status, m.Header = true, "", recorder.Code, recorder.Header()
	m.Body, m.WireBody = httpBody(m.Header, recorder.Body.Bytes()), httpBody(m.Header, recorder.Body.Bytes())
	for _, transcript := range transcripts {
		transcript.add(&entry{Message: m, exchange: exchange})
	}
	m.writeHTTP(w)
}

func (m *Message) writeHTTP(w http.ResponseWriter) {
	maps.Copy(w.Header(), m.Header.Clone())
	var body Part
	if len(m.Body) > 0 {
		if body = m.Body[0]; m.Header.Get("Content-Type") == "" {
			w.Header().Set("Content-Type", body.Type)
		}
	}
	w.WriteHeader(m.Status)
	_, _ = w.Write(body.Data) // the client may have gone
}
