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
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestProfileGainsAndLosesGroups(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{Users: []mcptttest.User{{ID: rig.Engine1, Profiles: []mcptttest.Profile{{Groups: []mcptt.GroupID{}}}}}})
		a, b := s.Start(rig.Engine1), s.Start(rig.Medic2)
		for _, listed := range [][]mcptt.GroupID{{rig.Fire}, {rig.Chat, rig.Fire}, {}, {rig.Chat}} {
			s.Check(s.SetUser(mcptttest.User{ID: rig.Engine1, Profiles: []mcptttest.Profile{{Groups: listed}}}))
			a.AwaitView(func() bool { return slices.Equal(rig.IDs(a.Groups()), listed) })
		}
		call := s.Join(rig.Chat, a, b)
		s.Speak(a.User(), call, b)

		s.Check(s.SetGroup(mcptttest.Group{ID: rig.Chat, Chat: true, Members: []mcptt.UserID{rig.Medic2}}))
		a.AwaitCall(mcptt.CallEnded)
		a.AwaitView(func() bool { return a.Group(rig.Chat) == nil && len(a.Affiliations()) == 0 })
		s.Fails(rig.ErrOf(a.CallGroup(s.Ctx, rig.Chat, mcptt.CallOptions{})), mcptt.ErrUnknownGroup)
		s.Same(a.State(), mcptt.StateReady)
	})
}

func TestSeveralProfiles(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		profiles := []mcptttest.Profile{
			{Index: 1, Groups: []mcptt.GroupID{rig.Fire}}, {Index: 2, Groups: []mcptt.GroupID{rig.Chat}, Preselected: true}, {Index: 7, Disabled: true},
		}
		s := rig.StageWith(t, mcptttest.Options{Users: []mcptttest.User{{ID: rig.Engine1, Profiles: profiles}}})
		r := s.Start(rig.Engine1)
		inForce := func(r *rig.Radio, index int, listed []mcptt.GroupID) {
			t.Helper()
			s.Same([]any{r.Profile().Index, rig.IDs(r.Groups())}, []any{index, listed})
			settings := rig.Must(r.Settings().Get(s.Ctx))(s)
			s.Same(*settings[slices.IndexFunc(settings, func(o mcptt.Settings) bool { return o.Client == r.ID() })].Profile, index)
		}
		s.Same(len(r.Profiles()), 3)
		inForce(r, 2, []mcptt.GroupID{rig.Chat})
		s.Check(r.SelectProfile(s.Ctx, 1))
		inForce(r, 1, []mcptt.GroupID{rig.Fire})
		s.FailsAt(r.SelectProfile(s.Ctx, 7), mcptt.StepSettings, "no enabled profile")
		s.FailsAt(r.SelectProfile(s.Ctx, 3), mcptt.StepSettings, "no enabled profile")
		s.Inject(mcptttest.Fault{Match: mcptttest.SIP("PUBLISH"), Times: 1, Status: 403}) // not the check that follows a bare 403
		s.Fails(r.SelectProfile(s.Ctx, 2), mcptt.ErrNotAuthorised)
		inForce(r, 1, []mcptt.GroupID{rig.Fire})
		inForce(s.Start(rig.Engine1, func(c *mcptt.Config) { c.Profile = new(1) }), 1, []mcptt.GroupID{rig.Fire})

		s.Skip()
		s.Check(s.SetUser(mcptttest.User{ID: rig.Engine1, Profiles: profiles[1:]}))
		s.Same(s.Expect(mcptttest.SIP("PUBLISH", string(r.ID()), "index>2<")).Response().Status, 200)
		r.AwaitView(func() bool { return r.Group(rig.Chat) != nil })
		inForce(r, 2, []mcptt.GroupID{rig.Chat})
	})
}

func TestGroupManagementIsRefused(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{Users: []mcptttest.User{{ID: rig.Medic2, NoGroupCreation: true}}})
		a, b := s.Start(rig.Engine1), s.Start(rig.Medic2)
		g := &gm.Group{ID: rig.Hazmat, Name: "Hazmat", Members: []gm.Member{{ID: rig.Engine1}, {ID: rig.Medic2}}}
		s.Fails(rig.ErrOf(b.GroupManagement().Create(s.Ctx, g)), gm.ErrForbidden)
		created := rig.Must(a.GroupManagement().Create(s.Ctx, g))(s)
		s.Speak(a.User(), s.Join(created.ID, a, b), b) // at once, whether or not the profile's news has come

		g = rig.Must(a.GroupManagement().Group(s.Ctx, rig.Hazmat))(s)
		g.Name = "Chemicals"
		rig.Must(a.GroupManagement().Update(s.Ctx, g))(s)
		s.Fails(rig.ErrOf(a.GroupManagement().Update(s.Ctx, g)), gm.ErrChanged)
		b.AwaitView(func() bool { return b.Group(rig.Hazmat).Name == "Chemicals" })
		s.Fails(b.GroupManagement().Delete(s.Ctx, rig.Hazmat), gm.ErrForbidden)
		s.Check(a.GroupManagement().Delete(s.Ctx, rig.Hazmat))
		b.AwaitCall(mcptt.CallEnded)
		b.AwaitView(func() bool { return b.Group(rig.Hazmat) == nil })
	})
}

func TestDocumentThatCannotBeFetchedIsFetchedLater(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{})
		r := s.Start(rig.Engine1)
		s.Inject(mcptttest.Fault{Match: mcptttest.HTTP("GET", rig.Hazmat), Status: 503, Times: 1})
		s.Check(s.SetGroup(mcptttest.Group{ID: rig.Hazmat, Members: rig.Crew}))
		s.FailsAt(r.Errors.Next(), mcptt.StepConfiguration, "503")
		r.AwaitView(func() bool { return r.Group(rig.Hazmat) != nil })
		s.Same(len(r.StateEvents.All()), 2) // starting, ready
	})
}

func TestStore(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{})
		cfg, dir := s.Config(rig.Engine1), t.TempDir()
		cfg.Store = mcptt.DirStore(dir)
		// run returns a client that has run, and the number of documents that it fetched after signing in.
		run := func() (*rig.Radio, int) {
			t.Helper()
			seen := s.Record()
			defer seen.Stop()
			r := s.Client(cfg)
			s.Check(r.Start(s.Ctx), r.Close())
			<-r.Done()
			s.Same(rig.IDs(r.Groups()), []mcptt.GroupID{rig.Chat, rig.Fire})
			return r, len(seen.Find(mcptttest.HTTP("GET").Of(rig.Engine1)))
		}
		first, fetched := run()
		s.Same(fetched, 5)
		r, fetched := run()
		s.Same([]any{r.ID(), fetched}, []any{first.ID(), 0})
		s.Check(s.SetGroup(mcptttest.Group{ID: rig.Fire, Name: "Fire", Members: []mcptt.UserID{rig.Engine1, "sip:ladder4@example.org"}}))
		r, fetched = run()
		s.Same([]any{len(r.Group(rig.Fire).Members), fetched}, "[2 1]")
		s.Steady(r)

		file := func(content string) (string, []byte) {
			for _, name := range rig.Must(filepath.Glob(filepath.Join(dir, "*")))(s) {
				if data := rig.Must(os.ReadFile(name))(s); regexp.MustCompile(content).Match(data) {
					return name, data
				}
			}
			return "", nil
		}
		secret, _ := file("GKTP|eyJ") // a group key, or a token
		s.Same(secret, "")

		name, data := file("ladder4")
		s.Check(os.WriteFile(name, data[:len(data)/2], 0o600))
		r, fetched = run()
		s.Same([]any{len(r.Group(rig.Fire).Members), fetched}, "[2 1]")
		s.FailsAt(errors.Join(r.Errors.All()...), mcptt.StepStore, "damaged")
		s.Same(rig.Must(os.ReadFile(name))(s), data)

		later := func(name string, data []byte) []byte {
			version := regexp.MustCompile(`\d+`).FindIndex(data)
			data = slices.Concat(data[:version[0]], []byte("99"), data[version[1]:])
			s.Check(os.WriteFile(name, data, 0o600))
			return data
		}
		data = later(name, data)
		r, fetched = run()
		s.Same(fetched, 1)
		s.FailsAt(errors.Join(r.Errors.All()...), mcptt.StepStore, "newer format")
		s.Same(rig.Must(os.ReadFile(name))(s), data)

		name = filepath.Join(dir, "client-id")
		data = later(name, rig.Must(os.ReadFile(name))(s))
		s.FailsAt(s.Client(cfg).Start(s.Ctx), mcptt.StepStore, "newer format")
		s.Same(rig.Must(os.ReadFile(name))(s), data)
	})
}

// The server changes at random while its earlier notifications come again, in any order.
func TestViewEndsEqualToTheServers(t *testing.T) {
	for seed := range uint64(3) {
		rig.Run(t, fmt.Sprint("seed ", seed), func(t *testing.T) {
			s, random := rig.StageWith(t, mcptttest.Options{}), rand.New(rand.NewPCG(seed, 0))
			r := s.Start(rig.Engine1)
			subscriptions := map[mcptttest.Server]*mcptttest.Request{
				mcptttest.ServerCMS: s.Expect(mcptttest.SIP("SUBSCRIBE", mcptttest.CMSURI)),
				mcptttest.ServerGMS: s.Expect(mcptttest.SIP("SUBSCRIBE", mcptttest.GMSURI)),
			}
			// Keys have no ETag: sent again under a later CSeq, they would be news and no repetition.
			keys := regexp.MustCompile(`(?s)<d:element [^>]*/>|<d:element .*?</d:element>`)
			repeat := func() {
				sent := s.Find(mcptttest.SIP("NOTIFY", rig.TypeDiff).ToClient())
				old := sent[random.IntN(len(sent))]
				s.Same(rig.Notify(subscriptions[old.Server], rig.Part(rig.TypeDiff, keys.ReplaceAllString(old.Text(rig.TypeDiff), ""))).Status, 200)
			}
			pool, profile := []mcptt.GroupID{rig.Fire, rig.Hazmat, "sip:ladder@example.org", "sip:water@example.org"}, mcptttest.Profile{}
			for step := range 40 {
				id := pool[random.IntN(len(pool))]
				_, exists := s.Group(id)
				switch choice := random.IntN(10); {
				case choice < 3:
					members := slices.DeleteFunc(slices.Clone(rig.Crew), func(mcptt.UserID) bool { return random.IntN(4) == 0 })
					s.Check(s.SetGroup(mcptttest.Group{ID: id, Name: fmt.Sprint(step), Members: members, MediaProtectionOff: true}))
				case choice == 3 && exists:
					s.Check(s.RemoveGroup(id))
				case choice == 4:
					profile.Groups = append(slices.DeleteFunc(slices.Clone(pool), func(mcptt.GroupID) bool { return random.IntN(3) == 0 }), rig.Chat)
					fallthrough
				case choice == 5:
					profile.Name = fmt.Sprint(step)
					s.Check(s.SetUser(mcptttest.User{ID: rig.Engine1, Profiles: []mcptttest.Profile{profile}}))
				default:
					repeat()
				}
			}
			profile.Name = "last"
			s.Check(s.SetUser(mcptttest.User{ID: rig.Engine1, Profiles: []mcptttest.Profile{profile}}))
			want := map[mcptt.GroupID]string{}
			for _, id := range pool {
				if g, _ := s.Group(id); slices.Contains(g.Members, rig.Engine1) && (profile.Groups == nil || slices.Contains(profile.Groups, id)) {
					want[id] = fmt.Sprint(g.Name, g.Members)
				}
			}
			view := func() map[mcptt.GroupID]string {
				got := map[mcptt.GroupID]string{}
				for _, g := range r.Groups() {
					var members []mcptt.UserID
					for _, m := range g.Members {
						members = append(members, m.ID)
					}
					got[g.ID] = fmt.Sprint(g.Name, members)
				}
				delete(got, rig.Chat)
				return got
			}
			t.Cleanup(func() {
				if t.Failed() {
					t.Logf("the client has %v, and the server %v", view(), want)
				}
			})
			r.AwaitView(func() bool {
				return r.Profile() != nil && r.Profile().Name == "last" && fmt.Sprint(view()) == fmt.Sprint(want)
			})
			for range 8 {
				repeat()
			}
			s.Check(s.SetUser(mcptttest.User{ID: rig.Engine1, Name: "Engine", Profiles: []mcptttest.Profile{profile}}))
			r.AwaitView(func() bool { return r.Profile() != nil && r.Profile().DisplayName == "Engine" })
			s.Settle(r)
			s.Same(view(), want)
			s.Steady(r)
		})
	}
}
