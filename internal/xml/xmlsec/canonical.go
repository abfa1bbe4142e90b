package xmlsec

import (
	"fmt"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

const algC14N = string(dsig.CanonicalXML10RecAlgorithmId)

// canonical returns e in the canonical form that method, a <CanonicalizationMethod>
// or a <Transform>, names. No method means Canonical XML 1.0. e must be standalone.
func canonical(e, method *etree.Element) ([]byte, error) {
	prefixes := xmldoc.Attr(xmldoc.Child(method, "InclusiveNamespaces"), "PrefixList")
	var c dsig.Canonicalizer
	// Versions 1.0 and 1.1 differ only in how xml:id and xml:base are inherited, which no MC document uses.
	switch algorithm := dsig.AlgorithmID(xmldoc.Attr(method, "Algorithm")); algorithm {
	case "", dsig.CanonicalXML10RecAlgorithmId, dsig.CanonicalXML11AlgorithmId:
		c = dsig.MakeC14N11Canonicalizer()
	case dsig.CanonicalXML10WithCommentsAlgorithmId, dsig.CanonicalXML11WithCommentsAlgorithmId:
		c = dsig.MakeC14N11WithCommentsCanonicalizer()
	case dsig.CanonicalXML10ExclusiveAlgorithmId:
		c = dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList(prefixes)
	case dsig.CanonicalXML10ExclusiveWithCommentsAlgorithmId:
		c = dsig.MakeC14N10ExclusiveWithCommentsCanonicalizerWithPrefixList(prefixes)
	default:
		return nil, fmt.Errorf("canonicalisation or transform %.80q is not supported", algorithm)
	}
	return c.Canonicalize(e)
}

// standalone returns a copy of e with the namespace declarations that it inherits, the nearest winning.
func standalone(e *etree.Element) *etree.Element {
	c := e.Copy()
	declared := map[string]bool{}
	for scope := e; scope != nil; scope = scope.Parent() {
		for _, a := range scope.Attr {
			if key := a.FullKey(); (a.Space == "xmlns" || key == "xmlns") && !declared[key] {
				declared[key] = true
				c.CreateAttr(key, a.Value)
			}
		}
	}
	return c
}

func dropComments(e *etree.Element) {
	for _, node := range xmldoc.TakeChildren(e, 0) {
		if child, ok := node.(*etree.Element); ok {
			dropComments(child)
		}
		if _, isComment := node.(*etree.Comment); !isComment {
			e.AddChild(node)
		}
	}
}

// maxScope bounds the work of canonicalising, which happens before a signature
// is known to be good and copies the declarations in scope for each element.
const maxScope = 64

func checkScope(e *etree.Element) error {
	inherited := 0
	for p := e.Parent(); p != nil; p = p.Parent() {
		inherited += len(p.Attr)
	}
	return checkScopeBelow(e, inherited)
}

func checkScopeBelow(e *etree.Element, n int) error {
	if n += len(e.Attr); n > maxScope {
		return fmt.Errorf("signed <%s> and its ancestors have more than %d attributes", e.Tag, maxScope)
	}
	for _, child := range e.ChildElements() {
		if err := checkScopeBelow(child, n); err != nil {
			return err
		}
	}
	return nil
}
