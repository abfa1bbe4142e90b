package configfile

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"
)

// splitKeyFile returns every part of a file of certificates or keys, usable or not. The file may
// hold PEM blocks, DER or both, or base64 alone. Only the explanatory text that RFC 7468 2 allows
// around blocks is left out. encoding/pem will not do: it passes over a block that it cannot read.
func splitKeyFile(name string, data []byte) []part {
	if bytes.HasPrefix(data, []byte("\xfe\xed\xfe\xed")) {
		return []part{{where: name, kind: unusable, detail: "a Java key store, from which keytool exports certificates and keys"}}
	}
	var parts []part
	line := 1
	for rest := data; len(rest) > 0; {
		if startsDER(rest) {
			where := name
			if len(rest) < len(data) {
				where = fmt.Sprintf("%s, byte %d", name, len(data)-len(rest))
			}
			var element []byte
			element, rest = cutDER(rest)
			parts = append(parts, readDER(where, "", element)...)
			continue
		}
		end := textLength(rest)
		t := pemText{name: name, firstLine: line, text: plainText(rest[:end])}
		parts = append(parts, t.parts()...)
		line += strings.Count(t.text, "\n")
		rest = rest[end:]
	}
	return parts
}

// textLength returns how much of data comes before DER, which may follow a line or a block.
func textLength(data []byte) int {
	for i, b := range data {
		if (b == '\n' || b == '-') && startsDER(data[i+1:]) {
			return i + 1
		}
	}
	return len(data)
}

// plainText returns the ASCII of a text, on which PEM depends. Dropping the zero bytes of UTF-16,
// rather than decoding it, also reads files that were saved in different encodings and then joined.
func plainText(data []byte) string {
	text := strings.ReplaceAll(string(data), "\x00", "")
	return strings.NewReplacer(
		"\xef\xbb\xbf", "", "\xff\xfe", "", "\xfe\xff", "", "\x1a", "",
		"\r\n", "\n", "\r", "\n",
		"\u00a0", " ", "–", "-", "—", "-", // from word processors
		`\n`, " ", `\r`, " ", // from JSON
		"=3D", "=", // from the source of a mail
	).Replace(text)
}

var (
	boundary    = regexp.MustCompile(`- ?(BEGIN|END) +([A-Z0-9][A-Z0-9 .#_]*?) ?-`)
	commentMark = regexp.MustCompile(`^\s*(#|;|//)`)
	headerLine  = regexp.MustCompile(`(?m)^.*\w:.*$`)
	notBase64   = regexp.MustCompile(`[^A-Za-z0-9+/]+`)
	// base64Line is long enough to be no word, and starts as the DER of a sequence does.
	base64Line = regexp.MustCompile(`(?m)^[> \t]*M[A-Za-z0-9+/]{39,}=*[ \t]*$`)
	// bareBase64 is a text with nothing else, in which padding or an empty line ends a part.
	bareBase64 = regexp.MustCompile(`^[A-Za-z0-9+/=>\s]*$`)
	base64End  = regexp.MustCompile(`=+|\n[> \t]*\n|\z`)
)

// pemText is a stretch of text in a file.
type pemText struct {
	name      string
	firstLine int
	text      string
}

func (t pemText) where(offset int) string {
	return fmt.Sprintf("%s:%d", t.name, t.firstLine+strings.Count(t.text[:offset], "\n"))
}

func (t pemText) unusable(offset int, format string, args ...any) part {
	return part{where: t.where(offset), kind: unusable, detail: fmt.Sprintf(format, args...)}
}

func (t pemText) parts() []part {
	marks := boundary.FindAllStringSubmatchIndex(t.text, -1)
	if len(marks) == 0 && bareBase64.MatchString(t.text) && base64Line.MatchString(t.text) {
		return t.withoutBoundaries()
	}
	begins := func(mark []int) bool { return t.text[mark[2]:mark[3]] == "BEGIN" }
	var parts []part
	done := 0
	for ; len(marks) > 0; marks = marks[1:] {
		mark := marks[0]
		label := t.text[mark[4]:mark[5]]
		if !begins(mark) {
			parts = append(parts, t.unusable(mark[0], "the end of a %s that has lost its -----BEGIN line", label))
			done = mark[1]
			continue
		}
		parts = append(parts, t.between(done, mark[0])...)
		if len(marks) == 1 || begins(marks[1]) {
			parts = append(parts, t.unusable(mark[0], "a %s that is cut short: it has no -----END line", label))
			done = len(t.text)
			if len(marks) > 1 {
				done = marks[1][0]
			}
			continue
		}
		marks = marks[1:]
		end := marks[0]
		parts = append(parts, t.block(mark[0], label, t.text[mark[1]:end[0]])...)
		done = end[1]
	}
	return append(parts, t.between(done, len(t.text))...)
}

// between looks for more than explanatory text outside the blocks.
func (t pemText) between(from, to int) []part {
	text := t.text[from:to]
	if at := base64Line.FindStringIndex(text); at != nil {
		return []part{t.unusable(from+at[0], "base64 without -----BEGIN and -----END lines around it")}
	}
	at := strings.IndexFunc(text, func(r rune) bool { return r < '\t' })
	if at >= 0 && !utf8.ValidString(text) {
		return []part{t.unusable(from+at, "binary data that is neither a certificate nor a key")}
	}
	return nil
}

func (t pemText) block(offset int, label, body string) []part {
	before := t.text[strings.LastIndexByte(t.text[:offset], '\n')+1 : offset]
	switch {
	case commentMark.MatchString(before):
		return []part{t.unusable(offset, "a %s that is commented out", label)}
	case strings.Contains(body, "4,ENCRYPTED"): // in the header Proc-Type
		return []part{{where: t.where(offset), label: label, kind: encryptedKey}}
	}
	return t.decode(offset, label, headerLine.ReplaceAllString(body, ""))
}

func (t pemText) withoutBoundaries() []part {
	var parts []part
	from := 0
	for _, end := range base64End.FindAllStringIndex(t.text, -1) {
		body := strings.TrimLeft(t.text[from:end[0]], "> \t\n")
		if body != "" {
			parts = append(parts, t.decode(end[0]-len(body), "", body)...)
		}
		from = end[1]
	}
	return parts
}

// decode ignores all that is not base64, as RFC 7468 2 asks: indentation and a mail's quote marks, say.
func (t pemText) decode(offset int, label, body string) []part {
	der, err := base64.RawStdEncoding.DecodeString(notBase64.ReplaceAllString(body, ""))
	if err != nil || len(der) == 0 {
		return []part{t.unusable(offset, "a damaged %s: characters of its base64 are lost or added", cmp.Or(label, "certificate or key"))}
	}
	return readDER(t.where(offset), label, der)
}
