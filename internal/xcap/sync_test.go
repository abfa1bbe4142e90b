package xcap_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sim/docserver"
	dt "github.com/mcpttgo/mcptt-go/internal/sim/docserver/doctest"
	"github.com/mcpttgo/mcptt-go/internal/store"
	"github.com/mcpttgo/mcptt-go/internal/xcap"
)

// watcher plays the SIP side between a synchroniser and the simulator.
type watcher struct {
	*xcap.Sync
	t       testing.TB
	net     *dt.Network
	role    docserver.Role
	sub     *docserver.Subscription
	dialog  int
	cseq    uint32
	pending []xcap.Notification
	view    map[xcap.Selector]xcap.Change // what the changes so far add up to
}

func newWatcher(t testing.TB, net *dt.Network, role docserver.Role, records store.Records) *watcher {
	root := map[docserver.Role]string{docserver.CMS: net.CMSRoot, docserver.GMS: net.GMSRoot}[role]
	client := dt.Must(xcap.NewClient(root, net.HTTP, dt.Tokens(dt.Engine1)))
	return &watcher{Sync: xcap.NewSync(client, dt.Engine1, records), t: t, net: net, role: role, view: map[xcap.Selector]xcap.Change{}}
}

func (w *watcher) queue(body []byte) {
	w.cseq++
	w.pending = append(w.pending, xcap.Notification{Dialog: fmt.Sprint(w.dialog), CSeq: w.cseq, Body: body})
}

func (w *watcher) subscribe(selectors ...xcap.Selector) []string {
	w.t.Helper()
	list, dropped := w.Watch(w.t.Context(), selectors...)
	if w.sub != nil {
		w.sub.Close()
	}
	first, sub, err := w.net.Subscribe(docserver.SubscribeRequest{Role: w.role, User: dt.Engine1, List: list, Event: xcap.Event}, w.queue)
	dt.Check(w.t, err)
	w.sub = sub
	w.queue(first)
	return w.take(dropped, nil)
}

// take applies changes to the view, checks that they fit it, and names them.
func (w *watcher) take(changes []xcap.Change, err error) (names []string) {
	w.t.Helper()
	dt.Check(w.t, err)
	for _, c := range changes {
		if _, held := w.view[c.Selector]; held == (c.Status == xcap.Added) || (c.Body == nil) != (c.Status == xcap.Removed) {
			w.t.Fatalf("%s has status %d, with held %v and %d bytes", c.Selector, c.Status, held, len(c.Body))
		}
		if w.view[c.Selector] = c; c.Status == xcap.Removed {
			delete(w.view, c.Selector)
		}
		name := string(c.Selector[strings.LastIndex(string(c.Selector), "/")+1:])
		if c.Selector.Kind() == xcap.KindGroupKeys {
			name += "/keys"
		}
		names = append(names, "?+~-"[c.Status:c.Status+1]+name)
	}
	return names
}

func (w *watcher) deliver() (names []string) {
	w.t.Helper()
	for _, n := range w.pending {
		names = append(names, w.take(w.Notify(w.t.Context(), n))...)
	}
	w.pending = nil
	return names
}

// script hands over a notification written by hand.
func (w *watcher) script(reports string) []string {
	w.t.Helper()
	w.queue(diff(reports))
	return w.deliver()
}

func diff(reports string) []byte {
	return []byte(`<xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xcap-root="https://cms.example.org/">` + reports + `</xcap-diff>`)
}

func (w *watcher) expect(got []string, requests int, want ...string) {
	w.t.Helper()
	if made := len(w.net.Exchanges()); !slices.Equal(got, want) || made != requests {
		w.t.Fatalf("got %q after %d requests, want %q after %d", got, made, want, requests)
	}
}

func fire(members ...mcid.User) docserver.Group {
	return docserver.Group{ID: dt.Fire, Name: "Fire", Members: docserver.Members(members...)}
}

func watchFire(t *testing.T) *watcher {
	w := newWatcher(t, dt.Start(t), docserver.GMS, store.Records{})
	dt.Check(t, w.net.SetGroup(fire(dt.Engine1)))
	w.subscribe(xcap.Groups(dt.Fire)...)
	w.expect(w.deliver(), 1, "+sip:fire@example.org", "+sip:fire@example.org/keys")
	return w
}

func TestSubscriptionLists(t *testing.T) {
	w := newWatcher(t, dt.Start(t), docserver.CMS, store.Records{})
	list, _ := w.Watch(t.Context(), slices.Concat(xcap.Configuration(dt.Engine1, dt.UEID), xcap.Groups(dt.Fire, dt.Fire))...)
	want := []string{
		"org.3gpp.mcptt.ue-config/users/sip:engine1@example.org/urn:gsma:imei:90420156-025763-0",
		"org.3gpp.mcptt.user-profile/users/sip:engine1@example.org/",
		"org.3gpp.mcptt.service-config/global/service-config.xml",
		"org.openmobilealliance.groups/global/byGroupID/sip:fire@example.org",
		"org.3gpp.MCPTT-GKTP/global/byGroupID/sip:fire@example.org/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=urn:3gpp:ns:mcpttGKTP:1.0)",
	}
	if got := dt.Must(sipbody.ParseResourceList(list)); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestProfilesComeAndGo(t *testing.T) {
	w := newWatcher(t, dt.Start(t), docserver.CMS, store.Records{})
	w.subscribe(xcap.Configuration(dt.Engine1, dt.UEID)...)
	w.expect(w.deliver(), 3, "+"+dt.UEID, "+mcptt-user-profile-0.xml", "+service-config.xml")

	dt.Check(t, w.net.SetUser(docserver.User{ID: dt.Engine1, Profiles: []docserver.Profile{{Name: "Days"}, {Index: 7}}}))
	w.expect(w.deliver(), 1, "~mcptt-user-profile-0.xml", "+mcptt-user-profile-7.xml")

	dt.Check(t, w.net.SetUser(docserver.User{ID: dt.Engine1, Profiles: []docserver.Profile{{Index: 7}}}))
	w.expect(w.deliver(), 0, "-mcptt-user-profile-0.xml")
}

func TestPatchNeedsNoRequest(t *testing.T) {
	w := watchFire(t)
	dt.Check(t, w.net.SetGroup(fire(dt.Engine1, dt.Medic2)))
	repeat := w.pending[0]
	w.expect(w.deliver(), 0, "~sip:fire@example.org")
	if body := string(w.view[xcap.Group(dt.Fire)].Body); strings.Count(body, string(dt.Medic2)) != 1 {
		t.Errorf("the new member is not in %s", body)
	}
	repeat.CSeq = 0
	w.expect(w.take(w.Notify(t.Context(), repeat)), 0)
}

func TestWhatDoesNotFitIsFetched(t *testing.T) {
	for name, report := range map[string]string{
		"no patch":       `<document sel="SEL" previous-etag="HELD" new-etag="x"/>`,
		"another ETag":   `<document sel="SEL" previous-etag="w" new-etag="x"><remove sel="*/*/*[1]"/></document>`,
		"no such node":   `<document sel="SEL" previous-etag="HELD" new-etag="x"><remove sel="*/*/*[99]"/></document>`,
		"root removed":   `<document sel="SEL" previous-etag="HELD" new-etag="x"><remove sel="*"/></document>`,
		"older removal":  `<document sel="SEL" previous-etag="w"/>`,
		"no ETags":       `<document sel="SEL"/>`,
		"broken history": `<document sel="SEL" previous-etag="HELD" new-etag="x"><body-not-changed/></document><document sel="SEL" previous-etag="y" new-etag="z"><body-not-changed/></document>`,
	} {
		t.Run(name, func(t *testing.T) {
			w := watchFire(t)
			held := w.view[xcap.Group(dt.Fire)]
			dt.Check(t, w.net.SetGroup(fire(dt.Engine1, dt.Medic2)))
			w.pending = nil
			w.expect(w.script(strings.NewReplacer("SEL", string(held.Selector), "HELD", held.ETag).Replace(report)), 1, "~sip:fire@example.org")
			if !strings.Contains(string(w.view[held.Selector].Body), string(dt.Medic2)) {
				t.Error("the copy is not the server's")
			}
		})
	}
}

func TestHistoryIsFollowedFromTheCopy(t *testing.T) {
	w := watchFire(t)
	held := w.view[xcap.Group(dt.Fire)]
	w.expect(w.script(fmt.Sprintf(`
		<document sel=%[1]q previous-etag="a" new-etag=%[2]q><remove sel="*/*/*[1]"/></document>
		<document sel=%[1]q previous-etag=%[2]q new-etag="b"><replace sel="*/*/*[1]/text()">Rescue</replace></document>
		<document sel=%[1]q previous-etag="b" new-etag='"c"'><body-not-changed/></document>`, held.Selector, held.ETag)),
		0, "~sip:fire@example.org")
	if got := w.view[held.Selector]; got.ETag != "c" || string(got.Body) != strings.Replace(string(held.Body), "Fire", "Rescue", 1) {
		t.Errorf("got ETag %s and %s", got.ETag, got.Body)
	}
}

func TestLeavingAGroup(t *testing.T) {
	gone := []string{"-sip:fire@example.org", "-sip:fire@example.org/keys"}
	t.Run("told", func(t *testing.T) {
		w := watchFire(t)
		dt.Check(t, w.net.SetMembers(dt.Fire, nil))
		w.expect(w.deliver(), 0, gone...)
	})
	t.Run("unwatched", func(t *testing.T) {
		w := watchFire(t)
		_, dropped := w.Watch(t.Context())
		w.expect(w.take(dropped, nil), 0, gone...)
	})
	t.Run("between subscriptions", func(t *testing.T) {
		w := watchFire(t)
		w.sub.Close()
		dt.Check(t, w.net.RemoveGroup(dt.Fire))
		w.dialog++
		w.expect(w.script(""), 1, gone...)
	})
	t.Run("not by a NOTIFY that crossed the SUBSCRIBE", func(t *testing.T) {
		w := watchFire(t)
		w.Watch(t.Context(), xcap.Groups(dt.Fire)...)
		w.expect(w.script(""), 1)
	})
	// A server may leave a change that it has yet to report to the full state that follows a refresh.
	t.Run("by the full state after a NOTIFY that crossed the SUBSCRIBE", func(t *testing.T) {
		w := watchFire(t)
		w.Watch(t.Context(), xcap.Groups(dt.Fire)...)
		w.expect(w.script(""), 1)
		w.sub.Close()
		dt.Check(t, w.net.RemoveGroup(dt.Fire))
		w.expect(w.script(""), 1, gone...)
	})
	t.Run("by the full state after a timed refresh", func(t *testing.T) {
		const ladder = "sip:ladder@example.org"
		w := watchFire(t)
		dt.Check(t, w.net.SetGroup(docserver.Group{ID: ladder, Members: docserver.Members(dt.Engine1)}))
		w.subscribe(xcap.Groups(dt.Fire, ladder)...)
		w.expect(w.deliver(), 1, "+"+ladder, "+"+ladder+"/keys")
		w.sub.Close()
		dt.Check(t, w.net.RemoveGroup(dt.Fire))
		w.expect(w.script(fmt.Sprintf(`<document sel="%s" new-etag="%s"/>`, xcap.Group(ladder), w.view[xcap.Group(ladder)].ETag)), 1, gone...)
	})
}

func TestKeysComeBackWithTheirGroup(t *testing.T) {
	w := watchFire(t)
	dt.Check(t, w.net.SetMembers(dt.Fire, nil))
	w.expect(w.take(w.Fetch(t.Context(), xcap.Groups(dt.Fire)...)), 2, "-sip:fire@example.org")
	dt.Check(t, w.net.SetGroup(fire(dt.Engine1)))
	slices.Reverse(w.pending)
	w.expect(w.deliver(), 1, "+sip:fire@example.org", "~sip:fire@example.org/keys")
}

func TestRefusalIsReportedOnce(t *testing.T) {
	w := newWatcher(t, dt.Start(t), docserver.CMS, store.Records{})
	w.Watch(t.Context(), xcap.UserProfiles(dt.Engine1))
	if _, err := w.Fetch(t.Context(), xcap.UserProfile(dt.Medic2, 0)); !errors.Is(err, xcap.ErrForbidden) {
		t.Fatalf("got %v", err)
	}
	w.expect(w.take(w.Fetch(t.Context())), 1)
}

func TestHiddenMembers(t *testing.T) {
	w := watchFire(t)
	g := fire(dt.Engine1, dt.Medic2)
	g.Denied = []string{"on-network-allow-getting-member-list"}
	dt.Check(t, w.net.SetGroup(g))
	w.expect(w.deliver(), 2, "~sip:fire@example.org")
	if got := w.view[xcap.Group(dt.Fire)]; got.ETag != "" || strings.Contains(string(got.Body), "<list>") || !strings.Contains(string(got.Body), "Fire") {
		t.Errorf("got ETag %q and %s", got.ETag, got.Body)
	}
}

func TestFailedFetchIsTriedAgain(t *testing.T) {
	w := newWatcher(t, dt.Start(t), docserver.CMS, store.Records{})
	w.subscribe(xcap.Configuration(dt.Engine1, dt.UEID)...)
	w.net.Intercept(func(rw http.ResponseWriter, r *http.Request) bool {
		if strings.Contains(r.URL.Path, "user-profile") {
			rw.WriteHeader(http.StatusServiceUnavailable)
			return true
		}
		return false
	})
	changes, err := w.Notify(t.Context(), w.pending[0])
	if refusal, ok := errors.AsType[*xcap.Error](err); !ok || refusal.HTTPStatus() != http.StatusServiceUnavailable {
		t.Fatalf("got %v, want the 503", err)
	}
	w.expect(w.take(changes, nil), 2, "+"+dt.UEID, "+service-config.xml")
	w.net.Intercept(nil)
	w.expect(w.take(w.Fetch(t.Context())), 1, "+mcptt-user-profile-0.xml")
}

// The server answers nobody until 100 requests wait, so 200 groups must come in two rounds.
func TestFetchesSideBySide(t *testing.T) {
	w := newWatcher(t, dt.Start(t, func(c *docserver.Config) { c.Keys = nil }), docserver.GMS, store.Records{})
	w.subscribe(xcap.Groups(addGroups(t, w.net, 200)...)...)
	var arrived atomic.Int32
	rounds := []chan struct{}{make(chan struct{}), make(chan struct{})}
	w.net.Intercept(func(_ http.ResponseWriter, r *http.Request) bool {
		n := arrived.Add(1)
		if n%100 == 0 {
			close(rounds[n/100-1])
		}
		select {
		case <-rounds[(n-1)/100]:
		case <-r.Context().Done():
		}
		return false
	})
	if got := w.deliver(); len(got) != 200 {
		t.Errorf("got %d documents", len(got))
	}
}

func addGroups(t testing.TB, net *dt.Network, count int) (ids []mcid.Group) {
	for i := range count {
		ids = append(ids, mcid.Group(fmt.Sprintf("sip:group%d@example.org", i)))
		dt.Check(t, net.SetGroup(docserver.Group{ID: ids[i], Members: docserver.Members(dt.Engine1, dt.Medic2)}))
	}
	return ids
}

func TestRestartFetchesOnlyWhatChanged(t *testing.T) {
	net, dir := dt.Start(t), t.TempDir()
	ids := addGroups(t, net, 3)
	var mu sync.Mutex
	var reported []error
	run := func(requests int) *watcher {
		t.Helper()
		reported = nil
		w := newWatcher(t, net, docserver.GMS, store.Records{Store: store.Dir(dir), Report: func(err error) {
			mu.Lock()
			defer mu.Unlock()
			reported = append(reported, err)
		}})
		w.subscribe(xcap.Groups(ids...)...)
		if got, made := len(w.deliver()), len(net.Exchanges()); got != 6 || made != requests {
			t.Fatalf("got %d documents after %d requests, want 6 after %d", got, made, requests)
		}
		w.sub.Close()
		return w
	}
	run(3)
	run(0)
	dt.Check(t, net.SetMembers(ids[0], docserver.Members(dt.Engine1)))
	run(1)

	files := dt.Must(filepath.Glob(filepath.Join(dir, "*")))
	if len(files) != 3 {
		t.Fatalf("got files %q, want the three group documents and no keys", files)
	}
	dt.Check(t, os.Truncate(files[0], 200))
	if run(1); len(reported) != 1 || !errors.Is(reported[0], store.ErrDamaged) {
		t.Errorf("got reports %v, want the damage", reported)
	}
	run(0)

	const newer = "mcptt-go record 2\nwho knows"
	dt.Check(t, os.WriteFile(files[0], []byte(newer), 0o600))
	w := run(1)
	w.Watch(t.Context())
	left := dt.Must(filepath.Glob(filepath.Join(dir, "*")))
	if !errors.Is(errors.Join(reported...), store.ErrNewer) || len(left) != 1 || string(dt.Must(os.ReadFile(left[0]))) != newer {
		t.Errorf("got reports %v and files %q, want only the newer record, untouched", reported, left)
	}
}

func TestUnlistedDocumentsAreBounded(t *testing.T) {
	w := newWatcher(t, dt.Start(t), docserver.CMS, store.Records{})
	w.Watch(t.Context(), xcap.UserProfiles(dt.Engine1))
	w.net.HTTP.Transport.(*http.Transport).MaxConnsPerHost = 2 // saves handshakes
	var reports strings.Builder
	for i := range 2000 {
		fmt.Fprintf(&reports, `<document sel=%q new-etag="a"/>`, xcap.UserProfile(dt.Engine1, i+1))
	}
	w.expect(w.script(reports.String()), 301)
}

func TestPeerQuirks(t *testing.T) {
	keysByHTTP := `<document sel="` + string(xcap.GroupKeys(dt.Fire)) + `" new-etag="k"/>`
	t.Run("key-document-404", func(t *testing.T) {
		w := newWatcher(t, dt.Start(t), docserver.GMS, store.Records{})
		dt.Check(t, w.net.SetGroup(fire(dt.Engine1)))
		w.net.Intercept(func(rw http.ResponseWriter, r *http.Request) bool {
			if strings.Contains(r.URL.Path, "GKTP") {
				http.NotFound(rw, r)
				return true
			}
			return false
		})
		w.Watch(t.Context(), xcap.Groups(dt.Fire)...)
		w.expect(w.script(keysByHTTP+`<document sel="`+string(xcap.Group(dt.Fire))+`" new-etag="g"/>`), 1, "+sip:fire@example.org")
	})
	t.Run("key-document-by-http", func(t *testing.T) {
		w := watchFire(t)
		w.net.Intercept(func(rw http.ResponseWriter, _ *http.Request) bool {
			_, err := io.WriteString(rw, "<group/>")
			return err == nil
		})
		w.expect(w.script(keysByHTTP), 0, "~sip:fire@example.org/keys")
	})
	t.Run("selector-spelt-otherwise", func(t *testing.T) {
		w := watchFire(t)
		w.expect(w.script(`<document sel="/root/org.openmobilealliance.groups/global/byGroupID/sip%3Afire%40example.org"
			previous-etag="`+w.view[xcap.Group(dt.Fire)].ETag+`"/>`), 0, "-sip:fire@example.org")
	})
	t.Run("cms-chooses-the-name", func(t *testing.T) {
		w := newWatcher(t, dt.Start(t), docserver.CMS, store.Records{})
		w.Watch(t.Context(), xcap.Configuration(dt.Engine1, dt.UEID)...)
		w.expect(w.script(`<document sel="org.3gpp.mcptt.ue-config/users/sip:engine1@example.org/ue.xml" new-etag="a" previous-etag="a"/>`), 1, "+ue.xml")
	})
}

func TestSecurity(t *testing.T) {
	elsewhere := httptest.NewTLSServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		t.Errorf("another host got a request for %s", r.URL)
	}))
	defer elsewhere.Close()
	t.Run("xcap-root-is-not-followed", func(t *testing.T) {
		w := watchFire(t)
		for _, sel := range []string{"", elsewhere.URL + "/", strings.TrimPrefix(elsewhere.URL, "https:") + "/"} {
			w.queue(fmt.Appendf(nil, `<xcap-diff xcap-root=%q><document sel="%s%s" new-etag="x"/></xcap-diff>`, elsewhere.URL, sel, xcap.Group(dt.Fire)))
			w.expect(w.deliver(), 1)
		}
	})
	t.Run("redirect-is-not-followed", func(t *testing.T) {
		w := watchFire(t)
		w.net.Intercept(func(rw http.ResponseWriter, r *http.Request) bool {
			http.Redirect(rw, r, elsewhere.URL, http.StatusTemporaryRedirect)
			return true
		})
		if _, err := w.Fetch(t.Context(), xcap.Group(dt.Fire)); err == nil {
			t.Error("got no error")
		}
	})
	t.Run("selector-stays-below-the-root", func(t *testing.T) {
		w := newWatcher(t, dt.Start(t), docserver.CMS, store.Records{})
		w.Watch(t.Context(), xcap.UserProfiles(dt.Engine1))
		w.expect(w.script(`<document sel="org.3gpp.mcptt.user-profile/../../token" new-etag="a"/>
			<document sel="org.3gpp.mcptt.user-profile/%2e%2e/%2E%2E/token" new-etag="a"/>
			<document sel="org.3gpp.mcptt.user-profile/users/..%2F..%2F..%2Ftoken" new-etag="a"/>
			<document sel="org.openmobilealliance.groups/global/byGroupID/sip:unwatched@example.org" new-etag="a"/>`), 0)
	})
	t.Run("paths-are-escaped", func(t *testing.T) {
		const odd mcid.Group = "sip:a/../b?c=d#e%20&\r\n@example.org"
		want := "org.openmobilealliance.groups/global/byGroupID/sip:a%2F..%2Fb%3Fc=d%23e%2520&%0D%0A@example.org"
		if got := xcap.Group(odd); string(got) != want || got.Group() != odd || got.Kind() != xcap.KindGroup {
			t.Errorf("got %s, of group %q", got, got.Group())
		}
	})
	t.Run("root-needs-tls", func(t *testing.T) {
		for _, root := range []string{"", "http://cms.example.org", "sip:cms@example.org", "https://cms.example.org/?a=b"} {
			if _, err := xcap.NewClient(root, nil, nil); err == nil {
				t.Errorf("%q was accepted", root)
			}
		}
	})
}

func BenchmarkSync(b *testing.B) {
	for _, count := range []int{50, 500} {
		b.Run(fmt.Sprint(count, "-groups"), func(b *testing.B) {
			net := dt.Start(b)
			selectors := xcap.Groups(addGroups(b, net, count)...)
			first := newWatcher(b, net, docserver.GMS, store.Records{})
			first.subscribe(selectors...)
			b.ReportAllocs()
			for b.Loop() {
				w := newWatcher(b, net, docserver.GMS, store.Records{})
				w.Watch(b.Context(), selectors...)
				if changes := dt.Must(w.Notify(b.Context(), first.pending[0])); len(changes) != 2*count {
					b.Fatalf("got %d documents", len(changes))
				}
				net.Exchanges()
			}
		})
	}
}
