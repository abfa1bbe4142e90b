package call

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// lookupPatience is how long a call waits for the address of a host name in SDP.
const lookupPatience = 4 * time.Second

// sdpReader completes the descriptions of one leg's peer, and notes their habits.
type sdpReader struct {
	resolver *net.Resolver // nil is the system's
	habits   *habit.Memory
	local    netip.Addr

	// known has the addresses of the names in the last description. They are not looked up
	// again: a refresh must neither fail with the name server nor move to another of a name's addresses.
	mu    sync.Mutex
	known map[string]netip.Addr
}

// read resolves the host names in d. protected says that the call's speech is encrypted.
func (r *sdpReader) read(ctx context.Context, d *mcsdp.Description, protected bool) error {
	ctx, cancel := context.WithTimeout(ctx, lookupPatience)
	defer cancel()
	r.mu.Lock()
	before := r.known
	r.mu.Unlock()
	endpoints := []*mcsdp.Endpoint{&d.Speech.Endpoint}
	if d.Control != nil {
		endpoints = append(endpoints, &d.Control.Endpoint)
	}
	known := map[string]netip.Addr{}
	for _, e := range endpoints {
		if e.Host == "" {
			continue
		}
		addr := known[e.Host]
		if !addr.IsValid() {
			addr = before[e.Host]
		}
		if !addr.IsValid() {
			var err error
			if addr, err = r.lookUp(ctx, e.Host); err != nil {
				return fmt.Errorf("%w: the host name %q in c= has no address that can be reached from %v: %w", mcsdp.ErrUnusable, e.Host, r.local, err)
			}
		}
		known[e.Host], e.Addr = addr, netip.AddrPortFrom(addr, e.Addr.Port())
	}
	r.mu.Lock()
	r.known = known
	r.mu.Unlock()
	r.noteHabits(d, protected)
	return nil
}

// lookUp returns an address of the family that the leg's sockets have.
func (r *sdpReader) lookUp(ctx context.Context, host string) (netip.Addr, error) {
	network, loopback := "ip6", netip.IPv6Loopback()
	if r.local.Unmap().Is4() {
		network, loopback = "ip4", netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	if strings.TrimSuffix(host, ".") == "localhost" { // which is no name server's to answer
		return loopback, nil
	}
	addrs, err := r.resolver.LookupNetIP(ctx, network, host)
	if err != nil {
		return netip.Addr{}, err
	}
	// An unspecified address would be taken for a stream on hold.
	i := slices.IndexFunc(addrs, func(a netip.Addr) bool { return !a.Unmap().IsUnspecified() })
	if i < 0 {
		return netip.Addr{}, fmt.Errorf("the name server gave %v", addrs)
	}
	return addrs[i].Unmap(), nil
}

func (r *sdpReader) noteHabits(d *mcsdp.Description, protected bool) {
	format := d.Speech.Formats[0]
	if format.NoRTPMap {
		r.habits.Met(habit.NoRTPMap, "the server's SDP names no codec, so the client takes it to be AMR-WB")
	}
	if format.Modes != 0 {
		r.habits.Met(habit.ModeSet, fmt.Sprintf("the server allows speech only at %v, so the client refuses frames of other modes", format.Modes))
	}
	if d.Loose || d.Speech.Host != "" {
		r.habits.Met(habit.LooseSDP, "the server's SDP is out of order, lacks lines or gives a host name, and the client reads what is meant")
	}
	if protected && !d.Speech.Secure {
		r.habits.Met(habit.AVPLabel, "the server labels protected speech RTP/AVP, and the client encrypts it all the same")
	}
}
