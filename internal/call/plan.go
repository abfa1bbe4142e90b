package call

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/documents"
	"github.com/mcpttgo/mcptt-go/internal/client/emergency"
)

// Commencement is how a caller asks for a private call to be answered (RFC 5373).
type Commencement uint8

// The commencement modes.
const (
	AsCalleeLikes Commencement = iota
	Automatic
	Manual
	Forced // automatic, whatever the callee's setting
)

// Plan says whom to call, and how.
type Plan struct {
	// Description needs a Group, or the Type of a private or first-to-answer call.
	Description
	Users   []mcid.User // the callees
	ToAlias mcid.Alias  // or else whoever holds this alias

	Alias        mcid.Alias // the caller's
	Commencement Commencement
	OnDemand     bool // even if a session is free
	Urgency
	// Identity, if set, is the session identity of a group call to rejoin (TS 24.379 10.1.1.2.4).
	Identity string

	unasked bool // the client makes the request by itself, to keep the user in a call
}

// Urgency is what a request that starts or upgrades a call asks for.
type Urgency struct {
	Level        emergency.Level
	Alert        bool
	RequestFloor bool // implicitly (TS 24.379 6.4)
}

// party names the other side of a private call.
func (p Plan) party() mcid.User {
	if len(p.Users) > 0 {
		return p.Users[0]
	}
	return mcid.User(p.ToAlias)
}

func (p Plan) validate() error {
	var errs []error
	for _, user := range p.Users {
		errs = append(errs, user.Validate())
	}
	for _, alias := range []mcid.Alias{p.ToAlias, p.Alias} {
		if alias != "" {
			errs = append(errs, alias.Validate())
		}
	}
	private := p.Type == sipbody.Private || p.Type == sipbody.FirstToAnswer
	switch {
	case !private:
		errs = append(errs, p.Group.Validate())
	case p.party() == "":
		errs = append(errs, errors.New("there is nobody to call"))
	}
	switch {
	case p.Alert && p.Level != emergency.Emergency:
		errs = append(errs, errors.New("only an emergency call can carry an alert"))
	case p.Broadcast && private:
		errs = append(errs, errors.New("only a group call can be a broadcast"))
	case (p.FullDuplex || p.Commencement != AsCalleeLikes) && !private:
		errs = append(errs, errors.New("only a private call can be full duplex or choose how it is answered"))
	case p.FullDuplex && p.RequestFloor:
		errs = append(errs, errors.New("a full-duplex call has no floor to request"))
	}
	return cmp.Or(errs...)
}

// permitPrivate applies the profile's rules for private calls (TS 24.484 8.3.2.7).
func (m *Manager) permitPrivate(p Plan) error {
	d := m.cfg.Directory
	rules := []cm.Permission{cm.AllowPrivateCall}
	if p.Type == sipbody.FirstToAnswer {
		rules = append(rules, cm.AllowFirstToAnswerCall)
	}
	switch p.Commencement {
	case Automatic:
		rules = append(rules, cm.AllowAutomaticCommencement)
	case Manual:
		rules = append(rules, cm.AllowManualCommencement)
	case Forced:
		rules = append(rules, cm.AllowForceAutoAnswer)
	}
	if err := d.Permit(rules...); err != nil || p.Level == emergency.Emergency {
		return err // who may be called in an emergency is another rule's matter
	}
	anyone := d.Permit(cm.AllowPrivateCallToAnyUser)
	for _, user := range p.Users {
		if _, listed := d.Contact(user); listed || anyone == nil {
			return nil // the server drops the others from a first-to-answer call
		}
	}
	if anyone != nil && len(p.Users) > 0 {
		return fmt.Errorf("%w, and %s is not in its <PrivateCallList>", anyone, p.party())
	}
	return nil
}

// protection is how a call's two flows are protected.
type protection struct{ speech, floor bool }

// protect decides a call's protection. route is nil for a private call.
func (m *Manager) protect(route *documents.Route) (protection, error) {
	if m.cfg.Keys == nil {
		return protection{}, nil // the application has chosen to do without keys
	}
	if route == nil {
		d := m.cfg.Directory
		p := protection{d.Permit(cm.AllowPrivateCallMediaProtection) == nil, d.Permit(cm.AllowPrivateCallFloorProtection) == nil}
		return p, m.permitClear(!p.speech, "the user profile denies <"+string(cm.AllowPrivateCallMediaProtection)+">")
	}
	p := protection{!route.ClearSpeech, !route.ClearFloor}
	if p.speech {
		_, err := m.cfg.Directory.SpeechKeys(route.Group.ID).Current()
		return p, err
	}
	return p, m.permitClear(true, "the document of "+string(route.Target)+" turns <protect-media> off")
}

func (m *Manager) permitClear(clear bool, why string) error {
	if clear && m.cfg.Keys != nil && !m.cfg.AllowClearSpeech {
		return fmt.Errorf("%w: %s, and clear speech is not allowed", ErrUnprotected, why)
	}
	return nil
}

// floorPriority is the highest that the user may ask for (TS 24.380 14.2.3). The
// server cuts it to what it allows. With no route it serves any group.
func (m *Manager) floorPriority(route *documents.Route) uint8 {
	d := m.cfg.Directory
	if route != nil {
		if member, ok := route.Group.Member(m.cfg.User); ok {
			return uint8(min(member.Priority, 255))
		}
	}
	priority := cmp.Or(d.Profile(), &cm.UserProfile{}).Priority
	for _, g := range d.Groups() {
		member, _ := g.Member(m.cfg.User)
		priority = max(priority, member.Priority)
	}
	return uint8(min(priority, 255))
}
