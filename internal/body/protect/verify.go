package protect

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlsec"
)

// ErrUnsigned is the cause when integrity protection is on and no signature covers an XML part.
var ErrUnsigned = errors.New("no signature covers it")

func isSignatures(p mimebody.Part) bool { return strings.EqualFold(p.Type, sipbody.TypeSigned) }

// verify checks every signature, and that every MC document in the body is
// covered. So whichever part a caller then picks, it is one that was signed.
func (o opener) verify(b mimebody.Body) error {
	covered := make([]bool, len(b))
	for _, p := range b {
		if isSignatures(p) {
			if err := o.verifySignatures(p.Data, b, covered); err != nil {
				return err
			}
		}
	}
	for i, p := range b {
		if !o.NoIntegrity && !covered[i] && isProtectable(p) {
			return integrityError(p.Type, ErrUnsigned)
		}
	}
	return nil
}

func (o opener) verifySignatures(data []byte, b mimebody.Body, covered []bool) error {
	root, err := xmldoc.Root(data, "signatures")
	if err != nil {
		return integrityError(sipbody.TypeSigned, err)
	}
	for _, signature := range xmldoc.Children(root, "Signature") {
		references, err := xmlsec.VerifyDetached(signature, o.macKeys...)
		if err != nil {
			return integrityError(sipbody.TypeSigned, err)
		}
		for _, r := range references {
			i := slices.IndexFunc(b, func(p mimebody.Part) bool { return refersTo(r, p) })
			if i < 0 {
				return integrityError(sipbody.TypeSigned, fmt.Errorf("a signature covers %.80q, which is no part of the body", r.URI))
			}
			if err := r.Check(b[i].Data); err != nil {
				return integrityError(b[i].Type, err)
			}
			covered[i] = true
		}
	}
	return nil
}

func refersTo(r xmlsec.Reference, p mimebody.Part) bool {
	// F.6.3 makes the URI optional. The digest then tells which part is meant.
	if r.URI == "" {
		return r.Check(p.Data) == nil
	}
	// 6.6.3.1 reads as if the Content-ID field held the whole URL.
	id, ok := sipbody.ParseCID(r.URI)
	return ok && (p.ID == id || p.ID == r.URI)
}
