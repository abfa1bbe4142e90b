package sipcore_test

import (
	"net"
	"net/netip"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/internal/sim/nameserver"
	"github.com/mcpttgo/mcptt-go/internal/sim/network"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func dialect(transport mcptt.Transport, habits ...mcptttest.Habit) rig.NetworkOption {
	return func(o *mcptttest.Options) { o.Transport, o.Dialect = transport, habits }
}

func TestADomainIsEnough(t *testing.T) {
	t.Parallel()
	for _, transport := range append(transports, "") {
		rig.Run(t, string(transport), func(t *testing.T) {
			s := rig.Stage(t, rig.Keyless, dialect(transport, mcptttest.HabitDomainOnly))
			cfg := s.Config(rig.Engine1)
			s.Same(cfg.SIP.Proxies[0].Address, network.SIPDomain)
			habits := record(t, &cfg, "habit")
			rig.Start(t, cfg, rig.Fire)
			s.Same(habits.has(string(mcptttest.HabitDomainOnly)), true)
		})
	}
}

// publish has a client look for its proxy in a domain whose SRV records name one host, at the addresses' ports, in order.
func publish(cfg *mcptt.Config, service, domain, host string, addresses ...string) {
	var records []net.SRV
	for i, address := range addresses {
		records = append(records, net.SRV{Target: host, Port: netip.MustParseAddrPort(address).Port(), Priority: uint16(i)})
	}
	cfg.SIP.Proxies[0].Address = domain
	cfg.SIP.Resolver = nameserver.Zone{
		service + domain: {SRV: records},
		host:             {Addresses: []netip.Addr{netip.MustParseAddr("127.0.0.1")}},
	}.Resolver()
}

// slammer returns an address that closes every connection.
func slammer(s *rig.Scene) string {
	l := rig.Must(rig.SocketsOf(s.T).Listen("127.0.0.1:0"))(s)
	s.T.Cleanup(func() { l.Close() })
	go func() {
		for {
			conn, err := l.Accept()
			if err != nil {
				return
			}
			conn.Close()
		}
	}()
	return l.Addr().String()
}

func TestTargetsAreTriedInOrder(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless, dialect(mcptt.TransportTCP))
		cfg := s.Config(rig.Engine1)
		dead, alive, spare := slammer(s), cfg.SIP.Proxies[0].Address, slammer(s)
		publish(&cfg, "_sip._tcp.", "operator.test", "pcscf.test", dead, alive, spare)
		proxies := record(t, &cfg, "proxy")
		rig.Start(t, cfg)
		s.Same([]bool{proxies.has(dead), proxies.has(alive), proxies.has(spare)}, []bool{true, true, false})

		publish(&cfg, "_sip._tcp.", "operator.test", "pcscf.test", dead, spare)
		s.FailsAt(s.Client(cfg).Start(s.Ctx), mcptt.StepRegistration, spare+" over TCP, from the SRV records of _sip._tcp.operator.test")
	})
}

func TestATargetThatBringsNoRequestIsLeftForTheNext(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless, dialect(mcptt.TransportTCP))
		cfg := s.Config(rig.Engine1)
		cfg.Retry.AtStart = true
		relay{s, never}.insert(&cfg, mcptt.TransportTCP)
		deaf := cfg.SIP.Proxies[0].Address
		publish(&cfg, "_sip._tcp.", "operator.test", "pcscf.test", deaf, s.Proxy(mcptt.TransportTCP).Address)
		r := rig.Start(t, cfg)
		e := r.StateEvents.Until(func(e mcptt.StateEvent) bool { return e.Err != nil })
		s.FailsAt(e.Err, mcptt.StepReachability, deaf)
	})
}

// The certificate is good for the host that DNS names and for its address, but not for the configured domain.
func TestTheCertificateMustBeTheDomains(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless, dialect(mcptt.TransportTLS))
		cfg := s.Config(rig.Engine1)
		publish(&cfg, "_sips._tcp.", "operator.test", network.SIPDomain, cfg.SIP.Proxies[0].Address)
		s.FailsAt(s.Client(cfg).Start(s.Ctx), mcptt.StepRegistration, "not operator.test")
	})
}
