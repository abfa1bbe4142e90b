package mimebody

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"strings"
	"unicode"
)

// Encode returns the body's wire form: nothing for no parts, the part itself
// for one, multipart/mixed for more.
func (b Body) Encode() (Entity, error) {
	size := 0
	for _, p := range b {
		if err := p.check(); err != nil {
			return Entity{}, err
		}
		size += len(p.Data) + 192
	}
	switch len(b) {
	case 0:
		return Entity{}, nil
	case 1:
		return b[0].entity(), nil
	}
	// 80 random bits: no part can have been made to contain the boundary.
	boundary := rand.Text()[:16]
	out := bytes.NewBuffer(make([]byte, 0, size))
	for _, p := range b {
		e := p.entity()
		out.WriteString("--" + boundary + "\r\nContent-Type: " + e.ContentType + "\r\n")
		if e.ContentID != "" {
			out.WriteString("Content-ID: " + e.ContentID + "\r\n")
		}
		if e.ContentDisposition != "" {
			out.WriteString("Content-Disposition: " + e.ContentDisposition + "\r\n")
		}
		out.WriteString("\r\n")
		out.Write(p.Data)
		out.WriteString("\r\n")
	}
	out.WriteString("--" + boundary + "--\r\n")
	return Entity{ContentType: "multipart/mixed;boundary=" + boundary, Data: out.Bytes()}, nil
}

func (p Part) entity() Entity {
	e := Entity{ContentType: p.Type, ContentDisposition: p.Disposition, Data: p.Data}
	if p.ID != "" {
		e.ContentID = "<" + p.ID + ">"
	}
	return e
}

func (p Part) check() error {
	if !strings.Contains(p.Type, "/") {
		return fmt.Errorf("body part: %q is not a media type", p.Type)
	}
	if strings.ContainsFunc(p.Type+p.ID+p.Disposition, isControl) {
		return fmt.Errorf("body part %q: a header holds a control character", p.Type)
	}
	return nil
}

func isControl(r rune) bool { return r != '\t' && unicode.IsControl(r) }
