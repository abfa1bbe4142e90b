// Package docserver simulates a configuration management server (TS 24.484) and
// a group management server (TS 24.481). It is a test tool.
//
// It makes every document from the descriptions that it is given, and writes and
// reads XML by the schemas, sharing no types with the client. It is strict: it
// checks tokens, access rights, media types, namespaces and preconditions. It
// serves whole documents only, and does no SIP: the simulator's SIP side calls
// [Server.Subscribe]. Descriptions can be changed while clients run. Those
// passed in and returned share their slices with the server, and must not be modified.
package docserver

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// Config configures a Server.
type Config struct {
	// Domain is that of the organisation. Groups that clients create must have IDs in it.
	Domain string
	// CMSRoot and GMSRoot are the URLs at which the two handlers are served, path included.
	CMSRoot, GMSRoot string
	// Verify returns the user whose access token it is given.
	Verify func(token string) (mcid.User, error)
	// Keys signs the GMKs that members are sent. It holds the key sets of
	// Identity(GMSRoot), or of Initial.GMS. Nil means that there are no key documents.
	Keys *mikey.Ring

	Initial Initial
	Service Service
	// Habits are those of the whole network.
	Habits habit.Set

	// OnChange, if set, is told of each change. It and the callbacks of
	// subscriptions run one at a time, in order, and may call the Server.
	OnChange func(Change)
}

// Server holds the documents. It is safe for concurrent use, and has no goroutines.
type Server struct {
	config Config
	epoch  string // keeps ETags apart from those of other servers

	mu            sync.Mutex
	users         map[mcid.User]User
	groups        map[mcid.Group]*group
	service       Service
	versions      map[resource]*version // of profiles and the service configuration, as last made
	generation    int                   // counts changes
	serial        int                   // numbers ETags and offered IDs
	subscriptions []*Subscription
	callbacks     []func()
	calling       bool
}

// New returns a server with no users or groups.
func New(config Config) (*Server, error) {
	if config.Domain == "" || config.CMSRoot == "" || config.GMSRoot == "" || config.Verify == nil {
		return nil, errors.New("docserver: Domain, CMSRoot, GMSRoot and Verify are required")
	}
	config.CMSRoot, config.GMSRoot = strings.TrimRight(config.CMSRoot, "/"), strings.TrimRight(config.GMSRoot, "/")
	if config.Habits.Has(habit.NoProtection) {
		config.Keys, config.Initial.ConfidentialityOff, config.Initial.IntegrityOff = nil, true, true
	}
	return &Server{
		config:   config,
		epoch:    strings.ToLower(rand.Text()[:8]),
		users:    map[mcid.User]User{},
		groups:   map[mcid.Group]*group{},
		service:  config.Service,
		versions: map[resource]*version{},
	}, nil
}

// CreationXUI returns the XCAP user in whose folder clients create groups.
func (s *Server) CreationXUI() string { return "sip:groups@" + s.config.Domain }

func (s *Server) next() int {
	s.serial++
	return s.serial
}

// change runs do under the lock. If it changed anything, subscribers and OnChange are then told.
func (s *Server) change(do func() ([]Change, error)) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	changes, err := do()
	if len(changes) > 0 {
		s.generation++
		for _, c := range changes {
			if s.config.OnChange != nil {
				s.callbacks = append(s.callbacks, func() { s.config.OnChange(c) })
			}
		}
		for _, sub := range s.subscriptions {
			err = cmp.Or(err, sub.queueNews())
		}
	}
	// Whoever is already making calls makes these too, which keeps them in order.
	if !s.calling {
		s.calling = true
		for len(s.callbacks) > 0 {
			call := s.callbacks[0]
			s.callbacks = s.callbacks[1:]
			s.unlocked(call)
		}
		s.calling = false
	}
	return err
}

func (s *Server) unlocked(call func()) {
	s.mu.Unlock()
	defer s.mu.Lock()
	call()
}

// SetUser adds a user, or replaces one with all their profiles.
func (s *Server) SetUser(u User) error {
	if err := u.ID.Validate(); err != nil {
		return fmt.Errorf("docserver: %w", err)
	}
	if len(u.Profiles) == 0 {
		u.Profiles = []Profile{{}}
	}
	for i, p := range u.Profiles {
		if slices.ContainsFunc(u.Profiles[:i], func(q Profile) bool { return q.Index == p.Index || q.Preselected && p.Preselected }) {
			return fmt.Errorf("docserver: two profiles of %s have the same index, or are both pre-selected", u.ID)
		}
		if err := checkNames(p.Denied, slices.Concat(permissions, laterPermissions)); err != nil {
			return err
		}
	}
	return s.change(func() ([]Change, error) {
		s.users[u.ID] = u
		return []Change{{User: u.ID}}, nil
	})
}

func checkNames(names, known []string) error {
	for _, name := range names {
		if !slices.Contains(known, name) {
			return fmt.Errorf("docserver: %q cannot be denied; the names are %s", name, strings.Join(known, ", "))
		}
	}
	return nil
}

// RemoveUser removes a user's documents, and refuses the user's requests from now on.
func (s *Server) RemoveUser(id mcid.User) error {
	return s.change(func() ([]Change, error) {
		if _, ok := s.users[id]; !ok {
			return nil, fmt.Errorf("docserver: there is no user %s", id)
		}
		delete(s.users, id)
		return []Change{{User: id}}, nil
	})
}

// SetService replaces the service configuration and the UE configuration.
func (s *Server) SetService(service Service) error {
	return s.change(func() ([]Change, error) {
		s.service = service
		return []Change{{Service: true}}, nil
	})
}

// Service returns the description of the service.
func (s *Server) Service() Service {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.service
}

// User returns the description of a user.
func (s *Server) User(id mcid.User) (User, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	u, ok := s.users[id]
	return u, ok
}

// Preselected is the index that stands for a user's pre-selected profile, or else the first.
const Preselected = -1

// Profile returns a profile of a user as its document has it: with Groups and the limits filled in.
func (s *Server) Profile(id mcid.User, index int) (Profile, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.profile(id, index)
}

func (s *Server) profile(id mcid.User, index int) (Profile, bool) {
	profiles := s.users[id].Profiles
	i := slices.IndexFunc(profiles, func(p Profile) bool { return int(p.Index) == index || index == Preselected && p.Preselected })
	if len(profiles) == 0 || i < 0 && index != Preselected {
		return Profile{}, false
	}
	p := profiles[max(i, 0)]
	p.MaxAffiliations, p.MaxGroupCalls = cmp.Or(p.MaxAffiliations, 1000), cmp.Or(p.MaxGroupCalls, defaultLimit)
	if p.Groups == nil {
		for _, g := range s.groupIDs() {
			if _, member := s.groups[g].members[id]; member && !s.groups[g].Data {
				p.Groups = append(p.Groups, g)
			}
		}
	}
	return p, true
}

func (s *Server) groupIDs() []mcid.Group { return slices.Sorted(maps.Keys(s.groups)) }
