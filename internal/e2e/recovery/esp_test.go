//go:build interop && linux

package recovery

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest/guest"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/internal/e2e/unit"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

// core is the network's IPsec where it shares a kernel with the devices. A kernel holds an
// association once, so the devices add those, and the network only its policies that require them.
type core struct {
	mu   sync.Mutex
	sets []ims.Association
}

type policies []*netlink.XfrmPolicy

func (c *core) Install(_ context.Context, set []ims.Association) (io.Closer, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	host := func(a netip.AddrPort) *net.IPNet { return netlink.NewIPNet(a.Addr().AsSlice()) }
	var added policies
	for _, sa := range set {
		p := &netlink.XfrmPolicy{
			Src: host(sa.Source), SrcPort: int(sa.Source.Port()), Dst: host(sa.Destination), DstPort: int(sa.Destination.Port()), Dir: netlink.XFRM_DIR_OUT,
			Tmpls: []netlink.XfrmPolicyTmpl{{
				Src: host(sa.Source).IP, Dst: host(sa.Destination).IP, Proto: netlink.XFRM_PROTO_ESP, Mode: netlink.XFRM_MODE_TRANSPORT,
			}},
		}
		if sa.Inbound {
			p.Dir = netlink.XFRM_DIR_IN
		}
		if err := netlink.XfrmPolicyAdd(p); err != nil {
			return nil, err
		}
		// The slices are copied because the registrar may erase its keys.
		sa.Inbound, sa.IntegrityKey, sa.EncryptionKey = !sa.Inbound, slices.Clone(sa.IntegrityKey), slices.Clone(sa.EncryptionKey)
		added, c.sets = append(added, p), append(c.sets, sa)
	}
	return added, nil
}

func (all policies) Close() (err error) {
	for _, p := range all {
		err = errors.Join(err, netlink.XfrmPolicyDel(p))
	}
	return err
}

// device installs in the kernel only what the network has agreed to, keys included.
type device struct{ network *core }

func (d device) Install(ctx context.Context, set []ims.Association) (io.Closer, error) {
	d.network.mu.Lock()
	defer d.network.mu.Unlock()
	for _, sa := range set {
		if !slices.ContainsFunc(d.network.sets, func(theirs ims.Association) bool { return reflect.DeepEqual(sa, theirs) }) {
			return nil, fmt.Errorf("the network does not have %+v", sa)
		}
	}
	return ims.Kernel().Install(ctx, set)
}

func TestCallOverESP(t *testing.T) {
	if !guest.Enter(t) {
		return
	}
	network := new(core)
	o := unit.Options()
	o.AKA, o.SecAgree, o.IPsec = true, true, network
	n := rig.NewNetwork(t, o)
	start := func(user mcptt.UserID, transport mcptt.Transport) *rig.Radio {
		cfg := n.Config(user)
		cfg.SIP.Proxies, cfg.SIP.IPsec = []mcptt.Proxy{n.Proxy(transport)}, device{network}
		return rig.Start(t, cfg, rig.Fire)
	}
	engine, dispatch := start(rig.Engine1, mcptt.TransportUDP), start(rig.Dispatch, mcptt.TransportTCP)
	before := carried(t)

	transcript := n.Record()
	call, err := engine.CallGroup(rig.Context(t), rig.Fire, mcptt.CallOptions{})
	rig.Check(t, err)
	dispatch.AwaitCall(mcptt.CallActive)
	speech := rig.Speech(1, 10)
	rig.Say(t, call, speech)
	dispatch.Hears(rig.Engine1, speech)
	rig.Check(t, call.Hangup(rig.Context(t)))
	dispatch.AwaitCall(mcptt.CallEnded)
	signalling := uint64(0)
	for _, m := range transcript.Messages() {
		signalling += uint64(len(m.Wire))
	}
	if after := carried(t); signalling == 0 || after-before < signalling {
		t.Errorf("the call had %d bytes of SIP, and ESP carried %d", signalling, after-before)
	}
	stats, err := os.ReadFile("/proc/net/xfrm_stat")
	rig.Check(t, err)
	for line := range strings.Lines(string(stats)) {
		if f := strings.Fields(line); (f[0] == "XfrmInStateProtoError" || f[0] == "XfrmInTmplMismatch") && f[1] != "0" {
			t.Errorf("packets failed their checks: %s", line)
		}
	}

	engine.Close()
	dispatch.Close()
	if left, err := netlink.XfrmStateList(0); err != nil || len(left) > 0 {
		t.Errorf("%d associations are left (%v)", len(left), err)
	}
}

// carried returns the bytes that the two devices' associations have protected.
// Each counts a packet twice, since one kernel both seals and opens it.
func carried(t *testing.T) (bytes uint64) {
	t.Helper()
	states, err := netlink.XfrmStateList(0)
	if err != nil || len(states) != 8 {
		t.Fatalf("the kernel has %d associations, want 8 (%v)", len(states), err)
	}
	for _, s := range states {
		t.Logf("ESP %d > %d, SPI %d: %d packets, %d bytes", s.Selector.SrcPort, s.Selector.DstPort, s.Spi, s.Statistics.Packets, s.Statistics.Bytes)
		bytes += s.Statistics.Bytes / 2
	}
	return bytes
}
