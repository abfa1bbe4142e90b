package project

import (
	"go/ast"
	"go/doc"
	"go/parser"
	"go/token"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const (
	root   = "../../.."
	module = "github.com/mcpttgo/mcptt-go/"
)

// layers are the public packages, lowest first.
var layers = []string{
	"idm/mcid", "idm", "mikey", "kms", "cm", "gm", "affiliation", "floor",
	"mcptt/audio", "mcptt/audio/pcm", "mcptt/ims", "mcptt", "mcptt/mcptttest",
}

// sources returns the files of each package, by its folder: the tests, or all but the tests.
func sources(t *testing.T, tests bool) map[string][]*ast.File {
	t.Helper()
	packages := map[string][]*ast.File{}
	err := filepath.WalkDir(root, func(name string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") != tests {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.ParseComments|parser.SkipObjectResolution)
		dir, _ := filepath.Rel(root, filepath.Dir(name))
		packages[filepath.ToSlash(dir)] = append(packages[filepath.ToSlash(dir)], file)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return packages
}

func imports(files ...*ast.File) (paths []string) {
	for _, file := range files {
		for _, spec := range file.Imports {
			p, _ := strconv.Unquote(spec.Path.Value)
			paths = append(paths, p)
		}
	}
	return paths
}

func TestImportsPointDown(t *testing.T) {
	packages := sources(t, false)
	for rank, public := range layers {
		reached := map[string]bool{}
		var visit func(string)
		visit = func(dir string) {
			for _, p := range imports(packages[dir]...) {
				if p, ours := strings.CutPrefix(p, module); ours && !reached[p] {
					reached[p] = true
					visit(p)
				}
			}
		}
		visit(public)
		for p := range reached {
			if slices.Index(layers, p) > rank || public != "mcptt/mcptttest" && strings.HasPrefix(p, "internal/sim/") {
				t.Errorf("%s depends on %s", public, p)
			}
		}
	}
	for dir, files := range packages {
		example := strings.HasPrefix(dir, "examples/")
		if !example && !slices.Contains(layers, dir) && !strings.Contains(dir, "internal/") {
			t.Errorf("%s is public, and has no place among the layers", dir)
		}
		for _, p := range imports(files...) {
			if example && strings.HasPrefix(p, module+"internal/") {
				t.Errorf("%s imports %s", dir, p)
			}
		}
	}
}

// TestPublicSignatures keeps our dependencies free to change: only the standard library and oauth2 may show.
func TestPublicSignatures(t *testing.T) {
	packages := sources(t, false)
	for _, public := range layers {
		for _, file := range packages[public] {
			hidden := map[string]bool{}
			for _, p := range imports(file) {
				host, _, _ := strings.Cut(p, "/")
				if strings.Contains(host, ".") && p != "golang.org/x/oauth2" && !slices.Contains(layers, strings.TrimPrefix(p, module)) {
					hidden[path.Base(p)], hidden[path.Base(path.Dir(p))] = true, strings.HasPrefix(path.Base(p), "v")
				}
			}
			ast.FileExports(file)
			ast.Inspect(file, func(n ast.Node) bool {
				switch n := n.(type) {
				case *ast.FuncDecl:
					n.Body = nil
					return n.Recv == nil || exportedReceiver(n.Recv.List[0].Type)
				case *ast.ValueSpec:
					n.Values = nil
				case *ast.SelectorExpr:
					if from, ok := n.X.(*ast.Ident); ok && hidden[from.Name] {
						t.Errorf("%s shows %s.%s", public, from, n.Sel)
					}
				}
				return true
			})
		}
	}
}

func exportedReceiver(receiver ast.Expr) bool {
	for n := range ast.Preorder(receiver) {
		if name, ok := n.(*ast.Ident); ok {
			return name.IsExported()
		}
	}
	return false
}

func TestPublicPackagesHaveACommentAndARunnableExample(t *testing.T) {
	packages, tests := sources(t, false), sources(t, true)
	for _, public := range layers {
		if !slices.ContainsFunc(packages[public], func(f *ast.File) bool { return f.Doc != nil }) {
			t.Errorf("%s has no package comment", public)
		}
		if !slices.ContainsFunc(doc.Examples(tests[public]...), func(e *doc.Example) bool { return e.Output != "" }) {
			t.Errorf("%s has no Example with an output", public)
		}
	}
}
