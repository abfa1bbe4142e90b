package configfile

import (
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
)

var (
	windowsRoot  = regexp.MustCompile(`^([A-Za-z]:[\\/]|\\\\)`)
	pathVariable = regexp.MustCompile(`^(\$\{?\w+|%\w+%)`)
)

// resolve finds the path that a key gives, from the folder of the configuration file. What exists
// under the name as written is meant, however odd that is. It returns "" after a fault.
func (l *loader) resolve(key, written string) string {
	if path := l.fromFolder(written); exists(path) {
		return path
	}
	name := l.name(key, written)
	if l.failed(key) {
		return ""
	}
	switch {
	case name == "":
		l.reject(key, written, "must be a path")
		return ""
	case runtime.GOOS != "windows" && windowsRoot.MatchString(name):
		l.reject(key, name, "is a Windows path, and this system is %s", runtime.GOOS)
		return ""
	case pathVariable.MatchString(name):
		l.reject(key, name, "must be written out, since variables in a path are not replaced")
		return ""
	}
	name = strings.ReplaceAll(name, `\`, "/")
	if below, ok := strings.CutPrefix(name, "~/"); ok {
		home, err := os.UserHomeDir()
		if err != nil {
			l.reject(key, name, "starts with ~, but %v", err)
			return ""
		}
		return filepath.Join(home, below)
	}
	return l.fromFolder(name)
}

func (l *loader) fromFolder(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(l.path), path)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}
