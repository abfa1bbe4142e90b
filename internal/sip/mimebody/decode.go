package mimebody

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"strings"
)

const maxDepth = 2

// Decode splits a received body into its parts. A single part shares e.Data.
func Decode(e Entity) (Body, error) {
	if len(e.Data) == 0 {
		return nil, nil
	}
	if strings.TrimSpace(e.ContentType) == "" {
		return nil, errors.New("body has no Content-Type")
	}
	return decode(nil, e, 0)
}

func decode(b Body, e Entity, depth int) (Body, error) {
	mediaType, params, _ := strings.Cut(e.ContentType, ";")
	mediaType = strings.ToLower(strings.TrimSpace(mediaType))
	if strings.HasPrefix(mediaType, "multipart/") {
		if depth == maxDepth {
			return nil, fmt.Errorf("multipart body is nested more than %d deep", maxDepth)
		}
		return decodeMultipart(b, e.Data, boundaryOf(params), depth+1)
	}
	if len(b) == MaxParts {
		return nil, fmt.Errorf("body has more than %d parts", MaxParts)
	}
	p := Part{
		Type:        mediaType,
		ID:          strings.Trim(e.ContentID, "<> \t"),
		Disposition: strings.TrimSpace(e.ContentDisposition),
		Data:        e.Data,
	}
	if err := p.check(); err != nil {
		return nil, err
	}
	return append(b, p), nil
}

// boundaryOf is more lenient than mime.ParseMediaType: peers leave out the
// quotes that a boundary with "=" or ":" needs. No boundary holds a semicolon.
func boundaryOf(params string) string {
	for param := range strings.SplitSeq(params, ";") {
		name, value, _ := strings.Cut(param, "=")
		if strings.EqualFold(strings.TrimSpace(name), "boundary") {
			return strings.Trim(strings.TrimSpace(value), `"`)
		}
	}
	return ""
}

// errMultipart stands for the library's errors, which quote the body and so
// could quote a token.
var errMultipart = errors.New("multipart body is malformed or lacks its closing boundary")

func decodeMultipart(b Body, data []byte, boundary string, depth int) (Body, error) {
	if boundary == "" {
		return nil, errors.New("multipart body has no boundary parameter")
	}
	r := multipart.NewReader(bytes.NewReader(data), boundary)
	for {
		part, err := r.NextRawPart()
		if err == io.EOF { //nolint:errorlint // A wrapped io.EOF means a truncated body.
			return b, nil
		}
		if err != nil {
			return nil, errMultipart
		}
		var content io.Reader = part
		if strings.EqualFold(part.Header.Get("Content-Transfer-Encoding"), "base64") {
			content = base64.NewDecoder(base64.StdEncoding, part)
		}
		e := Entity{
			ContentType:        part.Header.Get("Content-Type"),
			ContentID:          part.Header.Get("Content-Id"),
			ContentDisposition: part.Header.Get("Content-Disposition"),
		}
		if e.ContentType == "" {
			e.ContentType = "text/plain" // RFC 2046 5.1
		}
		if e.Data, err = io.ReadAll(content); err != nil {
			return nil, errMultipart
		}
		if b, err = decode(b, e, depth); err != nil {
			return nil, err
		}
	}
}
