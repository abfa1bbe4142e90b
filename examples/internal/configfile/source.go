package configfile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"regexp"
	"strings"

	"github.com/pelletier/go-toml/v2"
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
	return data, nil
}

// source is a TOML file: where its keys are, and what has been found wrong with it.
type source struct {
	path      string
	text      []byte
	lines     map[string]int // by key, such as "sip.proxies" or "media.ice_servers[2].url"
	lastTable string         // that was read, with a dot after it
	faults    []error
}

func newSource(path string, text []byte) *source {
	s := &source{path: path, text: text, lines: map[string]int{}}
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
		}
		s.lines[name] = line
	}
	return s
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

func (s *source) failAt(line int, key string, err error) {
	s.faults = append(s.faults, fmt.Errorf("%s: %w", s.where(line, key), err))
}

var assignment = regexp.MustCompile(`^\s*([\w.-]+)\s*=`)

// keyAt returns the key of a line, which may be the one at which parsing stopped, or "".
func (s *source) keyAt(line int) string {
	for key, at := range s.lines {
		if at == line {
			return key
		}
	}
	if lines := bytes.Split(s.text, []byte("\n")); line >= 1 && line <= len(lines) {
		if match := assignment.FindSubmatch(lines[line-1]); match != nil {
			return s.lastTable + string(match[1])
		}
	}
	return ""
}

func (s *source) err() error { return errors.Join(s.faults...) }

// decode fills in a struct, and notes syntax errors, unknown keys and values of the wrong type.
// It never quotes a value, which might be a misplaced password.
func decode[T any](s *source, into *T) {
	err := toml.NewDecoder(bytes.NewReader(s.text)).DisallowUnknownFields().Decode(into)
	layout := reflect.TypeFor[T]()
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		for _, e := range unknown.Errors {
			line, _ := e.Position()
			key, problem := strings.Join(e.Key(), "."), "unknown key"
			if typeOf(layout, key+"_env") != nil {
				problem = "a secret does not belong in the file: name its environment variable in " + key + "_env"
			}
			s.failAt(line, key, errors.New(problem))
		}
	} else if e, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := e.Position()
		key, problem := strings.Join(e.Key(), "."), strings.TrimPrefix(e.Error(), "toml: ")
		if typeOf(layout, key) == nil { // the parser names none for a syntax error, and no table for a repeat
			key = cmp.Or(s.keyAt(line), key)
		}
		if t := typeOf(layout, key); t != nil && strings.HasPrefix(problem, "cannot ") {
			problem = "must be " + describe(t)
		} else if strings.Contains(problem, "UTF-8") {
			problem = "is not UTF-8: save the file in that encoding"
		} else if strings.Contains(problem, "U+00C2") || strings.Contains(problem, "U+00E2") { // the parser shows only the first byte
			problem = "has a no-break space, a curly quote or the like, as pasted text may: type the line again"
		}
		s.failAt(line, key, errors.New(problem))
	} else if err != nil {
		s.failAt(0, "", err)
	}
}

// typeOf returns the type that a dotted key has in a struct, or nil.
func typeOf(t reflect.Type, key string) reflect.Type {
	for t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice {
		t = t.Elem()
	}
	if t.Kind() != reflect.Struct {
		return nil
	}
	first, rest, nested := strings.Cut(key, ".")
	for field := range t.Fields() {
		if name, _, _ := strings.Cut(field.Tag.Get("toml"), ","); strings.EqualFold(name, first) {
			if nested {
				return typeOf(field.Type, rest)
			}
			return field.Type
		}
	}
	return nil
}

func describe(t reflect.Type) string {
	switch t.Kind() {
	case reflect.Pointer:
		return describe(t.Elem())
	case reflect.Slice:
		return "a list in [brackets], each entry " + describe(t.Elem())
	case reflect.Struct:
		return "a table"
	case reflect.Bool:
		return "true or false"
	case reflect.String:
		return `text in "quotes"`
	default:
		return "a whole number"
	}
}
