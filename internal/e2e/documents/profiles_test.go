package documents

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestProfileGainsAndLosesGroups(t *testing.T) {
	s := stage(t, mcptttest.Options{Users: []mcptttest.User{{ID: engine1, Profiles: []mcptttest.Profile{{Groups: groups{}}}}}})
	a, b := s.start(engine1), s.start(medic2)
	for _, listed := range []groups{{fire}, {chat, fire}, {}, {chat}} {
		s.check(s.SetUser(mcptttest.User{ID: engine1, Profiles: []mcptttest.Profile{{Groups: listed}}}))
		a.await(func() bool { return slices.Equal(ids(a.Groups()), listed) })
	}
	call := s.join(chat, a, b)
	s.heard(call, a, b)

	s.check(s.SetGroup(mcptttest.Group{ID: chat, Chat: true, Members: users{medic2}}))
	a.AwaitCall(mcptt.CallEnded)
	a.await(func() bool { return a.Group(chat) == nil && len(a.Affiliations()) == 0 })
	s.is(errOf(a.CallGroup(s.ctx, chat, mcptt.CallOptions{})), mcptt.ErrUnknownGroup)
	s.equal(a.State(), mcptt.Ready)
}

func TestSeveralProfiles(t *testing.T) {
	profiles := []mcptttest.Profile{
		{Index: 1, Groups: groups{fire}}, {Index: 2, Groups: groups{chat}, Preselected: true}, {Index: 7, Disabled: true},
	}
	s := stage(t, mcptttest.Options{Users: []mcptttest.User{{ID: engine1, Profiles: profiles}}})
	r := s.start(engine1)
	inForce := func(r radio, index int, listed groups) {
		t.Helper()
		s.equal([]any{r.Profile().Index, ids(r.Groups())}, []any{index, listed})
		settings := must(r.Settings().Get(s.ctx))(s)
		s.equal(*settings[slices.IndexFunc(settings, func(o mcptt.Settings) bool { return o.Client == r.ID() })].Profile, index)
	}
	s.equal(len(r.Profiles()), 3)
	inForce(r, 2, groups{chat})
	s.check(r.SelectProfile(s.ctx, 1))
	inForce(r, 1, groups{fire})
	s.fails(r.SelectProfile(s.ctx, 7), mcptt.StepSettings, "no enabled profile")
	s.fails(r.SelectProfile(s.ctx, 3), mcptt.StepSettings, "no enabled profile")
	stop := s.Inject(mcptttest.Fault{Match: mcptttest.SIP("PUBLISH"), Status: 403})
	s.is(r.SelectProfile(s.ctx, 2), mcptt.ErrNotAuthorised)
	stop()
	inForce(r, 1, groups{fire})
	inForce(s.start(engine1, func(c *mcptt.Config) { c.Profile = new(1) }), 1, groups{fire})

	s.peer.Skip()
	s.check(s.SetUser(mcptttest.User{ID: engine1, Profiles: profiles[1:]}))
	s.equal(s.peer.Expect(mcptttest.SIP("PUBLISH", string(r.ID()), "index>2<")).Response().Status, 200)
	r.await(func() bool { return r.Group(chat) != nil })
	inForce(r, 2, groups{chat})
}

func TestGroupManagementIsRefused(t *testing.T) {
	s := stage(t, mcptttest.Options{Users: []mcptttest.User{{ID: medic2, NoGroupCreation: true}}})
	a, b := s.start(engine1), s.start(medic2)
	g := &gm.Group{ID: hazmat, Name: "Hazmat", Members: []gm.Member{{ID: engine1}, {ID: medic2}}}
	s.is(errOf(b.GroupManagement().Create(s.ctx, g)), gm.ErrForbidden)
	created := must(a.GroupManagement().Create(s.ctx, g))(s)
	s.heard(s.join(created.ID, a, b), a, b) // at once, whether or not the profile's news has come

	g = must(a.GroupManagement().Group(s.ctx, hazmat))(s)
	g.Name = "Chemicals"
	must(a.GroupManagement().Update(s.ctx, g))(s)
	s.is(errOf(a.GroupManagement().Update(s.ctx, g)), gm.ErrChanged)
	b.await(func() bool { return b.Group(hazmat).Name == "Chemicals" })
	s.is(b.GroupManagement().Delete(s.ctx, hazmat), gm.ErrForbidden)
	s.check(a.GroupManagement().Delete(s.ctx, hazmat))
	b.AwaitCall(mcptt.CallEnded)
	b.await(func() bool { return b.Group(hazmat) == nil })
}

func TestDocumentThatCannotBeFetchedIsFetchedLater(t *testing.T) {
	s := stage(t, mcptttest.Options{})
	r := s.start(engine1)
	s.Inject(mcptttest.Fault{Match: mcptttest.HTTP("GET", hazmat), Status: 503, Times: 1})
	s.check(s.SetGroup(mcptttest.Group{ID: hazmat, Members: crew}))
	s.fails(r.Errors.Next(), mcptt.StepConfiguration, "503")
	r.await(func() bool { return r.Group(hazmat) != nil })
	s.equal(len(r.StateEvents.All()), 2) // starting, ready
}

func TestStore(t *testing.T) {
	s := stage(t, mcptttest.Options{})
	cfg, dir := s.Config(engine1), t.TempDir()
	cfg.Store = mcptt.DirStore(dir)
	// run returns a client that has run, and the number of documents that it fetched after signing in.
	run := func() (radio, int) {
		t.Helper()
		seen := s.Record()
		defer seen.Stop()
		r := s.client(cfg)
		s.check(r.Start(s.ctx), r.Close())
		<-r.Done()
		s.equal(ids(r.Groups()), groups{chat, fire})
		return r, len(seen.Find(mcptttest.HTTP("GET").Of(engine1)))
	}
	first, fetched := run()
	s.equal(fetched, 5)
	r, fetched := run()
	s.equal([]any{r.ID(), fetched}, []any{first.ID(), 0})
	s.check(s.SetGroup(mcptttest.Group{ID: fire, Name: "Fire", Members: users{engine1, "sip:ladder4@example.org"}}))
	r, fetched = run()
	s.equal([]any{len(r.Group(fire).Members), fetched}, "[2 1]")
	s.steady(r)

	file := func(content string) (string, []byte) {
		for _, name := range must(filepath.Glob(filepath.Join(dir, "*")))(s) {
			if data := must(os.ReadFile(name))(s); regexp.MustCompile(content).Match(data) {
				return name, data
			}
		}
		return "", nil
	}
	secret, _ := file("GKTP|eyJ") // a group key, or a token
	s.equal(secret, "")

	name, data := file("ladder4")
	s.check(os.WriteFile(name, data[:len(data)/2], 0o600))
	r, fetched = run()
	s.equal([]any{len(r.Group(fire).Members), fetched}, "[2 1]")
	s.fails(errors.Join(r.Errors.All()...), mcptt.StepStore, "damaged")
	s.equal(must(os.ReadFile(name))(s), data)

	later := func(name string, data []byte) []byte {
		version := regexp.MustCompile(`\d+`).FindIndex(data)
		data = slices.Concat(data[:version[0]], []byte("99"), data[version[1]:])
		s.check(os.WriteFile(name, data, 0o600))
		return data
	}
	data = later(name, data)
	r, fetched = run()
	s.equal(fetched, 1)
	s.fails(errors.Join(r.Errors.All()...), mcptt.StepStore, "newer format")
	s.equal(must(os.ReadFile(name))(s), data)

	name = filepath.Join(dir, "client-id")
	data = later(name, must(os.ReadFile(name))(s))
	s.fails(s.client(cfg).Start(s.ctx), mcptt.StepStore, "newer format")
	s.equal(must(os.ReadFile(name))(s), data)
}

// The server changes at random while its earlier notifications come again, in any order.
func TestViewEndsEqualToTheServers(t *testing.T) {
	for seed := range uint64(3) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s, random := stage(t, mcptttest.Options{}), rand.New(rand.NewPCG(seed, 0))
			r := s.start(engine1)
			subscriptions := map[string]*mcptttest.Request{
				"CMS": s.peer.Expect(mcptttest.SIP("SUBSCRIBE", mcptttest.CMSURI)),
				"GMS": s.peer.Expect(mcptttest.SIP("SUBSCRIBE", mcptttest.GMSURI)),
			}
			// Keys have no ETag: sent again under a later CSeq, they would be news and no repetition.
			keys := regexp.MustCompile(`(?s)<d:element [^>]*/>|<d:element .*?</d:element>`)
			repeat := func() {
				sent := s.peer.Find(mcptttest.SIP("NOTIFY", typeDiff).ToClient())
				old := sent[random.IntN(len(sent))]
				s.equal(notify(subscriptions[old.Server], part(typeDiff, keys.ReplaceAllString(old.Text(typeDiff), ""))).Status, 200)
			}
			pool, profile := groups{fire, hazmat, "sip:ladder@example.org", "sip:water@example.org"}, mcptttest.Profile{}
			for step := range 40 {
				id := pool[random.IntN(len(pool))]
				_, exists := s.Group(id)
				switch choice := random.IntN(10); {
				case choice < 3:
					members := slices.DeleteFunc(slices.Clone(crew), func(mcptt.UserID) bool { return random.IntN(4) == 0 })
					s.check(s.SetGroup(mcptttest.Group{ID: id, Name: fmt.Sprint(step), Members: members, MediaProtectionOff: true}))
				case choice == 3 && exists:
					s.check(s.RemoveGroup(id))
				case choice == 4:
					profile.Groups = append(slices.DeleteFunc(slices.Clone(pool), func(mcptt.GroupID) bool { return random.IntN(3) == 0 }), chat)
					fallthrough
				case choice == 5:
					profile.Name = fmt.Sprint(step)
					s.check(s.SetUser(mcptttest.User{ID: engine1, Profiles: []mcptttest.Profile{profile}}))
				default:
					repeat()
				}
			}
			profile.Name = "last"
			s.check(s.SetUser(mcptttest.User{ID: engine1, Profiles: []mcptttest.Profile{profile}}))
			want := map[mcptt.GroupID]string{}
			for _, id := range pool {
				if g, _ := s.Group(id); slices.Contains(g.Members, engine1) && (profile.Groups == nil || slices.Contains(profile.Groups, id)) {
					want[id] = fmt.Sprint(g.Name, g.Members)
				}
			}
			view := func() map[mcptt.GroupID]string {
				got := map[mcptt.GroupID]string{}
				for _, g := range r.Groups() {
					var members users
					for _, m := range g.Members {
						members = append(members, m.ID)
					}
					got[g.ID] = fmt.Sprint(g.Name, members)
				}
				delete(got, chat)
				return got
			}
			t.Cleanup(func() {
				if t.Failed() {
					t.Logf("the client has %v, and the server %v", view(), want)
				}
			})
			r.await(func() bool {
				return r.Profile() != nil && r.Profile().Name == "last" && fmt.Sprint(view()) == fmt.Sprint(want)
			})
			for range 8 {
				repeat()
			}
			s.check(s.SetUser(mcptttest.User{ID: engine1, Name: "Engine", Profiles: []mcptttest.Profile{profile}}))
			r.await(func() bool { return r.Profile() != nil && r.Profile().DisplayName == "Engine" })
			s.settle(r)
			s.equal(view(), want)
			s.steady(r)
		})
	}
}
