package cm

import (
	"fmt"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmlvalue"
)

// source keeps a document's bytes. They sit behind a pointer so that printing a
// document does not show them: an initial configuration can hold keys and passwords.
type source struct{ xml *string }

// XML returns the document as it was read, or nil for a value that was not parsed.
func (s source) XML() []byte {
	if s.xml == nil {
		return nil
	}
	return []byte(*s.xml)
}

func parse[T any](data []byte, what, rootName string, read func(xmlvalue.Node, source) *T) (*T, error) {
	root, err := xmlvalue.Parse(data, rootName)
	if err != nil {
		return nil, malformed(what, err)
	}
	doc := read(root, source{new(string(data))})
	if err := root.Err(); err != nil {
		return nil, malformed(what, err)
	}
	return doc, nil
}

// malformed leaves the name of the document to the outer error, so that errors.Unwrap gives the fault alone.
func malformed(what string, fault error) error {
	return fmt.Errorf("cm: reading the %s: %w", what, fmt.Errorf("%w: %w", ErrMalformed, fault))
}

// Protection says whether the XML bodies of SIP messages are protected between
// client and server (TS 24.379 6.6). Both protections are on unless a document turns them off.
type Protection struct {
	ConfidentialityOff bool // identities and tokens are not encrypted
	IntegrityOff       bool // bodies are not signed
}
