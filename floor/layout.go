package floor

import (
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// The floor control fields (TS 24.380 table 8.2.3.1-2). IDs 7 and 9 are used
// off-network only.
var (
	priorityField     = &field[uint8]{0, "priority", octetFormat[uint8]()}
	durationField     = &field[time.Duration]{1, "duration", secondsFormat}
	denyField         = &field[rejection[DenyCause]]{2, "cause", rejectionFormat[DenyCause]()}
	revokeField       = &field[rejection[RevokeCause]]{2, "cause", rejectionFormat[RevokeCause]()}
	queueInfoField    = &field[[2]uint8]{3, "position,priority", pairFormat}
	grantedPartyField = &field[mcid.User]{4, "user", textFormat[mcid.User]()}
	permissionField   = &field[bool]{5, "may-request", flagFormat(1, 0)}
	userField         = &field[mcid.User]{6, "user", textFormat[mcid.User]()}
	sequenceField     = &field[uint16]{8, "seq", wordFormat[uint16]("%v")}
	sourceField       = &field[Source]{10, "source", wordFormat[Source]("%q")}
	trackField        = &field[Track]{11, "track", trackFormat}
	messageTypeField  = &field[Type]{12, "of", messageTypeFormat}
	indicatorField    = &field[Indicator]{13, "indicator", wordFormat[Indicator]("%v")}
	ssrcField         = &field[uint32]{14, "ssrc", ssrcFormat}
	grantedUsersField = &field[[]mcid.User]{15, "users", textsFormat[mcid.User]()}
	ssrcsField        = &field[[]uint32]{16, "ssrcs", ssrcsFormat}
	aliasField        = &field[mcid.Alias]{17, "alias", textFormat[mcid.Alias]()}
	aliasesField      = &field[[]mcid.Alias]{18, "aliases", textsFormat[mcid.Alias]()}
	locationField     = &field[Location]{19, "location", locationFormat}
	locationsField    = &field[[]Location]{20, "locations", listFormat("%v", putLocation, cutLocation)}
	purposeField      = &field[Purpose]{21, "purpose", wordFormat[Purpose]("%v")}
	// The figure of 8.2.3.24 draws this field's lengths two octets wide; 8.1.3
	// and the clause's own padding rule both make them one.
	queuedUsersField = &field[[]mcid.User]{22, "users", textsFormat[mcid.User]()}
	resultField      = &field[CancelResult]{23, "result", wordFormat[CancelResult]("%q")}
	flowField        = &field[bool]{24, "resume", flagFormat(0x8000, 0)}
)

// The call control fields (table 8.3.3.1-2).
var (
	streamsField     = &field[Streams]{0, "streams", streamsFormat}
	identityField    = &field[identity]{1, "session", identityFormat}
	warningField     = &field[string]{2, "warning", textFormat[string]()}
	groupField       = &field[mcid.Group]{3, "group", textFormat[mcid.Group]()}
	answerStateField = &field[bool]{4, "unconfirmed", flagFormat(0, 1)}
	inviterField     = &field[mcid.User]{5, "inviter", textFormat[mcid.User]()}
	reasonField      = &field[Reason]{6, "reason", wordFormat[Reason]("%q")}
	reasonCauseField = &field[DisconnectCause]{7, "cause", wordFormat[DisconnectCause]("%q")}
	pckField         = &field[opaque]{192, "pck-message", opaqueFormat}
)

// message codes the fields of m, in the order of its table in 8.2 or 8.3.
func (c *coder) message(m Message) {
	switch m := m.(type) {
	case *Request:
		nonzero(c, priorityField, &m.Priority)
		c.common(&m.Track, &m.Indicator)
		nonzero(c, aliasField, &m.Alias)
		optional(c, locationField, &m.Location)
		nonempty(c, locationsField, &m.Locations)
	case *Granted:
		nonzero(c, durationField, &m.Duration)
		optional(c, ssrcField, &m.SSRC)
		always(c, priorityField, &m.Priority)
		c.common(&m.Track, &m.Indicator)
	case *Deny:
		reject(c, denyField, &m.Cause, &m.Phrase)
		c.common(&m.Track, &m.Indicator)
	case *Release:
		c.common(&m.Track, &m.Indicator)
	case *Idle:
		optional(c, sequenceField, &m.Sequence)
		c.common(&m.Track, &m.Indicator)
	case *Taken:
		c.taken(m)
	case *Revoke:
		reject(c, revokeField, &m.Cause, &m.Phrase)
		c.common(&m.Track, &m.Indicator)
	case *QueuePositionRequest:
		optional(c, trackField, &m.Track)
	case *QueuePositionInfo:
		info := [2]uint8{m.Position, m.Priority}
		if !when(c, queueInfoField, &info, true) {
			info[0] = PositionUnknown
		}
		set(c, &m.Position, info[0])
		set(c, &m.Priority, info[1])
		c.common(&m.Track, &m.Indicator)
	case *Ack:
		always(c, sourceField, &m.Source)
		always(c, messageTypeField, &m.Of)
		optional(c, trackField, &m.Track)
		optional(c, locationField, &m.Location)
	case *ReleaseMultiTalker:
		nonzero(c, userField, &m.User)
		c.common(&m.Track, &m.Indicator)
	case *QueuedRequests:
		nonzero(c, aliasField, &m.Alias)
		optional(c, trackField, &m.Track)
		nonempty(c, queuedUsersField, &m.Users)
		nonzero(c, userField, &m.By)
		required(c, purposeField, &m.Purpose)
		optional(c, resultField, &m.Result)
	case *FlowControl:
		nonzero(c, userField, &m.User)
		optional(c, trackField, &m.Track)
		required(c, flowField, &m.Resume)
	case *Connect:
		c.connect(m)
	case *Disconnect:
		c.identity(&m.SessionType, &m.SessionID)
		optional(c, reasonCauseField, &m.Cause)
	case *Acknowledge:
		required(c, reasonField, &m.Reason)
	}
}

func (c *coder) taken(m *Taken) {
	nonzero(c, grantedPartyField, &m.User)
	optional(c, permissionField, &m.MayRequest)
	optional(c, sequenceField, &m.Sequence)
	c.common(&m.Track, &m.Indicator)
	optional(c, ssrcField, &m.SSRC)
	nonzero(c, aliasField, &m.Alias)
	nonempty(c, grantedUsersField, &m.Users)
	nonempty(c, ssrcsField, &m.SSRCs)
	nonempty(c, aliasesField, &m.Aliases)
	optional(c, locationField, &m.Location)
	nonempty(c, locationsField, &m.Locations)
}

func (c *coder) connect(m *Connect) {
	c.identity(&m.SessionType, &m.SessionID)
	nonzero(c, groupField, &m.Group)
	optional(c, streamsField, &m.Streams)
	nonzero(c, warningField, &m.Warning)
	nonzero(c, answerStateField, &m.Unconfirmed) // absent means confirmed (8.3.4)
	nonzero(c, inviterField, &m.Inviter)
	when(c, pckField, (*opaque)(&m.PCKMessage), len(m.PCKMessage) > 0)
}

func (c *coder) common(track *Optional[Track], indicator *Indicator) {
	optional(c, trackField, track)
	nonzero(c, indicatorField, indicator)
}

func (c *coder) identity(kind *SessionType, uri *string) {
	id := identity{*kind, *uri}
	always(c, identityField, &id)
	set(c, kind, id.kind)
	set(c, uri, id.uri)
}

func reject[C ~uint16](c *coder, f *field[rejection[C]], cause *C, phrase *string) {
	r := rejection[C]{*cause, *phrase}
	always(c, f, &r)
	set(c, cause, r.cause)
	set(c, phrase, r.phrase)
}
