package documents

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/client/identitykeys"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
	"github.com/mcpttgo/mcptt-go/internal/xcap"
	"github.com/mcpttgo/mcptt-go/mikey"
)

var errNoCertificate = errors.New("its certificate is not to be had")

// wantsKMS reports whether keys did not open for lack of something that the KMS may yet give.
func wantsKMS(err error) bool {
	return errors.Is(err, errNoCertificate) || errors.Is(err, identitykeys.ErrOutOfReach)
}

// entries returns the groups of the profile in force.
func (d *Directory) entries() []cm.GroupEntry {
	if profile := d.Profile(); profile != nil {
		return profile.Groups
	}
	return nil
}

// entry returns what the profile says of a group's servers.
func (d *Directory) entry(id mcid.Group) cm.GroupEntry {
	entries := d.entries()
	if i := slices.IndexFunc(entries, func(e cm.GroupEntry) bool { return e.ID == id }); i >= 0 {
		return entries[i]
	}
	return cm.GroupEntry{ID: id}
}

// opening runs open, which opens messages with a group's keys. Besides the user's own GMS and KMS it trusts those that
// the profile names for that group, and for no other: a KMS can issue keys for any name.
func (d *Directory) opening(ctx context.Context, group cm.GroupEntry, open func(gm.Trust) error, messages ...[]byte) error {
	groupKMS := func(uri string) (*mikey.Domain, error) {
		// The profile may give the address of a KMS that knows itself by its host.
		if address, err := url.Parse(group.KMS); uri != group.KMS && (err != nil || uri != address.Hostname()) {
			return nil, errors.New("the user profile does not name it for the group")
		}
		domain, err := d.cfg.Keys.Domain(ctx, uri)
		if err != nil && !identitykeys.Refused(err) {
			return nil, fmt.Errorf("%w: %w", errNoCertificate, err)
		}
		return domain, err
	}
	signers := d.cfg.Signers
	if address, err := url.Parse(group.GMS); err == nil && address.Host != "" {
		signers = slices.Concat(signers, gm.Signers(group.GMS, group.GMS))
	} else if group.GMS != "" {
		signers = slices.Concat(signers, []string{group.GMS})
	}
	err := d.cfg.Keys.Opening(ctx, func() error { return open(gm.Trust{Signers: signers, Domains: groupKMS}) }, messages...)
	if err == nil && slices.ContainsFunc(messages, statesPolicy) {
		d.cfg.Habits.Met(habit.SRTPPolicy, "group keys come with an SRTP policy, which the client obeys")
	}
	return err
}

func statesPolicy(message []byte) bool {
	summary, err := mikey.Inspect(message)
	return err == nil && summary.HasPolicy
}

func (d *Directory) applyKeys(ctx context.Context, c xcap.Change) error {
	doc, err := read(c, nil, gm.ParseKeyDocument, func(*gm.KeyDocument) {})
	if err != nil || d.cfg.Keys == nil {
		return err
	}
	var messages [][]byte
	if doc != nil {
		for _, p := range doc.Payloads {
			messages = append(messages, p.Message)
		}
	}
	id := c.Selector.Group()
	return d.unopened.run(ctx, id, func(ctx context.Context) error {
		defer d.gms.of(id).wake() // a call may be waiting for the key
		return d.opening(ctx, d.entry(id), func(trust gm.Trust) error { return d.keys.Update(id, doc, trust) }, messages...)
	})
}

// addKey takes a GMK that came as a part of its own in a NOTIFY. One that names no group can only be meant for the only one.
func (d *Directory) addKey(ctx context.Context, message []byte) {
	if d.cfg.Keys == nil {
		return
	}
	add := func(group cm.GroupEntry) error {
		return d.opening(ctx, group, func(trust gm.Trust) error {
			_, err := d.keys.Add(group.ID, message, trust)
			return err
		}, message)
	}
	if ids := d.wantedGroups(); len(ids) == 1 {
		d.report(add(d.entry(ids[0])))
		return
	}
	err := add(cm.GroupEntry{})
	if errors.Is(err, mikey.ErrUnknownDomain) || errors.Is(err, mikey.ErrSignature) {
		// The groups that it names are encrypted, so each with servers of its own is tried.
		for _, group := range d.entries() {
			if (group.KMS != "" || group.GMS != "") && add(group) == nil {
				return
			}
		}
	}
	d.report(err)
}
