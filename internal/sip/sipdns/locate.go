// Package sipdns finds the SIP proxies that an address stands for, by NAPTR and SRV records (RFC 3263).
//
// DNS is not trusted. It never lowers the configured transport, and has no say
// in the name that a proxy's certificate must bear.
package sipdns

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport"
)

const (
	// lookupTimeout is how long each of the three rounds may take: NAPTR, SRV, addresses.
	lookupTimeout = 3 * time.Second
	// maxRecords is how many NAPTR records, and SRV records of each, are followed.
	maxRecords = 16
)

// Query describes a configured proxy.
type Query struct {
	// Address is a host with an optional port.
	Address string
	// Transport is the least that is acceptable, in the order UDP, TCP, TLS. Another is chosen
	// only if the domain has no records for this one. If it is empty, the domain's preference decides.
	Transport sipua.Transport
	// NoTLS keeps DNS from raising the transport to TLS.
	NoTLS bool
	// LocalIP, if valid, limits the targets to its address family.
	LocalIP netip.Addr
	// Network is the system's if nil.
	Network transport.Network
	// Resolver is the network's if nil.
	Resolver *net.Resolver
	// T1 is SIP's estimate of a round trip. A longer one than usual lengthens the time-outs.
	T1 time.Duration
}

// Target is one place at which to try the proxy.
type Target struct {
	// Address is a host with an optional port.
	Address   string
	Transport sipua.Transport
	// ServerName is the configured host, for which a certificate must be valid.
	ServerName string
	// Service is the name of the SRV record that led here, if one did.
	Service string
}

// kind is a transport with its names in DNS (RFC 3263 4.1).
type kind struct {
	transport sipua.Transport
	naptr     string
	srv       string
	port      string
}

// kinds are in rising order.
var kinds = []kind{
	{sipua.UDP, "SIP+D2U", "_sip._udp.", "5060"},
	{sipua.TCP, "SIP+D2T", "_sip._tcp.", "5060"},
	{sipua.TLS, "SIPS+D2T", "_sips._tcp.", "5061"},
}

// service is a name that may have SRV records.
type service struct {
	name      string
	transport sipua.Transport
	records   func() []*net.SRV // waits for them
}

// Locate returns the targets in the order in which to try them. They all have
// one transport, so that failing over never leaves TLS.
//
// A host without SRV records is its own target. It is left to the dialler to look up, unless there is a Resolver.
func Locate(ctx context.Context, q Query) ([]Target, error) {
	own := kindOf(cmp.Or(q.Transport, sipua.UDP))
	host, port, err := net.SplitHostPort(q.Address)
	if err != nil {
		host, port = strings.Trim(q.Address, "[]"), ""
	}
	target := Target{Address: q.Address, Transport: kinds[own].transport, ServerName: host}
	if _, err := netip.ParseAddr(host); err == nil {
		return []Target{target}, nil
	}
	if port == "" && isDomain(host) {
		s, err := q.findService(ctx, strings.TrimSuffix(host, ".")+".", q.acceptable(own))
		if err != nil {
			return nil, err
		}
		if s != nil {
			target.Transport, target.Service = s.transport, strings.TrimSuffix(s.name, ".")
			return q.expand(ctx, target, s.records())
		}
	}
	if q.Resolver == nil {
		return []Target{target}, nil
	}
	number, err := strconv.ParseUint(cmp.Or(port, kinds[own].port), 10, 16)
	if err != nil {
		return nil, fmt.Errorf("the port %q is not a number below 65536", port)
	}
	return q.expand(ctx, target, []*net.SRV{{Target: host, Port: uint16(number)}})
}

func kindOf(t sipua.Transport) int {
	return slices.IndexFunc(kinds, func(k kind) bool { return k.transport == t })
}

// isDomain reports whether DNS can have records for a host: it is not a single label, nor reserved by RFC 6761.
func isDomain(host string) bool {
	labels := strings.Split(strings.ToLower(strings.TrimSuffix(host, ".")), ".")
	last := labels[len(labels)-1]
	return len(labels) > 1 && last != "localhost" && last != "invalid"
}

// acceptable returns the configured kind and those above it.
func (q Query) acceptable(own int) []kind {
	if q.NoTLS && q.Transport != sipua.TLS {
		return kinds[own:kindOf(sipua.TLS)]
	}
	return kinds[own:]
}

func (q Query) resolver() *net.Resolver {
	return cmp.Or(q.Resolver, transport.OrSystem(q.Network).Resolver())
}

func (q Query) bound(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(ctx, sipua.Stretch(lookupTimeout, q.T1))
}

// findService returns the best service that has SRV records, or nil. A look-up
// that fails counts as one that finds nothing, since some name servers answer only for addresses.
func (q Query) findService(ctx context.Context, domain string, acceptable []kind) (*service, error) {
	ctx, cancel := context.WithCancel(ctx)
	var wg sync.WaitGroup
	defer wg.Wait()
	defer cancel()
	ask := func(name string, k kind) *service {
		var found []*net.SRV
		answered := make(chan struct{})
		wg.Go(func() {
			defer close(answered)
			ctx, cancel := q.bound(ctx)
			defer cancel()
			// They come in the order of RFC 2782: by priority, and then drawn by weight.
			_, found, _ = q.resolver().LookupSRV(ctx, "", "", name)
		})
		records := func() []*net.SRV {
			<-answered
			return found
		}
		return &service{name, k.transport, records}
	}
	var denied error
	for _, s := range q.candidates(ctx, domain, acceptable, ask) {
		switch records := s.records(); {
		case len(records) == 1 && records[0].Target == ".":
			if s.transport == acceptable[0].transport {
				denied = fmt.Errorf(`the SRV record %s has the target ".": the domain offers no SIP over %s`, s.name, s.transport)
			}
		case len(records) > 0:
			return s, nil
		}
	}
	return nil, denied
}

// candidates returns the services that NAPTR records name, and then the usual ones.
// It asks for those first, so that a name server that is silent costs only one wait.
func (q Query) candidates(ctx context.Context, domain string, acceptable []kind, ask func(string, kind) *service) []*service {
	ctx, cancel := q.bound(ctx)
	defer cancel()
	var list, usual []*service
	for _, k := range acceptable {
		usual = append(usual, ask(k.srv+domain, k))
	}
	for _, record := range q.lookupNAPTR(ctx, nameServers(resolvConf), domain) {
		i := slices.IndexFunc(acceptable, func(k kind) bool { return strings.EqualFold(k.naptr, record.service) })
		switch {
		case i < 0 || !strings.EqualFold(record.flags, "s") || record.replacement == "." || len(list) == maxRecords:
		case record.replacement == usual[i].name:
			list = append(list, usual[i])
		default:
			list = append(list, ask(record.replacement, acceptable[i]))
		}
	}
	list = append(list, usual...)
	if q.Transport != "" {
		slices.SortStableFunc(list, func(a, b *service) int { return kindOf(a.transport) - kindOf(b.transport) })
	}
	return list
}

// expand returns a copy of target for each address of each record's host.
func (q Query) expand(ctx context.Context, target Target, records []*net.SRV) ([]Target, error) {
	ctx, cancel := q.bound(ctx)
	defer cancel()
	records = records[:min(len(records), maxRecords)]
	addresses, errs := make([][]netip.Addr, len(records)), make([]error, len(records))
	var wg sync.WaitGroup
	for i, record := range records {
		wg.Go(func() { addresses[i], errs[i] = q.resolver().LookupNetIP(ctx, q.family(), record.Target) })
	}
	wg.Wait()
	var targets []Target
	for i, record := range records {
		for _, address := range addresses[i] {
			target.Address = netip.AddrPortFrom(address.Unmap(), record.Port).String()
			if !slices.Contains(targets, target) {
				targets = append(targets, target)
			}
		}
	}
	switch {
	case len(targets) > 0:
		return targets, nil
	case target.Service != "":
		return nil, fmt.Errorf("no host in the SRV records of %s has an address: %w", target.Service, errors.Join(errs...))
	}
	return nil, errs[0]
}

func (q Query) family() string {
	switch {
	case !q.LocalIP.IsValid():
		return "ip"
	case q.LocalIP.Unmap().Is4():
		return "ip4"
	}
	return "ip6"
}
