package builtin

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// speech holds the lines, spoken by espeak-ng and encoded at 12.65 kbit/s with DTX.
//
//go:embed speech/*.amr
var speech embed.FS

// line is one turn of the story.
type line struct {
	radio mcptt.UserID
	group mcptt.GroupID
	file  string
	// mayday raises an emergency and an alert first, and safe ends them afterwards.
	mayday, safe bool
}

var story = []line{
	{radio: Engine1, group: Fire, file: "on-scene"},
	{radio: Patrol7, group: Police, file: "road-closed"},
	{radio: Ladder3, group: Fire, file: "to-the-roof"},
	{radio: Medic2, group: Ambulance, file: "one-patient"},
	{radio: Hospital, group: Ambulance, file: "standing-by"},
	{radio: Patrol9, group: Police, file: "diverting"},
	{radio: Engine1, group: Tactical, file: "staging"},
	{radio: Ladder3, group: Fire, file: "mayday", mayday: true},
	{radio: Engine1, group: Fire, file: "crew-coming"},
	{radio: Medic2, group: Tactical, file: "at-the-door"},
	{radio: Ladder3, group: Fire, file: "all-out", safe: true},
}

// Play has the radios act out a house fire, over and over, with a pause before each line.
// It returns nil when ctx has ended and they have signed off.
func Play(ctx context.Context, network *mcptttest.Network, pause time.Duration, logger *slog.Logger) error {
	radios := map[mcptt.UserID]*mcptt.Client{}
	for _, l := range story {
		radio := radios[l.radio]
		var err error
		if radio == nil {
			if radio, err = mcptt.New(network.Config(l.radio)); err != nil {
				return err
			}
			defer radio.Close()
			radios[l.radio] = radio
			err = radio.Start(ctx)
		}
		if err == nil {
			err = radio.Affiliate(ctx, l.group)
		}
		if ctx.Err() != nil {
			return nil
		} else if err != nil {
			return fmt.Errorf("the simulated radio %s: %w", l.radio, err)
		}
	}
	for i := 0; ; i++ {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(pause):
		}
		// The story goes on whatever its audience does, such as taking the floor or regrouping.
		l := story[i%len(story)]
		if err := l.act(ctx, radios[l.radio]); err != nil && ctx.Err() == nil {
			logger.Debug("a simulated radio missed its line", "radio", l.radio, "error", err)
		}
	}
}

func (l line) act(ctx context.Context, radio *mcptt.Client) error {
	file, err := speech.Open("speech/" + l.file + ".amr")
	if err != nil {
		return err
	}
	defer file.Close()
	frames, err := audio.NewReader(file)
	if err != nil {
		return err
	}
	var options mcptt.CallOptions
	if l.mayday {
		options.Level, options.Alert = mcptt.LevelEmergency, true
		place := mcptt.Point{Latitude: 51.4779, Longitude: -0.0015, HorizontalAccuracy: 10}
		if err := radio.SetLocation(mcptt.Location{Point: &place, Time: time.Now()}); err != nil {
			return err
		}
	}
	if l.safe {
		defer radio.ClearEmergency()
	}
	call, err := radio.CallGroup(ctx, l.group, options)
	if err != nil {
		return err
	}
	err = call.Say(ctx, frames, mcptt.TalkOptions{})
	if l.safe && call.Level() == mcptt.LevelEmergency {
		err = errors.Join(err, call.Lower(ctx, mcptt.LowerOptions{Alert: radio.Alerting(l.group)}))
	}
	return err
}
