package watch

import (
	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/conference"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// topic is a state that each NOTIFY carries whole, in a body of one media type.
func topic[T any](name, event, mediaType string, info sipbody.Info, parse func([]byte) (T, error), more ...mimebody.Part) Topic[T] {
	return Topic[T]{
		Key: name + " " + info.RequestURI,
		Request: func(l *link.Link) *sipua.Message {
			body := append(mimebody.Body{l.Info(info)}, more...)
			return l.Request(sipua.SUBSCRIBE, body...).With("Event", event).With("Accept", mediaType)
		},
		Decode: func(m *sipua.Message) (state T, err error) {
			if data := m.Body.Data(mediaType); data != nil {
				return parse(data)
			}
			return state, ErrSkip
		},
	}
}

// report is a topic for which an active subscription without a body means that the list is empty.
func report[T affiliation.ID](name string, info sipbody.Info, parse func([]byte) (affiliation.Report[T], error)) Topic[affiliation.Report[T]] {
	t := topic(name, "presence", sipbody.TypePIDF, info, parse)
	decode := t.Decode
	t.Decode = func(m *sipua.Message) (affiliation.Report[T], error) {
		if len(m.Body) == 0 && m.Header.Contains("Subscription-State", "active") {
			return affiliation.Report[T]{User: mcid.User(info.RequestURI)}, nil
		}
		return decode(m)
	}
	return t
}

// Affiliations is a user's groups at all clients, which the limit N2 counts (TS 24.379 9.2.1.3).
func Affiliations(user mcid.User) Topic[affiliation.Report[mcid.Group]] {
	return report("affiliations", sipbody.Info{RequestURI: string(user)}, affiliation.ParseGroups)
}

// Aliases is a user's functional aliases (TS 24.379 9A.2.1.3).
func Aliases(user mcid.User) Topic[affiliation.Report[mcid.Alias]] {
	return report("aliases", sipbody.Info{RequestURI: string(user), RequestType: sipbody.AliasStatusRequest}, affiliation.ParseAliases)
}

// GroupData is a group's dynamic data (TS 24.379 9.2.1.6).
func GroupData(group mcid.Group) Topic[affiliation.GroupData] {
	return topic("group", "presence", sipbody.TypePIDF, sipbody.Info{RequestURI: string(group)}, affiliation.ParseGroupData,
		mimebody.Part{Type: sipbody.TypeFilter, Data: affiliation.GroupDataFilter()})
}

// Settings is the service settings of all a user's clients (TS 24.379 7.2.4).
func Settings(user mcid.User) Topic[[]sipbody.Settings] {
	return topic("settings", "poc-settings", sipbody.TypeSettings, sipbody.Info{RequestURI: string(user)}, sipbody.ParseSettings)
}

// Participants is who is in a group call, known by its session identity (TS 24.379 10.1.3.2).
func Participants(session string, group mcid.Group) Topic[[]conference.User] {
	documents := topic("participants "+session, "conference", sipbody.TypeConference, sipbody.Info{RequestURI: string(group)}, conference.Parse)
	var roster conference.Roster
	var dialog string
	return Topic[[]conference.User]{
		Key: documents.Key,
		Request: func(l *link.Link) *sipua.Message {
			m := documents.Request(l).With("Accept-Contact", link.AcceptICSI)
			m.URI = session
			return m
		},
		Decode: func(m *sipua.Message) ([]conference.User, error) {
			doc, err := documents.Decode(m)
			if err != nil {
				return nil, err
			}
			if m.CallID() != dialog { // versions count within one subscription
				dialog, roster = m.CallID(), conference.Roster{}
			}
			switch roster.Apply(doc) {
			case conference.Stale:
				return nil, ErrSkip
			case conference.Gap:
				return nil, ErrGap
			}
			return roster.Users(), nil
		},
	}
}
