package floor

import (
	"fmt"
	"strconv"
	"strings"
)

// Optional is a field that may be absent, and whose zero value means something.
type Optional[T any] struct {
	Value   T
	Present bool
}

// Some returns a field that is present.
func Some[T any](v T) Optional[T] { return Optional[T]{Value: v, Present: true} }

// Indicator is the Floor Indicator (TS 24.380 8.2.3.15): a set of flags that
// describe the call.
type Indicator uint16

// The bits A to I of an [Indicator].
const (
	NormalCall Indicator = 0x8000 >> iota
	BroadcastCall
	SystemCall
	EmergencyCall
	ImminentPerilCall
	QueueingSupported
	DualFloor // a second talker overrides the first, who may go on
	TemporaryGroupCall
	MultiTalker // several users may have the floor at once
)

// Has reports whether any of the flags is set.
func (i Indicator) Has(flags Indicator) bool { return i&flags != 0 }

func (i Indicator) String() string {
	var names []string
	for n, name := range [...]string{
		"normal", "broadcast", "system", "emergency", "imminent-peril",
		"queueing", "dual-floor", "temporary-group", "multi-talker",
	} {
		if bit := NormalCall >> n; i.Has(bit) {
			names = append(names, name)
			i &^= bit
		}
	}
	if i != 0 || names == nil {
		names = append(names, fmt.Sprintf("%#x", uint16(i)))
	}
	return strings.Join(names, "|")
}

// DenyCause says why a request was refused (8.2.6.2). It is 0 if the server gave
// no cause.
type DenyCause uint16

// The causes of a refusal.
const (
	DenyAnotherHasPermission DenyCause = 1
	DenyInternalError        DenyCause = 2
	DenyOnlyOneParticipant   DenyCause = 3
	DenyRetryAfter           DenyCause = 4
	DenyReceiveOnly          DenyCause = 5
	DenyNoResources          DenyCause = 6
	DenyQueueFull            DenyCause = 7
	DenyOther                DenyCause = 255
)

func (c DenyCause) String() string {
	return nameOf(map[DenyCause]string{
		DenyAnotherHasPermission: "another user has the floor",
		DenyInternalError:        "internal server error",
		DenyOnlyOneParticipant:   "only one participant",
		DenyRetryAfter:           "too soon after a revoke",
		DenyReceiveOnly:          "receive only",
		DenyNoResources:          "no resources available",
		DenyQueueFull:            "queue full",
		DenyOther:                "other reason",
	}, c)
}

// RevokeCause says why the floor was taken away (8.2.10.2). It is 0 if the
// server gave no cause.
type RevokeCause uint16

// The causes of a revoke.
const (
	RevokeOnlyOneClient RevokeCause = 1
	RevokeTooLong       RevokeCause = 2
	RevokeNoPermission  RevokeCause = 3
	RevokePreempted     RevokeCause = 4
	RevokeNoResources   RevokeCause = 6
	RevokeOther         RevokeCause = 255
)

func (c RevokeCause) String() string {
	return nameOf(map[RevokeCause]string{
		RevokeOnlyOneClient: "only one participant",
		RevokeTooLong:       "media burst too long",
		RevokeNoPermission:  "no permission to send",
		RevokePreempted:     "pre-empted",
		RevokeNoResources:   "no resources available",
		RevokeOther:         "other reason",
	}, c)
}

// Queue positions with a special meaning (8.2.3.5).
const (
	PositionNotQueued uint8 = 254
	PositionUnknown   uint8 = 255 // queued, but the server does not say where
)

// Source says who sent an [Ack] (8.2.3.12).
type Source uint16

// The senders of an acknowledgement.
const (
	SourceParticipant Source = iota
	SourceParticipatingFunction
	SourceControllingFunction
	SourceNonControllingFunction
)

func (s Source) String() string {
	return nameIn(s, "participant", "participating function", "controlling function", "non-controlling function")
}

// Track is the Track Info (8.2.3.13) with which servers route a message through
// a non-controlling function. A client sends none.
type Track struct {
	Queueing        bool
	ParticipantType string
	References      []uint32
}

func (t Track) String() string {
	return fmt.Sprintf("{queueing=%t %q %d}", t.Queueing, t.ParticipantType, t.References)
}

// Purpose says what a [QueuedRequests] message is for (8.2.3.23).
type Purpose uint16

// The purposes of [QueuedRequests].
const (
	PurposeCancel       Purpose = iota // a dispatcher's request
	PurposeResult                      // the answer to it
	PurposeNotification                // to a user taken out of the queue
)

func (p Purpose) String() string { return nameIn(p, "cancel", "result", "notification") }

// CancelResult is the outcome of cancelling queued requests (8.2.3.25).
type CancelResult uint16

// The outcomes of cancelling.
const (
	CancelDone          CancelResult = 0
	CancelNotAuthorised CancelResult = 1
	CancelQueueEmpty    CancelResult = 2
	CancelNoneQueued    CancelResult = 3
	CancelSomeRemain    CancelResult = 4
	CancelSomeNotQueued CancelResult = 5
	CancelUnknown       CancelResult = 255
)

func (r CancelResult) String() string {
	if r == CancelUnknown {
		return "unknown reason"
	}
	return nameIn(r, "done", "not authorised", "queue already empty", "none of the users queued",
		"some requests remain", "some of the users not queued")
}

func nameOf[T ~uint8 | ~uint16](names map[T]string, v T) string {
	if name, ok := names[v]; ok {
		return name
	}
	return nameIn(v)
}

// nameIn names a value of an enumeration that counts up from zero.
func nameIn[T ~uint8 | ~uint16](v T, names ...string) string {
	if int(v) < len(names) {
		return names[v]
	}
	return "#" + strconv.Itoa(int(v))
}
