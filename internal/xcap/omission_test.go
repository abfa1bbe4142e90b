package xcap_test

import (
	"net/http"
	"testing"

	dt "github.com/mcpttgo/mcptt-go/internal/sim/docserver/doctest"
	"github.com/mcpttgo/mcptt-go/internal/xcap"
)

func fireKeys(content string) string {
	return `<element sel="` + string(xcap.GroupKeys(dt.Fire)) + `">` + content + `</element>`
}

func (w *watcher) omission() *xcap.Omission {
	w.t.Helper()
	all := w.Omissions()
	if len(all) != 1 || len(w.Omissions()) != 0 {
		w.t.Fatalf("got omissions %v, want one, once", all)
	}
	return all[0]
}

func (w *watcher) supply(o *xcap.Omission, reports string) []string {
	w.t.Helper()
	changes, _ := w.Supply(w.t.Context(), o, diff(reports))
	return w.take(changes, nil)
}

func TestOmittedKeysAreKept(t *testing.T) {
	for name, report := range map[string]string{
		"element":  fireKeys(""),
		"document": `<document sel="` + string(xcap.GroupKeys(dt.Fire)) + `" new-etag="k"/>`,
	} {
		t.Run(name, func(t *testing.T) {
			w := watchFire(t)
			w.expect(w.script(report), 1)
			o := w.omission()
			w.expect(w.supply(o, fireKeys("")), 0)
			w.expect(w.supply(o, fireKeys("<GKTPs/>")), 0, "~sip:fire@example.org/keys")
		})
	}
}

func TestOmittedKeysAreKeptWhenTheRefusalFollowsAFault(t *testing.T) {
	w := watchFire(t)
	w.net.Intercept(func(rw http.ResponseWriter, _ *http.Request) bool {
		rw.WriteHeader(http.StatusServiceUnavailable)
		return true
	})
	if _, err := w.Notify(t.Context(), xcap.Notification{Dialog: "0", Body: diff(fireKeys(""))}); err == nil {
		t.Fatal("got no error")
	}
	w.net.Intercept(nil)
	w.expect(w.take(w.Fetch(t.Context())), 1)
	w.omission()
}

func TestLaterNewsEndsAnOmission(t *testing.T) {
	w := watchFire(t)
	w.expect(w.script(fireKeys("")), 1)
	first := w.omission()
	w.expect(w.script(fireKeys("")), 1)
	second := w.omission()
	w.expect(w.supply(first, fireKeys("<GKTPs/>")), 0)
	dt.Check(t, w.net.SetMembers(dt.Fire, nil))
	w.expect(w.deliver(), 0, "-sip:fire@example.org", "-sip:fire@example.org/keys")
	w.expect(w.supply(second, fireKeys("<GKTPs/>")), 0)
}
