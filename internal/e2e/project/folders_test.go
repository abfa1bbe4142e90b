package project

import (
	"maps"
	"slices"
	"strings"
	"testing"
)

// folderOf returns the folder of internal that a package is in, if it is in one.
func folderOf(dir string) (string, bool) {
	below, ok := strings.CutPrefix(strings.TrimPrefix(dir, module), "internal/")
	folder, _, _ := strings.Cut(below, "/")
	return folder, ok
}

// TestInternalFolders keeps the architecture visible at a glance: few folders, and no cycle between them.
func TestInternalFolders(t *testing.T) {
	needs := map[string][]string{}
	for dir, files := range sources(t, false) {
		from, ok := folderOf(dir)
		if !ok {
			continue
		}
		list := needs[from]
		for _, p := range imports(files...) {
			if to, ok := folderOf(p); ok && to != from && !slices.Contains(list, to) {
				list = append(list, to)
			}
		}
		needs[from] = list
	}
	if len(needs) == 0 || len(needs) > 14 {
		t.Errorf("internal has %d folders, want 1 to 14: %v", len(needs), slices.Sorted(maps.Keys(needs)))
	}
	// Take away the folders that need none of the others, until only those on or above a cycle are left.
	remains := func(folder string) bool {
		_, ok := needs[folder]
		return ok
	}
	for before := -1; before != len(needs); {
		before = len(needs)
		maps.DeleteFunc(needs, func(_ string, list []string) bool { return !slices.ContainsFunc(list, remains) })
	}
	if len(needs) > 0 {
		t.Errorf("these folders import each other in a cycle: %v", needs)
	}
}
