package documents

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/client/emergency"
)

// Why the documents forbid something. An error that wraps one names the rule.
var (
	ErrNotAuthorised = errors.New("not authorised")
	ErrLimit         = errors.New("over a limit")
	ErrUnknownGroup  = errors.New("unknown group")
)

// Permit fails if the profile denies one of the rules. Where it is silent, the server decides.
func (d *Directory) Permit(rules ...cm.Permission) error {
	profile := d.Profile()
	for _, rule := range rules {
		if profile != nil && profile.Permissions.Denies(rule) {
			return fmt.Errorf("%w: the user profile denies <%s>", ErrNotAuthorised, rule)
		}
	}
	return nil
}

// PermitOn fails if a group's document denies the user an action.
func (d *Directory) PermitOn(g *gm.Group, action gm.Action) error {
	switch {
	case g.Disabled:
		return fmt.Errorf("%w: %s has <on-network-disabled>", ErrNotAuthorised, g.ID)
	case g.PreconfiguredOnly:
		return fmt.Errorf("%w: %s has <preconfigured-group-use-only>", ErrNotAuthorised, g.ID)
	case action != "" && g.Denies(d.cfg.User, action):
		return fmt.Errorf("%w: %s denies <%s>", ErrNotAuthorised, g.ID, action)
	}
	return nil
}

// PermitRaise fails if the documents deny the user a level or an alert on a
// target (TS 24.379 6.2.8.1.6, 6.2.8.1.8, 6.2.8.3.1).
func (d *Directory) PermitRaise(t emergency.Target, level emergency.Level, alert bool) error {
	p := d.Profile()
	if p == nil {
		p = &cm.UserProfile{}
	}
	var errs []error
	switch {
	case t.Group == "" && level == emergency.ImminentPeril:
		return errors.New("only a group call can be an imminent peril call")
	case t.Group == "" && level == emergency.Emergency:
		errs = append(errs, d.Permit(cm.AllowEmergencyPrivateCall), onlyUser(t.User, p.EmergencyRecipient, "MCPTTPrivateRecipient"))
	case level == emergency.Emergency:
		errs = append(errs, d.permitGroup(t.Group, cm.AllowEmergencyGroupCall, gm.AllowEmergencyCall, p.EmergencyGroup, "EmergencyCall"))
	case level == emergency.ImminentPeril:
		errs = append(errs, d.permitGroup(t.Group, cm.AllowImminentPerilCall, gm.AllowImminentPerilCall, p.ImminentPerilGroup, "ImminentPerilCall"))
	}
	switch {
	case alert && t.Group == "":
		errs = append(errs, d.Permit(cm.AllowEmergencyAlert), onlyUser(t.User, p.AlertRecipient, "PrivateEmergencyAlert"))
	case alert:
		errs = append(errs, d.permitGroup(t.Group, cm.AllowEmergencyAlert, gm.AllowEmergencyAlert, p.AlertGroup, "EmergencyAlert"))
	}
	return cmp.Or(errs...)
}

func (d *Directory) permitGroup(id mcid.Group, rule cm.Permission, action gm.Action, dedicated cm.GroupTarget, element string) error {
	if err := d.Permit(rule); err != nil {
		return err
	}
	if !dedicated.UseSelected && dedicated.ID != "" && dedicated.ID != id {
		return fmt.Errorf("%w: the user profile's <%s> allows only %s", ErrNotAuthorised, element, dedicated.ID)
	}
	if g := d.Group(id); g != nil {
		return d.PermitOn(g, action)
	}
	return nil
}

func onlyUser(id mcid.User, dedicated cm.UserTarget, element string) error {
	if !dedicated.UseSelected && dedicated.ID != "" && dedicated.ID != id {
		return fmt.Errorf("%w: the user profile's <%s> allows only %s", ErrNotAuthorised, element, dedicated.ID)
	}
	return nil
}

// PermitCancel fails if the profile denies the user the end of a level or an
// alert (TS 24.379 6.2.8.1.6, 6.2.8.1.10, 6.2.8.3.1.2). Who may end a group's emergency
// is the server's policy (6.2.8.1.7), which often lets whoever began it.
func (d *Directory) PermitCancel(t emergency.Target, level emergency.Level, alert bool) error {
	var rules []cm.Permission
	switch {
	case level == emergency.ImminentPeril:
		rules = append(rules, cm.AllowCancelImminentPeril)
	case level == emergency.Emergency && t.Group == "":
		rules = append(rules, cm.AllowCancelPrivateEmergency)
	}
	if alert {
		rules = append(rules, cm.AllowCancelEmergencyAlert)
	}
	return d.Permit(rules...)
}

// Contact returns what the profile says of a party to private calls.
func (d *Directory) Contact(id mcid.User) (cm.Contact, bool) {
	if p := d.Profile(); p != nil {
		if i := slices.IndexFunc(p.Contacts, func(c cm.Contact) bool { return c.ID == id }); i >= 0 {
			return p.Contacts[i], true
		}
	}
	return cm.Contact{}, false
}

// KMS returns the KMS that the profile names for a user whom this one may call or be called by, or "" if it names none.
func (d *Directory) KMS(id mcid.User) string {
	if p := d.Profile(); p != nil {
		for _, c := range slices.Concat(p.Contacts, p.Callers) {
			if c.ID == id && c.KMS != "" {
				return c.KMS
			}
		}
	}
	return ""
}
