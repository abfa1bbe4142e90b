package recovery

import (
	"bytes"
	"context"
	"errors"
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/internal/e2e/unit"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// platform installs nothing, and counts the sets of associations.
type platform struct{ installed, open atomic.Int32 }

func (p *platform) Install(context.Context, []ims.Association) (io.Closer, error) {
	p.installed.Add(1)
	p.open.Add(1)
	return p, nil
}

func (p *platform) Close() error {
	p.open.Add(-1)
	return nil
}

func TestIMS(t *testing.T) {
	t.Parallel()
	o := unit.Options()
	o.AKA, o.SecAgree = true, true
	for _, transport := range []mcptt.Transport{mcptt.TransportUDP, mcptt.TransportTCP} {
		rig.Run(t, string(transport), func(t *testing.T) {
			n := rig.NewNetwork(t, o)
			listener := unit.Join(t, n, rig.Start(t, unit.Unwatchful(n, rig.Dispatch)), rig.Chat)
			peer, ipsec := n.Peer(t), new(platform)
			cfg := unit.Unwatchful(n, rig.Engine1)
			cfg.SIP.Proxies, cfg.SIP.IPsec = []mcptt.Proxy{n.Proxy(transport)}, ipsec
			u := unit.Join(t, n, rig.Start(t, cfg), rig.Chat)
			if first := peer.Expect(unit.SIP("REGISTER", "Security-Client: ipsec-3gpp")); first.Response().Status != 401 {
				t.Fatal("the first REGISTER was not challenged")
			}
			peer.Expect(unit.SIP("REGISTER", "AKAv1-MD5", "Security-Verify: ipsec-3gpp"))
			peer.Expect(unit.SIP("INVITE", "Security-Verify: ipsec-3gpp", "P-Access-Network-Info: 3GPP-E-UTRAN-FDD"))
			u.Reaches(listener)

			// A new authentication brings new associations, and the call goes on over them.
			peer.Skip()
			n.Reauthenticate(rig.Engine1, time.Second)
			for peer.Expect(unit.SIP("REGISTER")).Response().Status != 200 {
				continue
			}
			rig.Check(t, u.SetAnswerMode(rig.Context(t), mcptt.AnswerManual))
			listener.Reaches(u)
			if unit.StayedReady(t, u.Radio); ipsec.installed.Load() != 2 {
				t.Errorf("%d sets of associations were installed, want 2", ipsec.installed.Load())
			}

			n.Deregister(rig.Engine1, true)
			if err := u.AwaitState(mcptt.StateRecovering).Err; !strings.Contains(err.Error(), "deactivated") {
				t.Errorf("the fault is %v", err)
			}
			u.Reaches(listener)

			peer.Skip()
			registers := len(peer.Find(unit.SIP("REGISTER")))
			n.Deregister(rig.Engine1, false)
			if err := unit.Stopped(t, u.Radio); !strings.Contains(err.Error(), "registration has ended: terminated by the network: rejected") {
				t.Errorf("the reason is %v", err)
			}
			if len(peer.Find(unit.SIP("REGISTER"))) != registers || ipsec.open.Load() != 0 {
				t.Errorf("the client registered again, or left %d sets of associations", ipsec.open.Load())
			}
		})
	}

	rig.Run(t, "wrong SIM key", func(t *testing.T) {
		n := rig.NewNetwork(t, o)
		cfg := unit.Unwatchful(n, rig.Medic2)
		cfg.Retry.AtStart = true
		var err error
		cfg.SIP.SIM, err = ims.NewSoftSIM(ims.SoftSIMConfig{K: bytes.Repeat([]byte{1}, 16), OPc: bytes.Repeat([]byte{2}, 16)})
		rig.Check(t, err)
		ctx, transcript := rig.Context(t), n.Record()
		defer transcript.Stop()
		err = rig.New(t, cfg).Start(ctx)
		rig.Is(t, err, ims.ErrNetworkAuthentication)
		if e, _ := errors.AsType[*mcptt.Error](err); e.Step != mcptt.StepRegistration || ctx.Err() != nil {
			t.Errorf("got %v, want a failed registration that is not tried for ever", err)
		}
		if sent := transcript.Find(mcptttest.SIP("PUBLISH").Of(rig.Medic2)); len(sent) > 0 {
			t.Error("the token went to a network that had not proved itself")
		}
	})

	rig.Run(t, "resynchronisation", func(t *testing.T) {
		n := rig.NewNetwork(t, o)
		cfg := unit.Unwatchful(n, rig.Medic2)
		sim := &staleSIM{SIM: cfg.SIP.SIM}
		cfg.SIP.SIM = sim
		peer := n.Peer(t)
		rig.Start(t, cfg)
		if got := peer.Expect(mcptttest.SIP("REGISTER", "auts=")).Response().Status; got != 401 || sim.challenges.Load() != 2 {
			t.Errorf("AUTS was answered with %d, and the SIM had %d challenges", got, sim.challenges.Load())
		}
	})
}

// staleSIM has seen the network's first challenge before, so the card behind it finds that out of date.
type staleSIM struct {
	ims.SIM
	challenges atomic.Int32
}

func (s *staleSIM) Authenticate(ctx context.Context, c ims.Challenge) (ims.Answer, error) {
	if s.challenges.Add(1) == 1 {
		if _, err := s.SIM.Authenticate(ctx, c); err != nil {
			return ims.Answer{}, err
		}
	}
	return s.SIM.Authenticate(ctx, c)
}

func TestDevicesWithASIMRecover(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]func(*mcptttest.Network){
		"connections dropped": func(n *mcptttest.Network) { n.ExpireTokens(); n.DropConnections() },
		"restart":             (*mcptttest.Network).Restart,
		"deregistered":        func(n *mcptttest.Network) { n.Deregister(rig.Engine1, true); n.Deregister(rig.Medic2, true) },
	} {
		rig.Run(t, name, func(t *testing.T) {
			s := rig.StageWith(t, mcptttest.Options{Transport: mcptt.TransportTCP, AKA: true})
			soon := func(c *mcptt.Config) { c.Retry.MinDelay = 10 * time.Millisecond }
			a, b := s.Radio(rig.Engine1, soon), s.Radio(rig.Medic2, soon)
			fault(s.Network)
			for _, r := range []*rig.Radio{a, b} {
				r.AwaitState(mcptt.StateRecovering)
				r.AwaitState(mcptt.StateReady)
			}
			s.Impair(mcptttest.Impairment{Seed: 1, Uplink: mcptttest.Path{Duplication: 0.5}, Downlink: mcptttest.Path{Delay: time.Millisecond}})
			s.Speak(rig.Engine1, s.Gather(a, b)[0], b)
		})
	}
}
