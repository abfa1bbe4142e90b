package floor

// Type tells messages apart. For floor control it is the RTCP subtype without
// the acknowledgement bit.
type Type uint8

// callControl marks the types of MCPC, whose subtypes overlap those of MCPT.
const callControl Type = 0x80

// The messages of TS 24.380 tables 8.2.2.1-1 and 8.3.2-1.
const (
	TypeRequest              Type = 0
	TypeGranted              Type = 1
	TypeTaken                Type = 2
	TypeDeny                 Type = 3
	TypeRelease              Type = 4
	TypeIdle                 Type = 5
	TypeRevoke               Type = 6
	TypeQueuePositionRequest Type = 8
	TypeQueuePositionInfo    Type = 9
	TypeAck                  Type = 10
	TypeFlowControl          Type = 11
	TypeQueuedRequests       Type = 14
	TypeReleaseMultiTalker   Type = 15
	TypeConnect              Type = callControl
	TypeDisconnect           Type = callControl | 1
	TypeAcknowledge          Type = callControl | 2
)

var typeNames = map[Type]string{
	TypeRequest:              "Floor Request",
	TypeGranted:              "Floor Granted",
	TypeTaken:                "Floor Taken",
	TypeDeny:                 "Floor Deny",
	TypeRelease:              "Floor Release",
	TypeIdle:                 "Floor Idle",
	TypeRevoke:               "Floor Revoke",
	TypeQueuePositionRequest: "Floor Queue Position Request",
	TypeQueuePositionInfo:    "Floor Queue Position Info",
	TypeAck:                  "Floor Ack",
	TypeFlowControl:          "Unicast Media Flow Control",
	TypeQueuedRequests:       "Queued Floor Requests",
	TypeReleaseMultiTalker:   "Floor Release Multi Talker",
	TypeConnect:              "Connect",
	TypeDisconnect:           "Disconnect",
	TypeAcknowledge:          "Acknowledge",
}

// String returns the standard's name for the message.
func (t Type) String() string { return nameOf(typeNames, t) }

// IsCallControl reports whether the message is for a [Session] (MCPC) rather
// than for a [Participant] (MCPT).
func (t Type) IsCallControl() bool { return t&callControl != 0 }

// WantsAck reports whether m asks for an acknowledgement.
func WantsAck(m Message) bool {
	flag := m.ackFlag()
	return flag != nil && *flag
}

// newMessage returns an empty message, or nil if the type is unknown.
func newMessage(t Type) Message {
	switch t {
	case TypeRequest:
		return new(Request)
	case TypeGranted:
		return new(Granted)
	case TypeTaken:
		return new(Taken)
	case TypeDeny:
		return new(Deny)
	case TypeRelease:
		return new(Release)
	case TypeIdle:
		return new(Idle)
	case TypeRevoke:
		return new(Revoke)
	case TypeQueuePositionRequest:
		return new(QueuePositionRequest)
	case TypeQueuePositionInfo:
		return new(QueuePositionInfo)
	case TypeAck:
		return new(Ack)
	case TypeFlowControl:
		return new(FlowControl)
	case TypeQueuedRequests:
		return new(QueuedRequests)
	case TypeReleaseMultiTalker:
		return new(ReleaseMultiTalker)
	case TypeConnect:
		return new(Connect)
	case TypeDisconnect:
		return new(Disconnect)
	case TypeAcknowledge:
		return new(Acknowledge)
	}
	return nil
}

// Type implements [Message].
func (*Request) Type() Type { return TypeRequest }

// Type implements [Message].
func (*Granted) Type() Type { return TypeGranted }

// Type implements [Message].
func (*Taken) Type() Type { return TypeTaken }

// Type implements [Message].
func (*Deny) Type() Type { return TypeDeny }

// Type implements [Message].
func (*Release) Type() Type { return TypeRelease }

// Type implements [Message].
func (*Idle) Type() Type { return TypeIdle }

// Type implements [Message].
func (*Revoke) Type() Type { return TypeRevoke }

// Type implements [Message].
func (*QueuePositionRequest) Type() Type { return TypeQueuePositionRequest }

// Type implements [Message].
func (*QueuePositionInfo) Type() Type { return TypeQueuePositionInfo }

// Type implements [Message].
func (*Ack) Type() Type { return TypeAck }

// Type implements [Message].
func (*FlowControl) Type() Type { return TypeFlowControl }

// Type implements [Message].
func (*QueuedRequests) Type() Type { return TypeQueuedRequests }

// Type implements [Message].
func (*ReleaseMultiTalker) Type() Type { return TypeReleaseMultiTalker }

// Type implements [Message].
func (*Connect) Type() Type { return TypeConnect }

// Type implements [Message].
func (*Disconnect) Type() Type { return TypeDisconnect }

// Type implements [Message].
func (*Acknowledge) Type() Type { return TypeAcknowledge }

func (m *Request) String() string              { return describe(m) }
func (m *Granted) String() string              { return describe(m) }
func (m *Taken) String() string                { return describe(m) }
func (m *Deny) String() string                 { return describe(m) }
func (m *Release) String() string              { return describe(m) }
func (m *Idle) String() string                 { return describe(m) }
func (m *Revoke) String() string               { return describe(m) }
func (m *QueuePositionRequest) String() string { return describe(m) }
func (m *QueuePositionInfo) String() string    { return describe(m) }
func (m *Ack) String() string                  { return describe(m) }
func (m *FlowControl) String() string          { return describe(m) }
func (m *QueuedRequests) String() string       { return describe(m) }
func (m *ReleaseMultiTalker) String() string   { return describe(m) }
func (m *Connect) String() string              { return describe(m) }
func (m *Disconnect) String() string           { return describe(m) }
func (m *Acknowledge) String() string          { return describe(m) }

func (*Request) ackFlag() *bool              { return nil }
func (m *Granted) ackFlag() *bool            { return &m.WantAck }
func (m *Taken) ackFlag() *bool              { return &m.WantAck }
func (m *Deny) ackFlag() *bool               { return &m.WantAck }
func (m *Release) ackFlag() *bool            { return &m.WantAck }
func (m *Idle) ackFlag() *bool               { return &m.WantAck }
func (*Revoke) ackFlag() *bool               { return nil }
func (*QueuePositionRequest) ackFlag() *bool { return nil }
func (m *QueuePositionInfo) ackFlag() *bool  { return &m.WantAck }
func (*Ack) ackFlag() *bool                  { return nil }
func (m *FlowControl) ackFlag() *bool        { return &m.WantAck }
func (m *QueuedRequests) ackFlag() *bool     { return &m.WantAck }
func (*ReleaseMultiTalker) ackFlag() *bool   { return nil }
func (m *Connect) ackFlag() *bool            { return &m.WantAck }
func (m *Disconnect) ackFlag() *bool         { return &m.WantAck }
func (*Acknowledge) ackFlag() *bool          { return nil }
