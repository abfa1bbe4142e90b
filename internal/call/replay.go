package call

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/mikey"
)

const (
	// keyWindow is how far from now a PCK's timestamp may lie: room for two clocks to differ, and for a call to ring.
	keyWindow = 10 * time.Minute
	// maxSpent bounds the memory that a flood of signed calls can take.
	maxSpent = 16384
)

// spentKeys is the replay cache of RFC 3830 5.4. With a recorded I_MESSAGE, whoever
// carries calls could ring in the caller's name and play the caller's speech again.
// It is kept in memory, so a restart forgets it.
type spentKeys []spentKey

type spentKey struct {
	id      mikey.KeyID
	sender  mcid.User
	created time.Time
}

// spend admits a received key once, and only while it is fresh. A nil key is that of a clear call.
func (s *spentKeys) spend(key *mikey.Key, sender mcid.User, now time.Time) error {
	if key == nil {
		return nil
	}
	if off := now.Sub(key.Created()).Abs(); off > keyWindow {
		return fmt.Errorf("%w: its timestamp is %v from this device's clock", errKeyMessage, off.Round(time.Second))
	}
	*s = slices.DeleteFunc(*s, func(k spentKey) bool { return now.Sub(k.created) > keyWindow })
	if slices.ContainsFunc(*s, func(k spentKey) bool { return k.id == key.ID() && k.sender == sender }) {
		return fmt.Errorf("%w: it has been used before", errKeyMessage)
	}
	if len(*s) == maxSpent {
		*s = slices.Delete(*s, 0, 1)
	}
	*s = append(*s, spentKey{key.ID(), sender, key.Created()})
	return nil
}
