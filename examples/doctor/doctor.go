package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"github.com/mcpttgo/mcptt-go/examples/internal/configfile"
	"github.com/mcpttgo/mcptt-go/examples/internal/program"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// patience bounds each step that the client does not bound itself.
const patience = 15 * time.Second

// doctor is one examination.
type doctor struct {
	path    string
	group   mcptt.GroupID // the one to call, if any
	verbose bool
	secrets configfile.Secrets
	lookUp  func(ctx context.Context, host string) ([]string, error)

	report *report
	cfg    mcptt.Config
}

// examine takes the steps until one fails.
func (d *doctor) examine(ctx context.Context, out io.Writer) error {
	d.report = newReport(out)
	err := d.takeSteps(ctx)
	if err == nil {
		d.report.conclude()
		return nil
	}
	failure, ok := errors.AsType[*stepError](err)
	if !ok {
		return err
	}
	if ctx.Err() != nil {
		return fmt.Errorf("interrupted at the step %q", failure.step)
	}
	d.report.fail(failure.step, failure.cause, advise(failure, d.cfg))
	return fmt.Errorf("the step %q has failed", failure.step)
}

// stepError is the failure of a step.
type stepError struct {
	step  step
	cause error
}

func (e *stepError) Error() string { return fmt.Sprintf("%s: %v", e.step, e.cause) }
func (e *stepError) Unwrap() error { return e.cause }

func (d *doctor) takeSteps(ctx context.Context) (err error) {
	if d.cfg, err = configfile.Inspect(d.path, d.secrets, slog.New(d.report)); err != nil {
		return &stepError{stepFile, err}
	}
	d.becomeAnotherClient()
	d.report.pass(stepFile, d.path)
	servers, err := d.findServers(ctx)
	if err != nil {
		return &stepError{stepAddresses, err}
	}
	if err := d.shakeHands(ctx, servers); err != nil {
		return &stepError{stepTLS, err}
	}
	client, err := mcptt.New(d.cfg)
	if err != nil {
		return &stepError{stepFile, err}
	}
	defer func() {
		client.Close()
		<-client.Done()
	}()
	if err := client.Start(ctx); err != nil {
		return d.locate(err)
	}
	d.checkDocuments(client)
	if err := d.checkGroups(ctx, client); err != nil {
		return &stepError{stepGroups, err}
	}
	if d.group == "" {
		return nil
	}
	if err := d.call(ctx, client); err != nil {
		return &stepError{stepCall, err}
	}
	return nil
}

// becomeAnotherClient changes the radio's configuration so that the radio can go on working.
func (d *doctor) becomeAnotherClient() {
	cfg := &d.cfg
	// The operator's documents are provisioned for the radio's device, but its registration must not be replaced.
	cfg.DeviceID = cmp.Or(cfg.DeviceID, string(cfg.ClientID))
	cfg.ClientID = mcid.NewClient()
	cfg.SIP.Instance = string(cfg.ClientID)
	cfg.AnswerMode = mcptt.AnswerNever
	cfg.Retry.AtStart = false
	if port := cfg.SIP.LocalPort; port != 0 && !portIsFree(cfg.SIP.LocalIP, port) {
		d.report.note(fmt.Sprintf("sip.local_port is %d, which is in use, so another port is taken; stop the radio to try that one", port))
		cfg.SIP.LocalPort = 0
	}
	cfg.Logger = slog.New(d.report)
	if d.verbose {
		cfg.Handlers.OnTrace = d.report.trace
	}
}

func portIsFree(ip netip.Addr, port uint16) bool {
	address := fmt.Sprintf(":%d", port)
	if ip.IsValid() {
		address = netip.AddrPortFrom(ip, port).String()
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return false
	}
	defer listener.Close()
	socket, err := net.ListenPacket("udp", address)
	if err != nil {
		return false
	}
	return socket.Close() == nil
}

// locate gives a failure of starting to the step that the client names.
func (d *doctor) locate(err error) error {
	failure, ok := errors.AsType[*mcptt.Error](err)
	if !ok {
		return &stepError{d.report.firstOpen(), err}
	}
	if at, known := clientSteps[failure.Step]; known {
		return &stepError{at, err}
	}
	if failure.Step == mcptt.StepSettings {
		return &stepError{stepAuthorisation, err}
	}
	return &stepError{d.report.firstOpen(), err}
}

// checkDocuments warns of those that the client does without.
func (d *doctor) checkDocuments(client *mcptt.Client) {
	if profile, chosen := client.Profile(), d.cfg.Profile; profile != nil && chosen != nil && profile.Index != *chosen {
		d.report.note(fmt.Sprintf("profile is %d, but the user has no enabled profile with that index, so profile %d is used", *chosen, profile.Index))
	}
	if client.ServiceConfig() == nil {
		d.report.note("the configuration server gives no service configuration, so the defaults apply")
	}
}

var errNoDocument = errors.New("the user profile lists it, but the group server does not give its document")

// checkGroups fails if any of the user's talk groups could not be heard.
func (d *doctor) checkGroups(ctx context.Context, client *mcptt.Client) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	groups := program.TalkGroups(client)
	var faults []error
	encrypted := 0
	for _, g := range groups {
		if err := client.CheckGroup(ctx, g.ID); err != nil {
			faults = append(faults, fmt.Errorf("%s: %w", g.ID, err))
		} else if !g.MediaProtectionOff && !d.cfg.Insecure.NoKeys {
			encrypted++
		}
	}
	total := len(groups)
	if profile := client.Profile(); profile != nil {
		for _, listed := range profile.Groups {
			if client.Group(listed.ID) == nil {
				faults = append(faults, fmt.Errorf("%s: %w", listed.ID, errNoDocument))
				total++
			}
		}
	}
	switch {
	case len(faults) > 0:
		const shown = 5
		return fmt.Errorf("%d of %d talk groups cannot be heard:\n%w", len(faults), total, errors.Join(faults[:min(shown, len(faults))]...))
	case len(groups) == 0:
		d.report.pass(stepGroups, "the user has no talk group, and can make only private calls")
	default:
		d.report.pass(stepGroups, fmt.Sprintf("talk groups: %d with a key, %d in clear", encrypted, len(groups)-encrypted))
	}
	return nil
}

// call makes an ordinary call, and shows that floor control answers.
func (d *doctor) call(ctx context.Context, client *mcptt.Client) error {
	ctx, cancel := context.WithTimeout(ctx, 2*patience)
	defer cancel()
	err := client.Affiliate(ctx, d.group)
	if err != nil && client.Group(d.group) == nil {
		return fmt.Errorf("%w; -call names none of the user's talk groups, which are %v", err, talkGroupIDs(client))
	}
	if err != nil {
		return err
	}
	call, err := client.CallGroup(ctx, d.group, mcptt.CallOptions{})
	if err != nil {
		return err
	}
	floor, err := tryFloor(ctx, client, call)
	if err != nil {
		return err
	}
	speech := "in clear"
	if call.Info().Encrypted {
		speech = "encrypted"
	}
	if err := call.Hangup(ctx); err != nil {
		return err
	}
	d.report.pass(stepCall, fmt.Sprintf("%s, %s; %s", d.group, speech, floor))
	return nil
}

func talkGroupIDs(client *mcptt.Client) (ids []mcptt.GroupID) {
	for _, g := range program.TalkGroups(client) {
		ids = append(ids, g.ID)
	}
	return ids
}

// tryFloor asks for the floor and gives it back. A denial shows as well as a grant that floor control works.
func tryFloor(ctx context.Context, client *mcptt.Client, call *mcptt.Call) (outcome string, err error) {
	if g := client.Group(call.Group()); g != nil && g.AudioCutIn {
		return "the floor was not asked for, since on this group that would cut a talker off", nil
	}
	talk, err := call.Talk(ctx, mcptt.TalkOptions{NoQueue: true})
	if denied, ok := errors.AsType[*mcptt.DeniedError](err); ok {
		return "floor control answers: " + denied.Error(), nil
	}
	if err != nil {
		return "", err
	}
	return "the floor was granted", talk.Close()
}
