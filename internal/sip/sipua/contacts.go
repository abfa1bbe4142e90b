package sipua

import (
	"net/url"
	"strings"
)

// likeness is how sure it is that a contact in a registrar's list is ours. Registrars and the
// proxies before them change its user part, its address or both, and drop its parameters.
type likeness int

const (
	another      likeness = iota // it has another device's +sip.instance
	unlike                       // nothing tells
	sameAddress                  // host and port
	sameInstance                 // +sip.instance, which an earlier run's binding has too
	sameUser                     // which is random
	sameContact
)

// readContacts takes the granted time and the GRUU from the contacts that a 2xx lists (RFC 3261 10.2.4).
// Of several that may be ours the shortest time counts, since an early refresh does no harm.
func (r *Registration) readContacts(b *Binding, contacts []Address) {
	best, candidates := unlike, []Address(nil)
	for _, contact := range contacts {
		l := r.likeness(contact, b.Contact)
		left, stated := ParseSeconds(contact.Params.Get("expires"))
		switch {
		case l < best:
		case l < sameUser && stated && left == 0: // an earlier binding that this one has replaced
		case l > best:
			best, candidates = l, []Address{contact}
		default:
			candidates = append(candidates, contact)
		}
	}
	sure := len(candidates) == 1 && (best > unlike || len(contacts) == 1)
	for _, contact := range candidates {
		if left, ok := ParseSeconds(contact.Params.Get("expires")); ok && (sure || left < b.Expires) {
			b.Expires = left
		}
		// The public GRUU is the same for all bindings of one instance (RFC 5627 3.1.1).
		if gruu := contact.Params.Get("pub-gruu"); validURI(gruu) && (sure || best >= sameInstance) {
			b.GRUU = gruu
		}
	}
	r.listed = ""
	if sure {
		r.listed = candidates[0].URI
	}
}

func (r *Registration) likeness(contact Address, registered string) likeness {
	instance := strings.Trim(contact.Params.Get("+sip.instance"), `<>" `)
	listed, _ := ParseURI(contact.URI) // one that does not parse is like nothing
	ours, _ := ParseURI(registered)
	switch {
	case r.hasOurUser(contact.URI) && listed.Host == ours.Host:
		return sameContact
	case r.hasOurUser(contact.URI):
		return sameUser
	case instance != "" && strings.EqualFold(instance, r.opts.Instance):
		return sameInstance
	case instance != "":
		return another
	case listed.Host == ours.Host:
		return sameAddress
	default:
		return unlike
	}
}

// hasOurUser looks for the random user part, which some proxies escape, or put other text around.
func (r *Registration) hasOurUser(contact string) bool {
	u, err := ParseURI(contact)
	if err != nil {
		return false
	}
	user, err := url.PathUnescape(u.User)
	return err == nil && strings.Contains(strings.ToLower(user), r.c.user)
}

// isOurs reports whether a contact that the reg event names is this registration's.
func (r *Registration) isOurs(contact string) bool {
	return r.hasOurUser(contact) || SameURI(contact, r.listed)
}
