package xmldoc

import (
	"bytes"
	"fmt"
	"regexp"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
)

var declaredEncoding = regexp.MustCompile(`^\s*<\?xml[^>]*?\sencoding\s*=\s*["']([^"']+)["']`)

// toUTF8 decodes by the byte-order mark, else the first bytes, else the declaration (XML 1.0 appendix F).
func toUTF8(data []byte) ([]byte, error) {
	has := func(prefix string) bool { return bytes.HasPrefix(data, []byte(prefix)) }
	var enc encoding.Encoding
	switch {
	case has("\xef\xbb\xbf"):
		return data[3:], nil
	case has("\xff\xfe"), has("<\x00"):
		enc = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case has("\xfe\xff"), has("\x00<"):
		enc = unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	default:
		m := declaredEncoding.FindSubmatch(data[:min(len(data), 512)])
		if m == nil {
			return data, nil
		}
		switch name := strings.ToLower(string(m[1])); name {
		case "utf-8", "utf8", "utf-16": // what declares UTF-16 in single bytes was converted on the way
			return data, nil
		case "iso-8859-1", "latin-1", "latin1", "cp1252":
			enc = charmap.Windows1252
		default:
			if enc, _ = ianaindex.IANA.Encoding(name); enc == nil {
				return nil, &Error{Line: 1, Cause: fmt.Sprintf("unknown encoding %q", m[1])}
			}
		}
	}
	text, err := enc.NewDecoder().Bytes(data)
	if err != nil {
		return nil, &Error{Cause: err.Error()}
	}
	return text, nil
}
