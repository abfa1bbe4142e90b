package mcptt

import "github.com/mcpttgo/mcptt-go/internal/transport/habit"

// pinned returns the habits that the options declare, so that the client need not find them out.
func (c Compatibility) pinned() (habits habit.Set) {
	for h, set := range map[habit.Habit]bool{
		habit.Base64CSK:       c.Base64CSK,
		habit.CSKAsXMLKey:     c.CSKAsXMLKey,
		habit.DerivedXMLKeys:  c.DerivedXMLKeys,
		habit.DropsOptions:    c.NoOptionsProbe,
		habit.ExampleURIs:     c.ExampleURIs,
		habit.SilentFetch:     c.FetchBySubscription,
		habit.TokenInSettings: c.TokenInSettings,
	} {
		if set {
			habits = append(habits, h)
		}
	}
	return habits
}
