package xcap

import (
	"context"
	"sync"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/store"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlvalue"
)

// Event is the Event header of the SUBSCRIBE. It asks for patches (RFC 5875 4.3).
const Event = "xcap-diff;diff-processing=aggregate"

// maxUnlisted bounds the documents that the server, not the client, names. A user has at most 256 profiles.
const maxUnlisted = 300

// Status says what happened to a document.
type Status int

// The fates of a document.
const (
	Added Status = iota + 1
	Changed
	Removed // or no longer watched, or no longer readable by the user
)

// Change is the news of one document. Its bytes are shared, and must not be changed.
type Change struct {
	Selector Selector
	Status   Status
	Body     []byte // nil when Removed
	ETag     string
}

// Notification is a NOTIFY request, with any protection of its body removed.
type Notification struct {
	// Dialog tells subscriptions apart, for example by Call-ID. The first NOTIFY of each lists all documents.
	Dialog string
	// CSeq orders the NOTIFYs of a dialog. If it is 0, they count in the order of arrival.
	CSeq uint32
	Body []byte // application/xcap-diff+xml, or empty
}

// Sync keeps copies of the watched documents of one server.
//
// A notification is believed only where it fits the copy's ETag; otherwise the
// document is fetched. So repeated and reordered ones do no harm. Keys have no
// ETag: for them, CSeq decides. The methods run one at a time.
type Sync struct {
	client  *Client
	user    mcid.User
	records store.Records

	mu       sync.Mutex
	watched  map[Selector]bool
	kinds    map[Kind]bool // of watched
	copies   map[Selector]*replica
	dialog   string
	wantFull bool // the next notification should list all documents
}

type replica struct {
	Document        // with a nil body while there is none
	cseq     uint32 // of the last notification that named it
	stale    bool   // it has yet to be fetched

	omission *Omission // set while the server has keys that it has not given
}

// NewSync returns a synchroniser that watches nothing yet. With a store in
// records, documents that have not changed since the last run are not fetched.
// Keys are never stored. A document that went while no client ran stays in the store, unread.
func NewSync(client *Client, user mcid.User, records store.Records) *Sync {
	return &Sync{client: client, user: user, records: records, copies: map[Selector]*replica{}}
}

// Watch sets what is watched. It returns the application/resource-lists+xml body
// to send in a SUBSCRIBE (RFC 5875 4.4), and the documents that it has dropped.
func (s *Sync) Watch(ctx context.Context, selectors ...Selector) (list []byte, dropped []Change) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.watched, s.kinds, s.wantFull = map[Selector]bool{}, map[Kind]bool{}, true
	var entries []string
	for _, sel := range selectors {
		if !s.watched[sel] {
			entries = append(entries, sel.entry())
		}
		s.watched[sel], s.kinds[sel.Kind()] = true, true
	}
	for sel, r := range s.copies {
		if !s.wants(sel) {
			dropped = append(dropped, s.set(ctx, sel, r, Document{}, r.Document)...)
			delete(s.copies, sel)
		}
	}
	return sipbody.ResourceList(entries...).Data, sorted(dropped)
}

// wants takes any configuration document of a watched kind, because the CMS
// chooses their names (TS 24.484 6.3.13.3.2.2 e, A.2.2).
func (s *Sync) wants(sel Selector) bool {
	return s.watched[sel] || sel.Kind() < KindGroup && s.kinds[sel.Kind()]
}

// Notify takes in a notification and returns what changed. It can return both
// changes and an error; what could not be fetched, and was not refused for good,
// is tried again by the next call of Notify or Fetch.
func (s *Sync) Notify(ctx context.Context, n Notification) ([]Change, error) {
	reports, err := parseDiff(n.Body)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if n.Dialog != s.dialog {
		s.dialog, s.wantFull = n.Dialog, true
		for _, r := range s.copies {
			r.cseq = 0
		}
	}
	var unlisted []Selector
	if len(n.Body) > 0 && (s.wantFull || s.restates(reports)) {
		s.wantFull = false
		unlisted = s.doubtUnlisted(reports)
	}
	for sel := range reports {
		r := s.replica(sel)
		if r == nil || n.CSeq != 0 && n.CSeq <= r.cseq {
			delete(reports, sel)
			continue
		}
		r.cseq, r.stale = n.CSeq, true
	}
	changes, err := s.update(ctx, reports)
	// Keys cannot be asked after, and some servers list them in a second NOTIFY. So they go only with their group.
	for _, sel := range unlisted {
		if group := s.copies[Group(sel.Group())]; group != nil && group.Body == nil && !group.stale {
			changes = append(changes, s.set(ctx, sel, s.copies[sel], Document{}, Document{})...)
		}
	}
	return sorted(changes), err
}

// restates reports whether a notification has the look of a full one: it names nothing, or a document that
// has not changed. No mark tells the one that follows a refresh from those that crossed it (RFC 5875 4.7).
func (s *Sync) restates(reports map[Selector][]xmlvalue.Node) bool {
	for sel, list := range reports {
		if r := s.copies[sel]; r != nil && r.ETag != "" && list[0].Attr("previous-etag") == "" && BareETag(list[0].Attr("new-etag")) == r.ETag {
			return true
		}
	}
	return len(reports) == 0
}

// doubtUnlisted marks the copies that a full notification leaves out, and
// returns those that are keys. They are probably gone (RFC 5875 4.7); but the
// notification may be an earlier one that crossed the SUBSCRIBE, so the server is asked.
func (s *Sync) doubtUnlisted(reports map[Selector][]xmlvalue.Node) (keys []Selector) {
	for sel, r := range s.copies {
		switch {
		case r.Body == nil || reports[sel] != nil:
		case sel.Kind() == KindGroupKeys:
			keys = append(keys, sel)
		default:
			r.stale = true
		}
	}
	return keys
}

// Fetch gets the given watched documents without waiting for a notification,
// along with any that an earlier call failed to get. Folders are passed over,
// and so are keys that are held: a refusal over HTTP says nothing about them.
func (s *Sync) Fetch(ctx context.Context, selectors ...Selector) ([]Change, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, sel := range selectors {
		if r := s.replica(sel); r != nil && (sel.Kind() != KindGroupKeys || r.Body == nil) {
			r.stale = true
		}
	}
	changes, err := s.update(ctx, nil)
	return sorted(changes), err
}

// replica returns nil for a document that is not kept.
func (s *Sync) replica(sel Selector) *replica {
	if s.copies[sel] == nil && s.wants(sel) && !sel.folder() && (s.watched[sel] || s.makeRoom()) {
		s.copies[sel] = &replica{}
	}
	return s.copies[sel]
}

func (s *Sync) makeRoom() bool {
	if len(s.copies) < len(s.watched)+maxUnlisted {
		return true
	}
	for sel, r := range s.copies {
		if r.Body == nil && !r.stale {
			delete(s.copies, sel)
			return true
		}
	}
	return false
}
