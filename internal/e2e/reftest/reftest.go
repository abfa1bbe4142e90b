// Package reftest gives tests the things that check this project from outside:
// the standards' schemas, samples and vectors, and third-party programs.
//
// The material is other people's work and is not in the repository. Tests find
// it through the environment variable MCPTT_REFERENCE.
package reftest

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Path returns the path of a file or folder of the reference material. It skips
// the test when MCPTT_REFERENCE is not set, and fails it when the file is missing.
func Path(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("MCPTT_REFERENCE")
	if dir == "" {
		t.Skip("set MCPTT_REFERENCE to the folder of schemas, samples and vectors to run this test")
	}
	path := filepath.Join(dir, filepath.FromSlash(name))
	if _, err := os.Stat(path); err != nil {
		t.Fatal(err)
	}
	return path
}

// Read returns a file of the reference material, as Path finds it.
func Read(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(Path(t, name))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// Program returns the path of a third-party program, and fails the test when it is not installed.
func Program(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		t.Fatalf("%v (.ci/run installs it)", err)
	}
	return path
}

// Validate has xmllint check a document against the schema of its type, such as "pidf" or "mcptt-info".
func Validate(t testing.TB, docType string, doc []byte) {
	t.Helper()
	schema := Path(t, "xsd/validate/"+docType+".xsd")
	cmd := exec.CommandContext(t.Context(), Program(t, "xmllint"), "--nonet", "--noout", "--schema", schema, "-")
	cmd.Stdin = bytes.NewReader(doc)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("not a valid %s document: %v\n%s\n%s", docType, err, out, doc)
	}
}
