package link

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlsec"
)

// blame is how far a failure points to the form of a protected request.
type blame uint8

const (
	// notTheForm has a cause of its own, such as the token, an overload or a lost connection.
	notTheForm blame = iota
	// perhapsTheForm gives no cause. It counts only if it happens again.
	perhapsTheForm
	// theForm says that the body could not be read.
	theForm
)

// blameOf reads the outcome of a request. SIP's own warnings, from 300 on, give no cause.
func blameOf(err error) blame {
	e, refused := errors.AsType[*sipua.StatusError](err)
	switch {
	case !refused || e.Response == nil || e.RetryAfter > 0:
		return notTheForm
	case slices.Contains([]int{warningBadKeyMessage, warningIntegrity, warningDecryption}, e.WarningCode):
		return theForm
	case e.WarningCode != 0 && e.WarningCode < 300:
		return notTheForm
	case slices.Contains([]int{400, 415, 488, 493}, e.Status):
		return theForm
	case e.Status == 403 || e.Status == 500:
		return perhapsTheForm
	}
	return notTheForm
}

// upload is a request that hands a server its CSK, and is the first that is protected under it.
type upload struct {
	to *peer
	// aspects are those of the form that the request has.
	aspects form
	// send makes and sends the request, in the form that the peer has at the time.
	send func() error
	// blame reads its outcome.
	blame func(error) blame
	// badToken reports whether a new access token may mend a failure.
	badToken func(error) bool
	// blind marks a request whose success does not show that the server could read it.
	blind bool
}

// newUpload describes a request whose response is the server's own.
func (l *Link) newUpload(to *peer, send func() error) upload {
	u := upload{to: to, send: send, blame: blameOf, badToken: forbidden}
	if to.keys.Load() == nil {
		return u
	}
	u.aspects = base64CSK
	if l.protects() {
		u.aspects |= cskAsXMLKey
	}
	return u
}

func (l *Link) protects() bool {
	return !l.cfg.Protection.NoConfidentiality || !l.cfg.Protection.NoIntegrity
}

// handOver sends an upload. While the server cannot read it, each other form is tried once.
func (l *Link) handOver(ctx context.Context, u upload) error {
	p, forms := u.to, l.cfg.Forms
	if forms.unsettled(p.identity, u.aspects) != 0 {
		select {
		case p.searching <- struct{}{}:
			defer func() { <-p.searching }()
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	first, unsettled := l.formOf(p), forms.unsettled(p.identity, u.aspects)
	s := search{l: l, upload: u, unsettled: unsettled, left: forms.alternatives(first, unsettled), past: forms.setbacks(p.identity)}
	err := s.run()
	if err != nil && unsettled&cskAsXMLKey != 0 {
		forms.noteSetbacks(p.identity, s.past.after(err))
	}
	switch {
	case err == nil && u.blind:
		return nil // the form stays on trial
	case err == nil:
		forms.accept(p.identity, u.aspects, l.formOf(p))
	case unsettled == 0 && (u.blame(err) == theForm || l.cfg.ByRegister && unbound(err)):
		forms.refuse(p.identity)
	}
	if unsettled != 0 {
		p.onTrial.Store(nil)
	}
	return err
}

// search is the attempts at one upload.
type search struct {
	upload
	l         *Link
	unsettled form
	left      []form // the forms that are yet to be tried
	repeated  bool   // a request has been sent a second time
	past      setbacks
}

func (s *search) run() error {
	first := s.try()
	if pinned := s.l.cfg.Forms.pinned; s.aspects != 0 && s.aspects&^pinned == 0 && s.blame(first) == theForm {
		return fmt.Errorf("%w. What may help: %s", first, s.advice())
	}
	if !s.suspects(first) {
		return s.tryOtherKey(first)
	}
	for len(s.left) > 0 {
		s.to.onTrial.Store(new(s.left[0]))
		s.left = s.left[1:]
		if err := s.try(); s.blame(err) == notTheForm {
			return err
		}
	}
	return fmt.Errorf("%w. %s refused the request in each other form too (with and without: %v). What may still help: %s",
		first, s.to.identity, s.unsettled, s.advice())
}

// suspects reports whether a failure is reason to try every other form. One without a cause is none if another
// server has taken this very form: a GMS says so much to a user who is a member of no group.
func (s *search) suspects(err error) bool {
	switch s.blame(err) {
	case theForm:
		return s.unsettled != 0
	case perhapsTheForm:
		return s.l.cfg.Forms.untested(s.unsettled) != 0
	default:
		return false
	}
}

// try sends the request in one form. Once in a search it sends it a second time,
// so that neither a stale token nor a passing fault is taken for a habit.
func (s *search) try() error {
	err := s.send()
	if err == nil || s.repeated || s.suspects(err) && s.blame(err) == theForm {
		return err
	}
	if s.past.token && refusesToken(err) { // it is a new one already
		return err
	}
	renewed := s.badToken(err) && s.l.discardToken()
	if !renewed && !s.suspects(err) && !s.doubtsKey(err) {
		return err
	}
	s.repeated = true
	return s.send()
}

// advice lists the options that may help where no form does.
func (s *search) advice() string {
	cfg := s.l.cfg
	var ways []string
	switch {
	case s.to != s.l.server || s.aspects&exampleURIs != 0: // the user is authorised already
	case cfg.ByRegister:
		ways = append(ways, "leaving out Compatibility.AuthoriseByRegister, if the server takes the key only in PUBLISH")
	default:
		ways = append(ways, "Compatibility.AuthoriseByRegister, if the server takes the key only in REGISTER")
	}
	if s.l.HidesIdentities() {
		ways = append(ways, "Insecure.ShowIdentities, if it cannot read hidden identities in MIKEY")
	}
	if pinned := cfg.Forms.pinned & s.aspects; pinned != 0 {
		ways = append(ways, fmt.Sprintf("leaving out the options of Compatibility that decide on %v", pinned))
	}
	if !s.l.protects() {
		ways = append(ways, "protected signalling, which Insecure.ClearSignalling or the operator's documents have turned off")
	}
	return strings.Join(append(ways, "Insecure.NoKeys, if the network uses no keys at all"), "; ")
}

// formOf returns the form in which to write to a server now.
func (l *Link) formOf(p *peer) form {
	if f := p.onTrial.Load(); f != nil {
		return *f
	}
	return l.cfg.Forms.of(p.identity)
}

// uriTrial is how far a link has got with the other form of encrypted URIs at the MCPTT server.
type uriTrial uint32

const (
	urisUnrefused uriTrial = iota
	urisSuspected          // a refusal without a cause will have the other form tried
	urisExhausted          // the other form was refused too, so the form is not at fault
)

// reviseURIs returns the [sipua.Message.Revise] of a request that was sealed in a form, or nil if its URIs need no fallback.
// The request that authorises has no encrypted URI, so any later one can be the first to show that the server cannot read them.
func (l *Link) reviseURIs(request *sipua.Message, clear mimebody.Body, used form) func(*sipua.StatusError) mimebody.Body {
	p, forms := l.server, l.cfg.Forms
	if forms.unsettled(p.identity, exampleURIs) == 0 || !holdsURIs(request.Body, xmlsec.StandardURIs, xmlsec.ExampleURIs) {
		return nil
	}
	first := used
	return func(refusal *sipua.StatusError) mimebody.Body {
		if refusal == nil {
			forms.accept(p.identity, exampleURIs, used)
			return nil
		}
		blamed := blameOfURIs(refusal)
		switch {
		case blamed == notTheForm:
			return nil
		case used != first:
			l.uriTrial.Store(uint32(urisExhausted))
			return nil
		case forms.of(p.identity)&exampleURIs != used&exampleURIs: // another request has found it out meanwhile
		case forms.unsettled(p.identity, exampleURIs) == 0, uriTrial(l.uriTrial.Load()) == urisExhausted:
			return nil
		case blamed == perhapsTheForm && l.suspectURIs():
			return nil
		}
		used ^= exampleURIs
		body, _ := p.protector.SealWith(used.apply(l.cfg.Protection), clear) // without one, the refusal stands
		return body
	}
}

// suspectURIs reports whether this is the first sign that the MCPTT server wants the other form of URIs.
func (l *Link) suspectURIs() bool {
	return l.uriTrial.CompareAndSwap(uint32(urisUnrefused), uint32(urisSuspected))
}

// blameOfURIs is blameOf for a request whose keys have been accepted, and which may have an offer or a key of its own.
func blameOfURIs(refusal *sipua.StatusError) blame {
	startsCall := refusal.Method == sipua.INVITE || refusal.Method == sipua.REFER
	switch blamed := blameOf(refusal); {
	case refusal.WarningCode == warningIntegrity, refusal.WarningCode == warningBadKeyMessage:
		return notTheForm
	case blamed == theForm && refusal.Status == 488 && startsCall:
		return perhapsTheForm
	default:
		return blamed
	}
}

// holdsURIs reports whether a sealed body has an encrypted URI in one of the forms.
func holdsURIs(body mimebody.Body, forms ...xmlsec.URIForm) bool {
	return slices.ContainsFunc(body, func(part mimebody.Part) bool {
		return slices.ContainsFunc(forms, func(f xmlsec.URIForm) bool { return f.OccursIn(part.Data) })
	})
}
