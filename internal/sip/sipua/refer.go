package sipua

import (
	"cmp"
	"context"
	"strconv"
	"strings"
)

// Refer sends a REFER outside the dialog that names the session in
// Target-Dialog (RFC 4538, RFC 7647), by default to the session's remote
// target. For a REFER inside the dialog, use [Session.Do].
//
// Unless the peer agrees to "Refer-Sub: false" (RFC 4488), the REFER makes a
// subscription, whose NOTIFYs go to onNotify, which may be nil, until the peer
// ends it or it expires.
func (s *Session) Refer(ctx context.Context, m *Message, onNotify func(*Message)) (*Message, error) {
	if err := s.Err(); err != nil {
		return nil, err
	}
	m = m.Clone()
	m.Method = REFER
	s.a.locked(func() {
		d := s.d
		m.URI, m.Flow = cmp.Or(m.URI, d.target), d.flow
		if m.Features == nil {
			m.Features = d.features
		}
		// The tags are named as the recipient sees them (RFC 4538 3).
		m.Header.Set("Target-Dialog", d.callID+";local-tag="+d.remoteTag+";remote-tag="+d.localTag)
	})
	m.Header.addTokens("Supported", "tdialog")
	if m.Header.Has("Refer-Sub") {
		m.Header.addTokens("Supported", "norefersub")
	}
	sub, err := s.a.newSubscription(m, SubscribeOptions{OnNotify: onNotify})
	if err != nil {
		return nil, err
	}
	sub.implicit = true
	res, err := s.a.do(ctx, sub.d, m, sub.answered)
	if err != nil || strings.EqualFold(firstWord(res.Header.Get("Refer-Sub")), "false") {
		sub.Abandon()
	}
	return res, err
}

// ReferRefusal returns the refusal that a NOTIFY of a REFER's subscription reports (RFC 3515 2.4.5), or nil.
func ReferRefusal(notify *Message) *StatusError {
	first, rest, _ := strings.Cut(strings.TrimSpace(string(notify.Body.Data("message/sipfrag"))), "\n")
	fields := strings.Fields(first)
	if len(fields) < 2 {
		return nil
	}
	status, _ := strconv.Atoi(fields[1])
	if status < 300 {
		return nil
	}
	res := NewResponse(status)
	for line := range strings.Lines(rest) {
		name, value, _ := strings.Cut(line, ":")
		res.Header.Add(strings.TrimSpace(name), strings.TrimSpace(value))
	}
	refusal := statusError(res)
	refusal.Response = nil
	return refusal
}

// TargetSession returns the session that the request's Target-Dialog names, or nil.
func (r *Request) TargetSession() (s *Session) {
	callID, params := ParseValue(r.Header.Get("Target-Dialog"))
	r.a.locked(func() {
		if d := r.a.dialogs[dialogKey{callID, params.Get("local-tag")}]; d != nil && d.remoteTag == params.Get("remote-tag") {
			s = d.session
		}
	})
	return s
}
