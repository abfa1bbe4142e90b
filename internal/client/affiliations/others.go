package affiliations

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/client/watch"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// Others changes the affiliations of other users.
type Others struct {
	Feeds *watch.Set

	mu    sync.Mutex
	lists map[device]*shared
	// link is the one on which publications were made. A later change modifies
	// its device's publication, for a second one would leave the first in force (RFC 3903 4.4).
	link         *link.Link
	publications map[device]*sipua.Publication
}

type device struct {
	user   mcid.User
	client mcid.Client
}

// shared is a list that concurrent changes have in common, so that they do not undo one another.
type shared struct {
	*List[mcid.Group]
	users int
}

// Impose changes a user's groups in mandatory mode (TS 24.379 9.2.1.2): at one
// client or, if that is empty, at each that the server lists.
func (o *Others) Impose(ctx context.Context, l *link.Link, user mcid.User, client mcid.Client, change affiliation.Change[mcid.Group]) error {
	ctx, cancel := l.Bind(ctx)
	defer cancel()
	reports := make(chan []mcid.Client, 1)
	watcher, err := watch.Watch(ctx, o.Feeds, watch.Affiliations(user), func(r affiliation.Report[mcid.Group]) {
		if len(reports) == 0 {
			reports <- r.Clients
		}
	}, func(error) {})
	if err != nil {
		return err
	}
	defer watcher.Release()
	clients := []mcid.Client{client}
	if client == "" {
		select {
		case clients = <-reports:
		case <-time.After(notifyTimeout):
			return affiliation.ErrNoAnswer
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	if len(clients) == 0 {
		return fmt.Errorf("the server lists no client of %s: name one, or wait for the user to sign in", user)
	}
	var errs []error
	for _, client := range clients {
		errs = append(errs, o.change(ctx, l, device{user, client}, change))
	}
	return errors.Join(errs...)
}

// notifyTimeout is how long the first NOTIFY may take: timer N of RFC 6665.
const notifyTimeout = 32 * time.Second

func (o *Others) change(ctx context.Context, l *link.Link, d device, change affiliation.Change[mcid.Group]) error {
	o.mu.Lock()
	list := o.lists[d]
	if list == nil {
		list = &shared{List: Groups(o.Feeds, d.user, d.client, nil, func(affiliation.Entry[mcid.Group]) {})}
		list.keep = never
		list.Use(l)
		if o.link != l {
			o.link, o.publications = l, map[device]*sipua.Publication{}
		}
		list.publication = o.publications[d]
		if o.lists == nil {
			o.lists = map[device]*shared{}
		}
		o.lists[d] = list
	}
	list.users++
	o.mu.Unlock()
	defer func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		if list.users--; list.users == 0 {
			list.Close(link.ErrDown)
			delete(o.lists, d)
			o.keepPublication(d, list.List)
		}
	}()
	release, err := list.hold(ctx)
	if err != nil {
		return err
	}
	defer release()
	if err = list.Change(ctx, change); errors.Is(err, affiliation.ErrNoAnswer) {
		return err
	}
	// The PUBLISH may have undone someone else's change, which only this list knows to make again.
	select {
	case <-list.whenSettled():
	case <-time.After(notifyTimeout):
	case <-ctx.Done():
	}
	return err
}

// keepPublication takes over that of a list that has been closed, and forgets those that have ended. The caller holds mu.
func (o *Others) keepPublication(d device, list *List[mcid.Group]) {
	list.mu.Lock()
	defer list.mu.Unlock()
	if list.link == o.link {
		o.publications[d] = list.publication
	}
	maps.DeleteFunc(o.publications, func(_ device, p *sipua.Publication) bool { return p == nil || p.Err() != nil })
}

// ReceiveProposal answers and reads another user's request to change groups (TS 24.379 9.2.1.5).
func ReceiveProposal(r *sipua.Request) (affiliation.Command, error) {
	command, err := affiliation.ParseCommand(r.Body.Data(sipbody.TypeAffiliationCommand))
	if err != nil {
		_ = r.Reply(400)
		return command, err
	}
	return command, r.Reply(200)
}

// Propose asks a user to change groups, in negotiated mode (TS 24.379 9.2.1.4). It returns when a client of theirs has the request.
func Propose(ctx context.Context, l *link.Link, user mcid.User, command affiliation.Command) error {
	data, err := command.Marshal()
	if err != nil {
		return err
	}
	return l.Message(ctx, l.Info(sipbody.Info{RequestURI: string(user)}), mimebody.Part{Type: sipbody.TypeAffiliationCommand, Data: data})
}
