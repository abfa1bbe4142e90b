package project

import (
	"go/ast"
	"go/types"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
)

// contents returns the files that match a pattern, of which there must be some.
func contents(t *testing.T, pattern string) map[string]string {
	t.Helper()
	names, _ := filepath.Glob(filepath.Join(root, pattern))
	if len(names) == 0 {
		t.Fatalf("no file matches %s", pattern)
	}
	files := map[string]string{}
	for _, name := range names {
		data, err := os.ReadFile(name)
		check(t, err)
		files[name] = string(data)
	}
	return files
}

// TestSecurity reads the source for the usual ways to break two rules that no run shows. It is no proof of either.
func TestSecurity(t *testing.T) {
	t.Run("math-big-gets-only-constants", func(t *testing.T) { // its time depends on its operands
		var got []string
		packages, entry := sources(t, false), regexp.MustCompile(`^(big|new\(big\.Int\))\.\w+$`)
		for _, dir := range []string{"internal/crypto/sakke", "internal/crypto/sakke/field", "internal/crypto/eccsi", "internal/sim/keyissue", "mikey", "kms"} {
			for _, file := range packages[dir] {
				ast.Inspect(file, func(n ast.Node) bool {
					call, ok := n.(*ast.CallExpr)
					if ok && entry.MatchString(types.ExprString(call.Fun)) {
						got = append(got, types.ExprString(call))
						return false
					}
					return true
				})
			}
		}
		slices.Sort(got)
		if want := []string{
			"big.NewInt(1)", "big.NewInt(int64(digit))", "new(big.Int).SetBytes(orderBytes[:])", // the digits of SAKKE's q-1
			"new(big.Int).Sub(elliptic.P256().Params().N, big.NewInt(2))", // ECCSI's q-2
		}; !slices.Equal(got, want) {
			t.Errorf("math/big is given %q, want %q", got, want)
		}
	})
	t.Run("assembly-branches-only-on-counters", func(t *testing.T) {
		loop, variable := regexp.MustCompile(`\t(DECL|SUBQ \$1,) CX\n\tJNZ `), regexp.MustCompile(`(?m)^\s*(J[A-Z]+|I?DIV[BWLQ])\b`)
		for name, text := range contents(t, "internal/crypto/sakke/field/*_amd64.s") {
			if found := variable.FindAllString(loop.ReplaceAllString(text, ""), -1); found != nil {
				t.Errorf("%s has %q", name, found)
			}
		}
	})
	t.Run("console-never-parses-text-as-html", func(t *testing.T) {
		sink := regexp.MustCompile(`(inner|outer|Adjacent|set)HTML|document\.write|DOMParser|ContextualFragment|srcdoc|createPolicy`)
		for name, text := range contents(t, "examples/console/web/*") {
			if found := sink.FindString(text); found != "" {
				t.Errorf("%s uses %s", name, found)
			}
		}
	})
}
