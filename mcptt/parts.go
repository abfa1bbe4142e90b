package mcptt

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"time"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/internal/body/location"
	"github.com/mcpttgo/mcptt-go/internal/call"
	"github.com/mcpttgo/mcptt-go/internal/client/affiliations"
	"github.com/mcpttgo/mcptt-go/internal/client/alert"
	"github.com/mcpttgo/mcptt-go/internal/client/callback"
	"github.com/mcpttgo/mcptt-go/internal/client/documents"
	"github.com/mcpttgo/mcptt-go/internal/client/emergency"
	"github.com/mcpttgo/mcptt-go/internal/client/identitykeys"
	"github.com/mcpttgo/mcptt-go/internal/client/reporting"
	"github.com/mcpttgo/mcptt-go/internal/client/watch"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/media/stream"
	"github.com/mcpttgo/mcptt-go/internal/store"
	"github.com/mcpttgo/mcptt-go/internal/xcap"
	"github.com/mcpttgo/mcptt-go/kms"
)

// parts are what a client has once its user is known. They last from one link to the next.
type parts struct {
	user      UserID
	id        ClientID
	device    string
	tokens    oauth2.TokenSource
	records   store.Records
	initial   *cm.InitialConfig
	addresses Addresses
	web       *http.Client // for the key, configuration and group servers

	keys         *identitykeys.Keeper // nil with Insecure.NoKeys
	directory    *documents.Directory
	management   *gm.Client
	feeds        *watch.Set
	affiliations *affiliations.List[GroupID]
	aliases      *affiliations.List[AliasID]
	others       *affiliations.Others
	emergency    *emergency.States
	locator      *reporting.Locator
	alerts       *alert.Service
	callBacks    *callback.Service
	calls        *call.Manager
}

// assemble makes the parts and wires them to each other and to the handlers.
func (c *Client) assemble(p *parts) error {
	if err := c.assembleDocuments(p); err != nil {
		return err
	}
	h := c.cfg.Handlers
	p.emergency = &emergency.States{Self: p.user, OnLevel: func(t emergency.Target, level emergency.Level, by UserID) {
		post(c, h.OnEmergency, EmergencyEvent{Group: t.Group, Peer: t.User, Level: Level(level), By: by})
	}}
	p.locator = &reporting.Locator{InEmergency: p.emergency.User, OnError: c.reporter(StepLocation)}
	p.alerts = &alert.Service{
		Client: p.id, States: p.emergency, Directory: p.directory, Locator: p.locator, OnAlert: c.alerted, OnUnconfirmed: c.unconfirmed,
	}
	p.callBacks = &callback.Service{OnError: c.reporter(StepCallBack), OnRequest: func(r callback.Request, cancelled bool) {
		post(c, h.OnCallBack, CallBackEvent{callBackRequest(r), cancelled})
	}}
	p.feeds = watch.NewSet(c.reporter(StepWatch))
	p.others = &affiliations.Others{Feeds: p.feeds}
	p.affiliations = affiliations.Groups(p.feeds, p.user, p.id, c.habits, func(e affiliation.Entry[GroupID]) {
		post(c, h.OnAffiliation, AffiliationEvent{e.ID, e.Status})
	})
	p.alerts.OnRaise = p.affiliations.Admit
	p.aliases = affiliations.Aliases(p.feeds, p.user, p.id, func(e affiliation.Entry[AliasID]) {
		switch post(c, h.OnAlias, AliasEvent{e.ID, e.Status}); e.Status {
		case affiliation.Activated:
			p.locator.AliasEvent(location.AliasActivated, e.ID)
		case affiliation.None:
			p.locator.AliasEvent(location.AliasDeactivated, e.ID)
		}
	})
	p.calls = call.NewManager(c.callConfig(p))
	return nil
}

func (c *Client) assembleDocuments(p *parts) error {
	a, web := p.addresses, p.web
	if !c.cfg.Insecure.NoKeys {
		server, err := kms.NewClient(kms.Config{
			URL: a.KMS, KMS: c.cfg.KMS.URI, User: p.user, Tokens: p.tokens, HTTPClient: web,
			Keys: c.cfg.KMS.Keys, OnNewKeys: c.cfg.KMS.OnNewKeys, AllowUnsigned: c.cfg.Insecure.AllowUnsignedKMS,
		})
		if err != nil {
			return fmt.Errorf("Addresses.KMS: %w", err)
		}
		p.keys = identitykeys.New(server, a.KMS, p.user)
	}
	cms, err := xcap.NewClient(a.CMSRoot, web, p.tokens)
	if err != nil {
		return fmt.Errorf("Addresses.CMSRoot: %w", err)
	}
	gms, err := xcap.NewClient(a.GMSRoot, web, p.tokens)
	if err != nil {
		return fmt.Errorf("Addresses.GMSRoot: %w", err)
	}
	p.directory = documents.New(documents.Config{
		User: p.user, Device: p.device, Records: p.records, Profile: c.cfg.Profile, Retry: c.cfg.Retry.policy(), Habits: c.habits,
		CMS: documents.Server{XCAP: cms, Proxy: a.CMS}, GMS: documents.Server{XCAP: gms, Proxy: a.GMS},
		// Not a.GMS, which may be the MCPTT server: that must not be able to hand out a group key unless the operator names it as the GMS.
		Keys: p.keys, Signers: gm.Signers(a.GMSRoot, c.cfg.Addresses.GMS, p.initial.GMSSubscriptionURI, p.initial.GMS),
		Affiliations: func() []GroupID { return p.affiliations.Active() },
		OnConfiguration: func() {
			p.affiliations.SetMemberships(p.memberships(), p.implicitGroups())
			c.reconfigured(p)
		},
		OnGroup: func(id GroupID, doc *gm.Group) {
			post(c, c.cfg.Handlers.OnGroup, GroupEvent{id, doc})
			p.calls.GroupChanged(id)
		},
		OnError: c.reporter(StepConfiguration),
	})
	p.management, err = gm.NewClient(gm.Config{Root: a.GMSRoot, HTTPClient: web, Tokens: p.tokens, CreationXUI: p.initial.GroupCreationXUI})
	return err
}

func (c *Client) callConfig(p *parts) call.Config {
	timers := p.initial.FloorTimers
	cfg := call.Config{
		User: p.user, Client: p.id, Directory: p.directory, Keys: p.keys, Emergency: p.emergency, Alerts: p.alerts, Locator: p.locator,
		Habits: c.habits, SessionURI: p.addresses.Sessions, BareIndicators: c.cfg.Compatibility.BareIndicators,
		Network: c.cfg.network, Resolver: cmp.Or(c.cfg.SIP.Resolver, c.cfg.network.Resolver()),
		Media: call.Media{
			OctetAligned: c.cfg.Media.OctetAligned, FramesPerPacket: c.cfg.Media.FramesPerPacket,
			ShortMKI: c.cfg.Compatibility.ShortMKI, OmitROC: c.cfg.Insecure.OmitRolloverCounter,
			ICE: media.ICEConfig{RelayOnly: c.cfg.Media.RelayOnly},
		},
		Floor: floor.Config{User: p.user, Timers: floor.Timers{
			Release: timers.Release, Request: timers.Request, EndOfMedia: timers.EndOfMedia,
			QueuePosition: timers.QueuePosition, UserAction: timers.UserAction,
			ReleaseTries: floorTries(timers.Release), RequestTries: floorTries(timers.Request),
		}},
		AllowClearSpeech: c.cfg.Insecure.AllowClearSpeech,
		ManualAnswer:     func() bool { return c.AnswerMode() == AnswerManual },
		TakesCalls:       func() bool { return c.AnswerMode() != AnswerNever },
		Reaffiliate:      p.affiliations.Restate,
		Observe:          c.observe,
		OnRefused:        func(err error) { c.report(StepCall, fmt.Errorf("an incoming call was refused: %w", err)) },
	}
	for _, s := range c.cfg.Media.ICEServers {
		cfg.Media.ICE.Servers = append(cfg.Media.ICE.Servers, media.ICEServer{URL: s.URL, Username: s.Username, Password: string(s.Password)})
	}
	if c.cfg.Handlers.OnTrace != nil {
		cfg.OnTrace = func(t stream.Trace) {
			text := fmt.Sprint(t.Packet)
			if t.Err != nil {
				text = "failed: " + t.Err.Error()
			}
			c.trace(ProtocolFloor, t.Sent, t.Peer.String(), text)
		}
	}
	return cfg
}

// floorTries returns how often a floor message is sent at an interval. At 10% loss each way, the standard's
// three tries fail one press in 150 and six fail one in 20,000. All fit in its six seconds (TS 24.380 11.1.1).
func floorTries(interval time.Duration) int {
	const limit, least, most = 6 * time.Second, 3, 6
	if interval <= 0 { // the default, 500 ms
		return most
	}
	return int(max(least, min(most, limit/interval)))
}

// close ends what is left when there is no link. ended is the client's context.
func (p *parts) close(ended context.Context) {
	p.calls.Leave(ended)
	p.alerts.Close()
	p.affiliations.Close(ErrClosed)
	p.aliases.Close(ErrClosed)
	p.feeds.Close(ErrClosed)
	p.locator.Use(nil)
	p.directory.Close()
}
