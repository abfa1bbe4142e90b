package sipua

import (
	"errors"
	"slices"
	"strings"
)

// DialogID identifies a dialog as this side sees it (RFC 3261 12).
type DialogID struct{ CallID, LocalTag, RemoteTag string }

// ID returns that of the session's dialog.
func (s *Session) ID() (id DialogID) {
	s.a.locked(func() { id = DialogID{s.d.callID, s.d.localTag, s.d.remoteTag} })
	return id
}

// Confirmed reports whether the first INVITE has had its 2xx.
func (s *Session) Confirmed() (confirmed bool) {
	s.a.locked(func() { confirmed = s.confirmed })
	return confirmed
}

// Replaces is the header field by which an INVITE takes the place of a dialog (RFC 3891 6.1).
type Replaces struct {
	dialog DialogID
	// EarlyOnly says that a confirmed dialog must not be replaced.
	EarlyOnly bool
}

// Replaces returns the field of a request, or nil if it has none. The error is the 400 that RFC 3891 3 asks for.
func (m *Message) Replaces() (*Replaces, error) {
	if !m.Header.Has("Replaces") {
		return nil, nil
	}
	values := m.Header.List("Replaces")
	switch {
	case m.Method != INVITE || m.toTag() != "":
		return nil, Refuse(400, 0, "only an INVITE that starts a dialog can have Replaces")
	case len(values) != 1:
		return nil, Refuse(400, 0, "Replaces must name exactly one dialog")
	case m.Header.Has("Join"): // which asks to keep the dialog
		return nil, Refuse(400, 0, "Replaces contradicts Join")
	}
	callID, params := ParseValue(values[0])
	// The tags are named as in a request that arrives in the dialog.
	id := DialogID{CallID: callID, LocalTag: params.only("to-tag"), RemoteTag: params.only("from-tag")}
	if id.CallID == "" || id.LocalTag == "" || id.RemoteTag == "" {
		return nil, Refuse(400, 0, "Replaces must have a Call-ID, one to-tag and one from-tag")
	}
	return &Replaces{dialog: id, EarlyOnly: params.Has("early-only")}, nil
}

// Names reports whether the field names a dialog. A tag of zero also stands for the missing one of an RFC 2543 peer.
func (r *Replaces) Names(id DialogID) bool {
	same := func(named, tag string) bool { return named == tag || named == "0" && tag == "" }
	return r.dialog.CallID == id.CallID && same(r.dialog.LocalTag, id.LocalTag) && same(r.dialog.RemoteTag, id.RemoteTag)
}

// only returns the value of a parameter, or "" unless it occurs exactly once.
func (p Params) only(name string) string {
	named := slices.DeleteFunc(slices.Clone(p), func(param Param) bool { return !strings.EqualFold(param.Name, name) })
	if len(named) != 1 {
		return ""
	}
	return named.Get(name)
}

// screenReplaces returns the refusal of a request whose Replaces is malformed or out of place, or nil.
func screenReplaces(m *Message) *Message {
	_, err := m.Replaces()
	if refusal, bad := errors.AsType[*StatusError](err); bad {
		return refusal.response(hostPort(m.Flow.Local()))
	}
	return nil
}
