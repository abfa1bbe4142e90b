package affiliation

import (
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/presence"
)

// ID is what a list is made of: groups or functional aliases.
type ID interface {
	mcid.Group | mcid.Alias
	Validate() error
}

// Entry is the status of one group or alias at one of a user's clients.
type Entry[T ID] struct {
	ID      T
	Client  mcid.Client // empty when the server does not say which
	Status  Status
	Expires time.Time // zero when the server does not say
}

// Report is the body of a NOTIFY: all of one user's groups, or all the user's aliases.
type Report[T ID] struct {
	User      mcid.User
	PublishID string        // names the PUBLISH that caused the report, if the server says
	Clients   []mcid.Client // also those without an entry
	Entries   []Entry[T]
}

// ParseGroups reads per-user affiliation information (TS 24.379 9.3.1).
func ParseGroups(pidf []byte) (Report[mcid.Group], error) {
	return parseReport(pidf, func(t presence.Tuple) (entries []Entry[mcid.Group]) {
		for _, a := range t.Affiliations {
			entries = append(entries, Entry[mcid.Group]{ID: a.Group, Status: parseStatus(a.Status, Affiliated), Expires: a.Expires})
		}
		return entries
	})
}

// ParseAliases reads per-user functional alias information (TS 24.379 9A.3.1).
func ParseAliases(pidf []byte) (Report[mcid.Alias], error) {
	return parseReport(pidf, func(t presence.Tuple) (entries []Entry[mcid.Alias]) {
		for _, a := range t.Aliases {
			entries = append(entries, Entry[mcid.Alias]{ID: a.ID, Status: parseStatus(a.Status, Activated), Expires: a.Expires})
		}
		return entries
	})
}

func parseReport[T ID](pidf []byte, entries func(presence.Tuple) []Entry[T]) (Report[T], error) {
	d, err := presence.Parse(pidf)
	if err != nil {
		return Report[T]{}, err
	}
	r := Report[T]{User: mcid.User(d.Entity), PublishID: d.PublishID}
	for _, t := range d.Tuples {
		var client mcid.Client
		// Some servers put the user's URI where the client ID belongs.
		if t.ID != "" && !strings.EqualFold(t.ID, d.Entity) {
			client = mcid.Client(t.ID)
			r.Clients = append(r.Clients, client)
		}
		for _, e := range entries(t) {
			if e.Client = client; e.ID != "" && e.Status != None {
				r.Entries = append(r.Entries, e)
			}
		}
	}
	return r, nil
}

// ClientFilter returns the application/simple-filter+xml body of a SUBSCRIBE
// that asks for one client's groups only (TS 24.379 9.3.2). The standard has no
// encrypted form of it, so it shows the client ID to the SIP core.
func ClientFilter(client mcid.Client) []byte {
	return presence.Filter{Tuple: string(client)}.Part().Data
}
