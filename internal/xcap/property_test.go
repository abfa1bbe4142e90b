package xcap_test

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/sim/docserver"
	dt "github.com/mcpttgo/mcptt-go/internal/sim/docserver/doctest"
	"github.com/mcpttgo/mcptt-go/internal/store"
	"github.com/mcpttgo/mcptt-go/internal/xcap"
)

// The anchor group never changes, so that the GMS always has something that the user may subscribe to.
const anchor mcid.Group = "sip:anchor@example.org"

var changing = []mcid.Group{dt.Fire, dt.Medical, "sip:police/night@example.org"}

func some[T any](r *rand.Rand, all ...T) []T {
	return slices.DeleteFunc(slices.Clone(all), func(T) bool { return r.IntN(4) == 0 })
}

// changeServer makes a random change. The server refuses some, which is no change.
func changeServer(r *rand.Rand, net *dt.Network) error {
	id := changing[r.IntN(len(changing))]
	switch r.IntN(12) {
	case 0:
		return net.RemoveGroup(id)
	case 1:
		_, err := net.RotateKey(id, docserver.KeyPeriod{Activation: time.Now().Add(time.Hour)})
		return err
	case 2:
		if keys := net.Keys(id); len(keys) > 0 {
			return net.RevokeKey(id, keys[0].ID())
		}
	case 3:
		return net.SetGroup(docserver.Group{ID: dt.Incident, Priority: uint8(r.IntN(3)), Constituents: changing[:2]})
	case 4:
		return net.RemoveGroup(dt.Incident)
	case 5:
		return net.SetService(docserver.Service{QueueDepth: r.IntN(3), MaxGroupCalls: r.IntN(3)})
	case 6, 7:
		return net.SetUser(docserver.User{ID: dt.Engine1, Profiles: some(r,
			docserver.Profile{Denied: some(r, "allow-regroup")},
			docserver.Profile{Index: 1, Name: "<Nights & \"weekends\">", Contacts: some(r, dt.Medic2, dt.Dispatch)},
			docserver.Profile{Index: 9, Preselected: r.IntN(2) == 0})})
	}
	g := docserver.Group{
		ID: id, Name: []string{"", "A", "B & C"}[r.IntN(3)], Chat: r.IntN(2) == 0, Priority: uint8(r.IntN(2)),
		Members: docserver.Members(some(r, dt.Medic2, dt.Engine1, dt.Dispatch)...),
	}
	if r.IntN(6) == 0 {
		g.Denied = []string{"on-network-allow-getting-member-list"}
	}
	return net.SetGroup(g)
}

// TestViewEndsEqualToTheServers delivers the NOTIFYs of random changes late,
// twice and out of order, loses subscriptions and restarts the client. The view
// must end equal, byte for byte, to that of a new client that only fetches.
func TestViewEndsEqualToTheServers(t *testing.T) {
	for seed := range uint64(8) {
		t.Run(fmt.Sprint("seed-", seed), func(t *testing.T) {
			r, net := rand.New(rand.NewPCG(seed, 0)), dt.Start(t)
			dt.Check(t, net.SetGroup(docserver.Group{ID: anchor, Members: docserver.Members(dt.Engine1)}))
			watched := [][]xcap.Selector{
				docserver.CMS: xcap.Configuration(dt.Engine1, dt.UEID),
				docserver.GMS: xcap.Groups(append([]mcid.Group{anchor, dt.Incident}, changing...)...),
			}
			var records store.Records
			if seed%4 == 0 {
				records.Store = store.Dir(t.TempDir())
			}
			start := func(role docserver.Role, records store.Records) *watcher {
				w := newWatcher(t, net, role, records)
				w.subscribe(watched[role]...)
				return w
			}
			watchers := []*watcher{start(docserver.CMS, records), start(docserver.GMS, records)}
			deliverOne := func(w *watcher) {
				i := r.IntN(len(w.pending))
				w.take(w.Notify(t.Context(), w.pending[i]))
				if r.IntN(4) > 0 {
					w.pending = slices.Delete(w.pending, i, i+1)
				}
			}
			for step := 1; step <= 120; step++ {
				w := watchers[r.IntN(2)]
				switch dice := r.IntN(40); {
				case dice == 0: // a restart
					w.sub.Close()
					watchers[w.role] = start(w.role, records)
				case dice == 1: // a lost subscription
					w.pending, w.cseq = nil, 0
					w.dialog++
					w.subscribe(watched[w.role]...)
				case dice == 2: // a refresh
					w.subscribe(watched[w.role]...)
				case dice < 18:
					_ = changeServer(r, net)
				case len(w.pending) > 0:
					deliverOne(w)
				}
				if step%30 != 0 {
					continue
				}
				for _, w := range watchers {
					for len(w.pending) > 0 {
						deliverOne(w)
					}
					fresh := start(w.role, store.Records{})
					fresh.deliver()
					fresh.sub.Close()
					compare(t, w.view, fresh.view)
				}
			}
		})
	}
}

func compare(t *testing.T, got, want map[xcap.Selector]xcap.Change) {
	t.Helper()
	for sel := range got {
		if _, ok := want[sel]; !ok {
			t.Fatalf("%s is held, but not on the server", sel)
		}
	}
	for sel, w := range want {
		if g := got[sel]; g.ETag != w.ETag || !bytes.Equal(g.Body, w.Body) {
			t.Fatalf("%s:\n got %q %s\nwant %q %s", sel, g.ETag, g.Body, w.ETag, w.Body)
		}
	}
}

// fixed answers every request with one document, and opens no socket.
type fixed struct{ t *testing.T }

func (f fixed) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.URL.Host != "cms.example.org" || !strings.HasPrefix(r.URL.Path, "/xcap/org.") || slices.Contains(strings.Split(r.URL.Path, "/"), "..") {
		f.t.Errorf("got a request for %s", r.URL)
	}
	body := io.NopCloser(strings.NewReader(`<a><b c="d">e</b></a>`))
	return &http.Response{StatusCode: http.StatusOK, Header: http.Header{"Etag": {`"1"`}}, Body: body, Request: r}, nil
}

func FuzzNotify(f *testing.F) {
	f.Add(diff(`<document sel="` + string(xcap.Group(dt.Fire)) + `" previous-etag="1" new-etag="2"><remove sel="*/*/@c"/></document>`))
	f.Add(diff(`<element sel="` + string(xcap.GroupKeys(dt.Fire)) + `/~~/x"><k:GKTPs xmlns:k="urn:3gpp:k"/></element>`))
	f.Add(diff(`<document sel="org.3gpp.mcptt.user-profile/users/a%2Fb/c" new-etag="1"/>`))
	f.Fuzz(func(t *testing.T, body []byte) {
		s := xcap.NewSync(dt.Must(xcap.NewClient("https://cms.example.org/xcap", &http.Client{Transport: fixed{t}}, nil)), dt.Engine1, store.Records{})
		s.Watch(t.Context(), append(xcap.Groups(dt.Fire), xcap.UserProfiles(dt.Engine1))...)
		dt.Must(s.Fetch(t.Context(), xcap.Group(dt.Fire)))
		changes, _ := s.Notify(t.Context(), xcap.Notification{Body: body})
		for _, c := range changes {
			if c.Selector.Group() != dt.Fire && c.Selector.Kind() != xcap.KindUserProfile {
				t.Errorf("%s is not watched", c.Selector)
			}
		}
	})
}
