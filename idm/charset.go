package idm

import (
	"bytes"
	"cmp"
	"mime"
	"net/url"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

func charsetOf(contentType string) string {
	_, parameters, _ := mime.ParseMediaType(contentType) // a malformed one names none
	return parameters["charset"]
}

// decodePage reads a page by its byte-order mark, else its Content-Type, else its own word, else as UTF-8.
func decodePage(contentType string, body []byte) page {
	charset := charsetOf(contentType)
	for _, mark := range []string{"\xef\xbb\xbf", "\xff\xfe", "\xfe\xff"} {
		if bytes.HasPrefix(body, []byte(mark)) {
			charset = "utf-8" // in which forms go back, UTF-16 being unfit for them
		}
	}
	if charset == "" {
		charset = readPage(body).charset
	}
	if text, _, err := transform.Bytes(unicode.BOMOverride(firstEncoding(charset).NewDecoder()), body); err == nil {
		body = text
	}
	p := readPage(body)
	p.charset = charset
	return p
}

// firstEncoding returns the first of a list that is known and keeps ASCII as it is, or else UTF-8.
func firstEncoding(charsets string) encoding.Encoding {
	for label := range strings.FieldsSeq(strings.ReplaceAll(charsets, ",", " ")) {
		e, err := htmlindex.Get(label)
		if err != nil {
			continue
		}
		if name, _ := htmlindex.Name(e); name != "replacement" && !strings.HasPrefix(name, "utf-16") {
			return e
		}
	}
	return unicode.UTF8
}

// encoded returns a form's fields in the encoding that it asks for, or else in that of its page.
func (p page) encoded(f *form) url.Values {
	e := firstEncoding(cmp.Or(f.charsets, p.charset))
	if e == unicode.UTF8 {
		return f.values
	}
	encode := func(text string) string {
		text, _ = encoding.HTMLEscapeUnsupported(e.NewEncoder()).String(text) // it has a form for every character
		return text
	}
	fields := url.Values{}
	for name, values := range f.values {
		for _, value := range values {
			fields.Add(encode(name), encode(value))
		}
	}
	return fields
}
