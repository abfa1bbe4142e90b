package presence

import (
	"reflect"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
)

var (
	noon      = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	documents = []Document{
		{Entity: "x:engine1", PublishID: "1", Tuples: []Tuple{{ID: "urn:1", Affiliations: []Affiliation{{Group: "x:fire", Status: "affiliated", Expires: noon}}}, {ID: "urn:2"}}},
		{ForAliases: true, Entity: "x:engine1", PublishID: "2", Tuples: []Tuple{{ID: "urn:1"}}},
		{ForAliases: true, Entity: "x:engine1", Tuples: []Tuple{{ID: "urn:1", Aliases: []Alias{{ID: "x:commander"}}, TakeOver: true}}},
		{
			Entity: "x:fire", GroupStatus: "emergency", ModifiedBy: "x:engine1", BroadcastAlias: "x:b", RegroupAlias: "x:r", CallOngoing: sipbody.False,
			Tuples: []Tuple{{ID: "x:engine1", Affiliations: []Affiliation{{Client: "urn:1"}}, Aliases: []Alias{{ID: "x:commander"}}}},
		},
	}
	filters = []Filter{{Tuple: "urn:affiliation"}, {GroupStatus: true, Members: true}, {BroadcastAlias: true}, {RegroupAlias: true, CallOngoing: true}}
)

func TestRoundTrip(t *testing.T) {
	for _, want := range documents {
		if got, err := Parse(want.Part().Data); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got  %+v, %v\nwant %+v", got, err, want)
		}
	}
	for _, want := range filters {
		if got, err := ParseFilter(want.Part().Data); err != nil || got != want {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	}
}

func TestUnknownFilterPath(t *testing.T) {
	if f, err := ParseFilter([]byte("<filter-set><filter><what><include>//note</include></what></filter></filter-set>")); err == nil {
		t.Errorf("got %+v", f)
	}
}

func FuzzParse(f *testing.F) {
	for i := range documents {
		f.Add(documents[i].Part().Data)
		f.Add(filters[i].Part().Data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if d, err := Parse(data); err == nil {
			if again, err := Parse(d.Part().Data); err != nil || len(again.Tuples) != len(d.Tuples) {
				t.Errorf("%+v came back as %+v, %v", d, again, err)
			}
		}
		if filter, err := ParseFilter(data); err == nil {
			if again, err := ParseFilter(filter.Part().Data); err != nil || again != filter {
				t.Errorf("%+v came back as %+v, %v", filter, again, err)
			}
		}
	})
}
