package affiliation

import (
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

var errForbidden = errors.New("403 Forbidden")

func TestAffiliateKeepsImplicitGroups(t *testing.T) {
	s := groups(t)
	ticket := s.change("+a")
	s.wantNothing()
	s.notify("implicit old=deaffiliating other@tablet")
	s.wantPublish("a implicit")
	s.accept()
	s.notify("# implicit a=affiliating")
	s.wantNothing()
	s.notify("implicit a")
	s.wantOutcome(ticket, nil)
	s.wantOutcome(s.change("+a -absent"), nil)
	s.wantSettled()
}

func TestRefusal(t *testing.T) {
	s := groups(t)
	s.notify("c")
	ticket := s.change("+a +b -c")
	s.wantPublish("a b")
	s.notify("# a=affiliating b=affiliating c=deaffiliating") // overtakes the 200
	s.accept()
	s.notify("a c")
	o := s.wantOutcome(ticket, ErrRefused)
	if !reflect.DeepEqual(o.Failed, []mcid.Group{"x:b", "x:c"}) || !strings.Contains(o.Err.Error(), "x:b: refused") {
		t.Errorf("got %+v", o)
	}
	s.wantSettled()
}

func TestUnrelatedReportRefusesNothing(t *testing.T) {
	s := groups(t)
	s.notify("")
	ticket := s.change("+a")
	s.wantPublish("a")
	s.accept()
	s.notify("b@tablet")
	s.wantNothing()
	s.notify("#")
	s.wantOutcome(ticket, ErrRefused)
}

func TestChangesShareTheNextPublish(t *testing.T) {
	s := groups(t)
	s.notify("")
	a := s.change("+a")
	s.wantPublish("a")
	bad, c := s.change("+bad"), s.change("+c")
	s.notify("# a=affiliating")
	s.wantNothing() // RFC 3903 4: not before the response
	s.accept()
	s.wantPublish("a bad c")
	s.reject(errForbidden)
	s.wantPublish("a bad")
	s.reject(errForbidden)
	s.wantOutcome(bad, errForbidden)
	s.wantPublish("a c")
	s.accept()
	s.notify("# a c")
	s.wantOutcome(a, nil)
	s.wantOutcome(c, nil)
	s.wantSettled()
}

func TestCrossedChangesAreMadeAgain(t *testing.T) {
	s := groups(t)
	s.notify("dropped")
	ticket := s.change("+a")
	s.wantPublish("a dropped")
	s.notify("implicit") // others got there first
	s.accept()
	s.notify("# a dropped=affiliating implicit=deaffiliating")
	s.wantOutcome(ticket, nil)
	s.wantPublish("a implicit")
	s.accept()
	s.notify("# a implicit")
	s.wantSettled()
}

func TestLaterChangeWins(t *testing.T) {
	s := groups(t)
	s.notify("")
	add := s.change("+a")
	s.wantPublish("a")
	remove := s.change("-a")
	s.wantOutcome(add, ErrSuperseded)
	s.accept()
	s.notify("# a")
	s.wantPublish("")
	s.accept()
	s.notify("#")
	s.wantOutcome(remove, nil)
}

func TestCancel(t *testing.T) {
	s := groups(t)
	s.notify("theirs=affiliating")
	sent := s.change("+a +theirs")
	s.wantPublish("a theirs")
	s.Cancel(s.now, s.change("+queued"))
	s.Cancel(s.now, sent)
	s.accept()
	s.notify("# a theirs")
	s.wantPublish("theirs")
	s.accept()
	s.notify("# theirs")
	s.wantSettled()
}

func TestLimitCountsAllClients(t *testing.T) {
	s := groups(t)
	s.SetLimit(2)
	s.notify("a b@tablet")
	s.wantOutcome(s.change("+c"), ErrLimit)
	s.wantSettled()
	s.change("+b")
	s.wantPublish("a b")
	s.accept()
	s.notify("# a b implicit")
	s.change("+c -a") // over the limit already, and no more so afterwards
	s.wantPublish("b c implicit")
}

func TestTimeouts(t *testing.T) {
	t.Run("no first report", func(t *testing.T) {
		s := groups(t)
		ticket := s.change("+a")
		s.wait(2 * time.Second)
		s.wantFetch()
		s.wait(30 * time.Second)
		s.wantOutcome(ticket, ErrNoAnswer)
	})
	t.Run("affiliating for ever", func(t *testing.T) {
		s := groups(t)
		s.notify("")
		ticket := s.change("+a")
		s.wantPublish("a")
		s.accept()
		s.notify("# a=affiliating")
		s.wait(30 * time.Second)
		s.wantFetch()
		s.wait(2 * time.Second)
		s.wantOutcome(ticket, ErrNoAnswer)
		s.wantSettled()
	})
	t.Run("behind a PUBLISH with no response", func(t *testing.T) {
		s := groups(t)
		s.notify("")
		ticket := s.change("+a")
		s.wantPublish("a")
		s.now = s.now.Add(time.Second)
		s.change("+b")
		s.wait(31 * time.Second)
		s.wantOutcome(ticket, ErrNoAnswer)
		s.wantPublish("b")
	})
}

func TestRefresh(t *testing.T) {
	s := groups(t)
	entry := Entry[mcid.Group]{ID: "x:a", Client: client, Status: Affiliated, Expires: start.Add(time.Hour)}
	if _, err := s.Notify(s.now, Report[mcid.Group]{User: user, Entries: []Entry[mcid.Group]{entry}}); err != nil {
		t.Fatal(err)
	}
	s.poll()
	s.wait(30 * time.Minute)
	s.wantPublish("a")
	s.reject(errForbidden)
	s.wait(15 * time.Second)
	s.wantPublish("a")
	s.Accepted(s.now, s.last.ID, 4294967295*time.Second)
	s.notify("# a")
	s.wait(4294967295 * time.Second / 2)
	s.wantPublish("a")
}

func TestRestore(t *testing.T) {
	s := groups(t)
	s.notify("a b c")
	ticket := s.change("-c")
	s.wantPublish("a b")
	s.Restore()
	s.reject(errForbidden) // of the PUBLISH before the fault
	s.notify("implicit")
	s.wantOutcome(ticket, nil)
	s.wantPublish("a b implicit")
	s.reject(errForbidden)

	s.Restore() // a second fault, before the first was made good
	s.notify("")
	s.wantPublish("a b implicit")
	s.accept()
	s.notify("# a implicit")
	s.wantSettled()

	s.Restore() // b was refused, so it is owed no longer
	s.notify("a implicit")
	s.wantSettled()
}

func TestEmpty(t *testing.T) {
	s := aliases(t)
	want := func(empty bool, when string) {
		t.Helper()
		if s.Empty() != empty {
			t.Fatalf("%s, Empty is %v", when, !empty)
		}
	}
	want(true, "at first")
	s.notify("")
	s.change("+a")
	s.wantPublish("a")
	want(false, "with a change pending")
	s.accept()
	s.notify("# a=activated")
	want(false, "with an alias")

	s.Restore()
	s.notify("")
	s.wantPublish("a")
	s.reject(errForbidden)
	want(false, "with an alias still owed")

	s.Restore()
	s.notify("")
	s.wantPublish("a")
	s.accept()
	s.notify("#")
	want(true, "after the server has refused it")
}

func TestAliases(t *testing.T) {
	s := aliases(t)
	s.notify("a=activated@tablet")
	ticket := s.change("+b")
	s.wantPublish("a b")
	s.accept()
	takeOver, c := s.change("+b !"), s.change("+c")
	s.notify("# a=activated b=take-over-possible")
	s.wantOutcome(ticket, ErrInUse)
	s.wantPublish("a b !")
	want := `<functionalAlias xmlns="urn:3gpp:ns:mcpttPresInfoFA:1.0" functionalAliasID="x:b"/>` +
		`<take-over xmlns="urn:3gpp:ns:mcpttPresInfoFA:1.0">true</take-over></status></tuple>` +
		`<p-id-fa xmlns="urn:3gpp:ns:mcpttPresInfoFA:1.0">` + s.last.ID + `</p-id-fa></presence>`
	if !strings.HasSuffix(string(s.last.Body), want) {
		t.Errorf("got %s", s.last.Body)
	}
	s.accept()
	s.notify("a=activated b=take-over-possible")
	s.wantNothing()
	s.notify("a=activated b=activated")
	s.wantOutcome(takeOver, nil)
	s.wantPublish("a b c")
	s.accept()
	s.notify("# a=activated b=activated c=activated")
	s.wantOutcome(c, nil)
	s.change("-a")
	s.wantPublish("b c")
}

func TestNotifyReturnsWhatChanged(t *testing.T) {
	s := groups(t)
	s.notify("a b c=affiliating")
	got, err := s.Notify(s.now, Report[mcid.Group]{User: user, Entries: []Entry[mcid.Group]{
		{ID: "x:a", Client: "URN:UUID:0A", Status: Affiliated}, {ID: "x:c", Client: client, Status: Affiliated},
	}})
	want := []Entry[mcid.Group]{{ID: "x:c", Client: client, Status: Affiliated}, {ID: "x:b", Client: client, Status: None}}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
	if _, err := s.Notify(s.now, Report[mcid.Group]{User: "sip:medic2@example.org"}); err == nil || len(s.Entries()) != 2 {
		t.Errorf("another user's report: %v, %v", err, s.Entries())
	}
}

func TestPeerQuirks(t *testing.T) {
	begin := func(t *testing.T) (*script[mcid.Group], Ticket) {
		s := groups(t)
		s.notify("")
		ticket := s.change("+a")
		s.wantPublish("a")
		s.accept()
		return s, ticket
	}
	t.Run("no-notify", func(t *testing.T) {
		for state, want := range map[string]error{"a": nil, "": ErrRefused} {
			s, ticket := begin(t)
			s.wait(2 * time.Second)
			s.wantFetch()
			s.notify(state)
			s.wantOutcome(ticket, want)
			s.wantSettled()
		}
	})
	t.Run("no-p-id", func(t *testing.T) {
		for state, want := range map[string]error{"a": nil, "": ErrRefused} {
			s, ticket := begin(t)
			s.notify("a=affiliating")
			s.notify(state)
			s.wantOutcome(ticket, want)
			s.wantSettled()
		}
	})
	t.Run("tuple-id-is-user", func(t *testing.T) {
		s, ticket := begin(t)
		report, err := ParseGroups([]byte(`<presence entity="` + user + `"><tuple id="` + user + `"><status><affiliation group="x:a" status="affiliated"/></status></tuple></presence>`))
		if err != nil {
			t.Fatal(err)
		}
		if _, err := s.Notify(s.now, report); err != nil {
			t.Fatal(err)
		}
		s.poll()
		s.wantOutcome(ticket, nil)
	})
	t.Run("default-namespace", func(t *testing.T) {
		s, _ := begin(t)
		want := `<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="sip:engine1@example.org"><tuple id="urn:uuid:0a"><status>` +
			`<affiliation xmlns="urn:3gpp:ns:mcpttPresInfo:1.0" group="x:a"/></status></tuple>` +
			`<p-id xmlns="urn:3gpp:ns:mcpttPresInfo:1.0">` + s.last.ID + `</p-id></presence>`
		if !strings.HasSuffix(string(s.last.Body), want) {
			t.Errorf("got %s", s.last.Body)
		}
	})
	t.Run("deaffiliate-from-everything", func(t *testing.T) {
		s := groups(t)
		s.notify("a")
		s.change("-a")
		if s.wantPublish(""); !strings.Contains(string(s.last.Body), `<tuple id="urn:uuid:0a"><status/></tuple>`) {
			t.Errorf("got %s", s.last.Body)
		}
	})
	t.Run("expires-cut", func(t *testing.T) {
		s := groups(t)
		s.notify("")
		s.change("+a")
		s.wantPublish("a")
		s.Accepted(s.now, s.last.ID, 3600*time.Second)
		s.notify("# a")
		s.wait(30 * time.Minute)
		s.wantPublish("a")
	})
}

func TestSecurity(t *testing.T) {
	t.Run("users-text-is-escaped", func(t *testing.T) {
		s := groups(t)
		s.notify("")
		for _, id := range []mcid.Group{"", "x:a\r\nb", `x:"/><a`} {
			if _, err := s.Submit(s.now, Change[mcid.Group]{Remove: []mcid.Group{id}}); !errors.Is(err, mcid.ErrInvalid) {
				t.Errorf("%q: got %v", id, err)
			}
		}
		s.change("+a&b")
		s.wantPublish("a&b")
	})
}
