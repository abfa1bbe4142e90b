package affiliation

import (
	"cmp"
	"strings"
)

// Status is what the server says of one group or alias.
type Status string

// None is the status of what the server does not list.
const None Status = ""

// The statuses of a group (TS 24.379 9.3.1.2).
const (
	Affiliating   Status = "affiliating"
	Affiliated    Status = "affiliated"
	Deaffiliating Status = "deaffiliating"
)

// The statuses of a functional alias (TS 24.379 9A.3.1.2).
const (
	Activating   Status = "activating"
	Activated    Status = "activated"
	Deactivating Status = "deactivating"
	// TakeOverPossible means that another user has the alias, and this one may take it with [Change.TakeOver].
	TakeOverPossible Status = "take-over-possible"
)

// Active reports whether s is Affiliated or Activated.
func (s Status) Active() bool { return s == Affiliated || s == Activated }

func (s Status) arriving() bool { return s == Affiliating || s == Activating }

func (s Status) leaving() bool { return s == Deaffiliating || s == Deactivating }

// listed reports whether the item is in the list that the server works towards.
func (s Status) listed() bool { return s.Active() || s.arriving() }

// parseStatus also takes the spellings of the server's own states (9.2.2.2.3). The attribute is optional.
func parseStatus(text string, unstated Status) Status {
	switch text = strings.ToLower(text); text {
	case "deaffiliated", "de-affiliated", "deactivated":
		return None
	case "de-affiliating":
		return Deaffiliating
	}
	return cmp.Or(Status(text), unstated)
}
