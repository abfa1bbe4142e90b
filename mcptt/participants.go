package mcptt

import (
	"errors"
	"slices"

	"github.com/mcpttgo/mcptt-go/internal/body/conference"
	"github.com/mcpttgo/mcptt-go/internal/call"
	"github.com/mcpttgo/mcptt-go/internal/client/watch"
)

// Participant is a user in a group call.
type Participant struct {
	User  UserID
	Name  string  // if the server gives one
	Alias AliasID // that the user has bound to the group, if any
}

// Participants is the topic of who is in a group call, by user ID (TS 24.379 10.1.3). The server ends a watch with the call.
func (c *Call) Participants() Topic[[]Participant] {
	return topic(c.client, func(*parts) (t watch.Topic[[]conference.User], err error) {
		switch d, s := c.inner.Description(), c.inner.Status(); {
		case d.Group == "" || s.Broadcast:
			return t, errors.New("only a group call that is no broadcast has a list of participants")
		case s.State != call.Active:
			return t, errors.New("the call is not active")
		default:
			return watch.Participants(s.Identity, d.Group), nil // of a temporary group, the constituent (10.1.3.5.1)
		}
	}, participants)
}

func participants(users []conference.User) []Participant {
	var present []Participant
	for _, u := range users {
		i := slices.IndexFunc(u.Endpoints, func(e conference.Endpoint) bool {
			return slices.Contains([]conference.Status{"", conference.Connected, conference.OnHold, conference.Muted}, e.Status)
		})
		if i >= 0 {
			present = append(present, Participant{u.ID, u.Name, u.Endpoints[i].Alias})
		} else if len(u.Endpoints) == 0 {
			present = append(present, Participant{User: u.ID, Name: u.Name})
		}
	}
	return present
}
