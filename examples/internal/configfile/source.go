package configfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxFileSize = 1 << 20

// readFile reads a file of bounded size.
func readFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("%s is larger than 1 MiB", path)
	}
	return data, err
}

// readText reads a file as UTF-8, from whichever encoding its byte-order mark names.
func readText(path string) ([]byte, error) {
	data, err := readFile(path)
	if err != nil {
		return nil, err
	}
	if data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if bytes.IndexByte(data, 0) >= 0 {
		return nil, fmt.Errorf("%s is not text, or is UTF-16 without a byte-order mark: save it as UTF-8", path)
	}
	// Files that were joined keep their marks. DOS ends a file with Ctrl-Z, and old Macs a line with CR.
	text := strings.NewReplacer("\n\ufeff", "\n", "\r\n", "\r\n", "\r", "\n").Replace(string(data))
	return []byte(strings.Trim(text, "\ufeff\x1a")), nil
}

// source is a TOML file: where its keys are, and what has been found wrong with it.
type source struct {
	path      string
	text      []byte
	lines     map[string]int // by key, such as "sip.proxies" or "media.ice_servers[2].url"
	lastTable string         // that was read, with a dot after it
	repeated  []string       // keys that differ from an earlier one only in case
	faults    []error
	faulty    map[string]bool // by key
}

func newSource(path string, text []byte) *source {
	s := &source{path: path, text: text, lines: map[string]int{}, faulty: map[string]bool{}}
	var p unstable.Parser
	p.Reset(text)
	entries := map[string]int{}
	line, counted := 1, 0
	for p.NextExpression() { // a syntax error is reported by decode
		e := p.Expression()
		var parts []string
		for key := e.Key(); key.Next(); {
			parts = append(parts, strings.ToLower(string(key.Node().Data)))
			offset := int(key.Node().Raw.Offset)
			line, counted = line+bytes.Count(text[counted:offset], []byte("\n")), offset
		}
		name := strings.Join(parts, ".")
		switch e.Kind {
		case unstable.ArrayTable:
			entries[name]++
			name = fmt.Sprintf("%s[%d]", name, entries[name])
			s.lastTable = name + "."
		case unstable.Table:
			s.lastTable = name + "."
		default:
			name = s.lastTable + name
			if s.lines[name] != 0 {
				s.repeated = append(s.repeated, name)
			}
			s.noteEntries(name, e.Value(), line, counted)
		}
		s.lines[name] = line
	}
	return s
}

// noteEntries notes the line of each text in a list, whose key is at the given line and offset.
func (s *source) noteEntries(key string, list *unstable.Node, line, offset int) {
	if list.Kind != unstable.Array {
		return
	}
	for i, entries := 1, list.Children(); entries.Next(); i++ {
		if entry := entries.Node(); entry.Kind == unstable.String {
			line += bytes.Count(s.text[offset:entry.Raw.Offset], []byte("\n"))
			offset = int(entry.Raw.Offset)
			s.lines[fmt.Sprintf("%s[%d]", key, i)] = line
		}
	}
}

// line returns the text of a line, or "" if there is none of that number.
func (s *source) line(number int) string {
	lines := bytes.Split(s.text, []byte("\n"))
	if number < 1 || number > len(lines) {
		return ""
	}
	return string(lines[number-1])
}

// lineOf returns a key's line or, if the key is not written, that of the table it belongs in, or 0.
func (s *source) lineOf(key string) int {
	for key != "" && s.lines[key] == 0 {
		key = key[:max(strings.LastIndexAny(key, ".["), 0)]
	}
	return s.lines[key]
}

func (s *source) where(line int, key string) string {
	where := s.path
	if line > 0 {
		where = fmt.Sprintf("%s:%d", where, line)
	}
	if key != "" {
		where += ": " + key
	}
	return where
}

// fail notes a fault at a key's line.
func (s *source) fail(key, format string, args ...any) {
	s.failAt(s.lineOf(key), key, fmt.Errorf(format, args...))
}

// reject notes a fault in a value, and shows the value.
func (s *source) reject(key, value, format string, args ...any) {
	s.fail(key, "%s; found %s", fmt.Sprintf(format, args...), shown(value))
}

func (s *source) failed(key string) bool { return s.faulty[key] }

func (s *source) failAt(line int, key string, err error) {
	s.faulty[key] = true
	s.faults = append(s.faults, fmt.Errorf("%s: %w", s.where(line, key), err))
}

var assignment = regexp.MustCompile(`^[\s\pZ]*([\w.-]+)[\s\pZ]*[=:]`)

// keyAt returns the key of a line, which may be the one at which parsing stopped, or "".
func (s *source) keyAt(line int) string {
	for key, at := range s.lines {
		if at == line && !strings.HasSuffix(key, "]") {
			return key
		}
	}
	if match := assignment.FindStringSubmatch(s.line(line)); match != nil {
		return s.lastTable + match[1]
	}
	return ""
}

func (s *source) err() error { return errors.Join(s.faults...) }
