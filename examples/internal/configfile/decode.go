package configfile

import (
	"bytes"
	"cmp"
	"errors"
	"reflect"
	"regexp"
	"strings"

	"github.com/pelletier/go-toml/v2"
)

// decode fills in a struct, and notes syntax errors, unknown keys and values of the wrong type.
func decode[T any](s *source, into *T) {
	err := toml.NewDecoder(bytes.NewReader(s.text)).DisallowUnknownFields().Decode(into)
	layout := reflect.TypeFor[T]()
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		for _, e := range unknown.Errors {
			line, _ := e.Position()
			s.failAt(line, strings.Join(e.Key(), "."), errors.New(explainUnknown(layout, e.Key())))
		}
	} else if e, ok := errors.AsType[*toml.DecodeError](err); ok {
		s.failToParse(layout, e)
	} else if err != nil {
		s.failAt(0, "", err)
	}
}

func explainUnknown(layout reflect.Type, path []string) string {
	key := strings.Join(path, ".")
	if typeOf(layout, key+"_env") != nil {
		return "a secret does not belong in the file: name its environment variable in " + key + "_env"
	}
	if meant := strings.ReplaceAll(key, "-", "_"); typeOf(layout, meant) != nil {
		return "unknown key; it is spelled " + meant
	}
	name := path[len(path)-1]
	var places []string
	if t := typeOf(layout, name); t != nil && !isTable(t) {
		places = append(places, "before the first [table]")
	}
	for field := range layout.Fields() {
		if table := keyOf(field); typeOf(layout, table+"."+name) != nil {
			places = append(places, "under ["+table+"]")
		}
	}
	if len(places) > 0 {
		return "unknown key; " + name + " belongs " + strings.Join(places, " or ")
	}
	return "unknown key"
}

// secretKey is one whose value is a secret, or may be one by mistake.
var secretKey = regexp.MustCompile(`(?i)(_env|\.hex)$`)

func (s *source) failToParse(layout reflect.Type, e *toml.DecodeError) {
	line, _ := e.Position()
	key, problem := strings.Join(e.Key(), "."), strings.TrimPrefix(e.Error(), "toml: ")
	if typeOf(layout, key) == nil { // the parser names none for a syntax error, and no table for a repeat
		key = cmp.Or(s.keyAt(line), key)
	}
	t := typeOf(layout, key)
	_, value, isAssignment := strings.Cut(s.line(line), "=")
	value, _, _ = strings.Cut(value, " #")
	value = strings.Trim(value, " \t\r")
	mayShow := isAssignment && t != nil && !isTable(t) && !secretKey.MatchString(key)
	isQuoted := strings.IndexAny(value, `"'[{`) == 0

	switch {
	case strings.Contains(problem, "already"):
		mayShow = false
	case strings.HasPrefix(s.line(line), "```"):
		problem = "is the fence of a Markdown code block: delete this line and its like at the end"
	case strings.Contains(problem, "UTF-8"):
		problem = "is not UTF-8: save the file in that encoding"
	case pastedCharacter.MatchString(problem):
		problem = "has a no-break space, a curly quote or the like, as pasted text may: type the line again"
	case strings.HasPrefix(problem, "cannot ") && t != nil, isAssignment && !isQuoted && t != nil:
		problem = "must be " + describe(t)
	case strings.Contains(s.line(line), `\`) && strings.Contains(s.line(line), `"`):
		problem = backslashAdvice
	case !mayShow && isAssignment: // the parser quotes what it stops at
		problem = `must be written as key = "value"`
	}
	if mayShow {
		problem += "; found " + shown(value)
	}
	s.failAt(line, key, errors.New(problem))
}

// pastedCharacter finds such a character in the parser's message, which may show only its first byte.
var pastedCharacter = regexp.MustCompile(`U\+(00C2|00E2|00EF|00A0|20..|FEFF)`)

func keyOf(field reflect.StructField) string {
	name, _, _ := strings.Cut(field.Tag.Get("toml"), ",")
	return name
}

func isTable(t reflect.Type) bool {
	for t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice {
		t = t.Elem()
	}
	return t.Kind() == reflect.Struct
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
	first, _, _ = strings.Cut(first, "[")
	for field := range t.Fields() {
		if strings.EqualFold(keyOf(field), first) {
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
