package project

import (
	"go/ast"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// selected returns each "package.Name" in the files that matches a pattern.
func selected(pattern *regexp.Regexp, files ...*ast.File) (found []string) {
	for _, file := range files {
		for n := range ast.Preorder(file) {
			selector, ok := n.(*ast.SelectorExpr)
			if !ok {
				continue
			}
			if from, ok := selector.X.(*ast.Ident); ok && pattern.MatchString(from.Name+"."+selector.Sel.Name) {
				found = append(found, from.Name+"."+selector.Sel.Name)
			}
		}
	}
	return found
}

// opensSockets is what the standard library has for opening a socket or looking up a name.
const opensSockets = `net\.(Dial\w*|Listen(|Config|Packet|IP|TCP|UDP|Unix\w*|MulticastUDP)|Lookup\w+|DefaultResolver|File\w+)` +
	`|tls\.(Dial\w*|Listen)|http\.(Get|Head|Post|PostForm|ListenAndServe\w*)|httptest\.New\w*Server`

func TestSocketsAreOpenedOnlyByTransport(t *testing.T) {
	pattern := regexp.MustCompile(`^(` + opensSockets + `|net\.Resolve\w+Addr)$`)
	// The examples are programs of users, which cannot import it. The others serve tests of single packages and of third-party programs.
	exempt := []string{"internal/transport", "examples/", "internal/e2e/reftest", "internal/sim/docserver/doctest"}
	packages := sources(t, false)
	if len(selected(pattern, packages["internal/transport"]...)) == 0 {
		t.Fatal("the pattern misses what package transport does")
	}
	for dir, files := range packages {
		if slices.ContainsFunc(exempt, func(prefix string) bool { return strings.HasPrefix(dir, prefix) }) {
			continue
		}
		if found := selected(pattern, files...); found != nil {
			t.Errorf("%s uses %v, and not a transport.Network", dir, found)
		}
	}
}

// A real socket reaches nothing in memory, so a test that expects a refusal would pass whatever the client did.
func TestSimulatedTestsTakeTheirSocketsFromTheRig(t *testing.T) {
	simulates := regexp.MustCompile(`^rig\.(Simulate|Run|RunBothWays|EachWay)$`)
	pattern := regexp.MustCompile(`^(` + opensSockets + `|mcptttest\.(New|Start))$`)
	for dir, files := range sources(t, true) {
		if selected(simulates, files...) == nil {
			continue
		}
		if found := selected(pattern, files...); found != nil {
			t.Errorf("the tests of %s use %v, and not rig.SocketsOf or rig.NewNetwork", dir, found)
		}
	}
}
