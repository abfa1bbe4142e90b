package dialects

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// logbook is a log that keeps only the habits that clients have met.
type logbook struct {
	mu     sync.Mutex
	habits []mcptttest.Habit
}

func (*logbook) Enabled(context.Context, slog.Level) bool { return true }
func (l *logbook) WithAttrs([]slog.Attr) slog.Handler     { return l }
func (l *logbook) WithGroup(string) slog.Handler          { return l }

func (l *logbook) Handle(_ context.Context, record slog.Record) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for attr := range record.Attrs {
		if attr.Key == "habit" {
			l.habits = append(l.habits, mcptttest.Habit(attr.Value.String()))
		}
	}
	return nil
}

func (l *logbook) all() []mcptttest.Habit {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Compact(slices.Sorted(slices.Values(l.habits)))
}

func TestDialects(t *testing.T) {
	dialects := map[string]mcptttest.Dialect{"standard": nil, "seen": mcptttest.SeenDialect()}
	for _, h := range mcptttest.Habits() {
		dialects[string(h)] = mcptttest.Dialect{h}
	}
	for name, dialect := range dialects {
		run := rig.Run
		if name == "seen" {
			run = rig.RunBothWays
		}
		for _, transport := range []mcptt.Transport{mcptt.TransportUDP, mcptt.TransportTCP} {
			run(t, name+"/"+string(transport), func(t *testing.T) { work(t, dialect, transport) })
		}
	}
}

// work does every job on a network with a dialect.
func work(t *testing.T, dialect mcptttest.Dialect, transport mcptt.Transport) {
	// A server can renumber only speech that is not authenticated.
	renumbers := slices.Contains(dialect, mcptttest.HabitSequenceRestart)
	s := &shift{met: new(logbook), encrypted: !renumbers && !slices.Contains(dialect, mcptttest.HabitNoProtection)}
	s.Scene = rig.Stage(t, func(o *mcptttest.Options) {
		o.Dialect, o.Transport = dialect, transport
		o.ConfidentialityOff, o.IntegrityOff = renumbers, renumbers
		for i := range o.Groups {
			o.Groups[i].MediaProtectionOff = renumbers
		}
	})
	for _, job := range jobs {
		t.Log("job:", job.name)
		job.do(s)
	}
	met := s.met.all()
	for _, h := range dialect {
		if slices.Contains(noticed, h) && !slices.Contains(met, h) {
			t.Errorf("no client has met the habit %s", h)
		}
	}
	for _, h := range met {
		// A connection of the server's own is one that it has dialled.
		dials := slices.Contains(dialect, mcptttest.HabitShortConnections) || slices.Contains(dialect, mcptttest.HabitPort5060)
		implied := h == mcptttest.HabitDialsContact && dials
		if !implied && !slices.Contains(dialect, h) {
			t.Errorf("a client has met the habit %s, which the network lacks", h)
		}
	}
}

// noticed are the habits that a client must have logged by the end of its jobs. That also shows that the network had them.
// The others need an option, or change nothing that a client would notice. Each has a test of its own.
var noticed = []mcptttest.Habit{
	mcptttest.HabitNAT, mcptttest.HabitDomainOnly, mcptttest.HabitListsMemberships, mcptttest.HabitSilentFetch,
	mcptttest.HabitTokenInSettings, mcptttest.HabitNoServerURI, mcptttest.HabitFalseHTTPProxy, mcptttest.HabitCSKAsXMLKey,
	mcptttest.HabitExampleURIs, mcptttest.HabitBase64CSK, mcptttest.HabitRequiresReplaces, mcptttest.HabitNoRTPMap,
	mcptttest.HabitBareReinvite, mcptttest.HabitLooseSDP, mcptttest.HabitModeSet, mcptttest.HabitAVPLabel,
}
