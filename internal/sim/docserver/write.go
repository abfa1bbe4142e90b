package docserver

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

const defaultLimit = 64

// node builds an element in one expression, laid out like its schema.
type node struct{ *etree.Element }

// el returns an element with children. The zero node is left out.
func el(name string, children ...node) node { return node{etree.NewElement(name)}.add(children...) }

func (n node) add(children ...node) node {
	for _, c := range children {
		if c.Element != nil {
			n.AddChild(c.Element)
		}
	}
	return n
}

func (n node) attr(name, value string) node {
	n.CreateAttr(name, value)
	return n
}

func value[T ~string | ~bool | ~int | ~uint8](name string, v T) node {
	n := el(name)
	n.SetText(fmt.Sprint(v))
	return n
}

func duration(name string, d time.Duration) node {
	return value(name, fmt.Sprintf("PT%.3fS", d.Seconds()))
}

func when(condition bool, n node) node {
	if !condition {
		return node{}
	}
	return n
}

func entry[T ~string](name string, uri T) node { return el(name, value("uri-entry", uri)) }

func entries[T ~string](name, entryName string, uris []T) node {
	list := el(name)
	for i, uri := range uris {
		list.add(entry(entryName, uri).attr("index", fmt.Sprint(i)))
	}
	return list
}

func (n node) root(namespace string) *etree.Element { return n.attr("xmlns", namespace).Element }

func (n node) bytes(namespace string) []byte { return xmldoc.Bytes(n.root(namespace)) }

// writeInitial follows TS 24.484 7.2.2.3.
func (s *Server) writeInitial(ueID string) *etree.Element {
	c := s.config.Initial
	return el("mcptt-UE-initial-configuration",
		el("mcptt-UE-id", value("Instance-ID-URN", ueID)),
		el("on-network",
			el("Timers", value("T100", c.T100), value("T101", c.T101), value("T103", c.T103), value("T104", c.T104), value("T132", c.T132)),
			el("HPLMN", el("service",
				value("MCPTT-to-con-ref", "mcptt"), value("MC-common-core-to-con-ref", "mcptt"), value("MC-ID-to-con-ref", "mcptt"),
			)).attr("PLMN", "00101"), // the PLMN code for tests
			el("App-Server-Info",
				value("idms-auth-endpoint", c.AuthEndpoint),
				value("idms-token-endpoint", c.TokenEndpoint),
				value("http-proxy", c.HTTPProxy),
				value("gms", cmp.Or(c.GMS, s.config.GMSRoot)),
				value("cms", cmp.Or(c.CMS, s.config.CMSRoot)),
				value("kms", c.KMS),
				el("tls-tunnel-auth-method", value("mutual-authentication", false)),
			),
			value("GMS-URI", c.GMSSubscriptionURI),
			value("group-creation-XUI", s.CreationXUI()),
			value("GMS-XCAP-root-URI", s.config.GMSRoot),
			value("CMS-XCAP-root-URI", s.config.CMSRoot),
			value("integrity-protection-enabled", !c.IntegrityOff),
			value("confidentiality-protection-enabled", !c.ConfidentialityOff),
			when(!s.config.Habits.Has(habit.NoServerURI),
				el("anyExt", el("MCPTT-Service-Details", value("IPv6-Required", false), value("Server-URI", c.ServerURI)))),
		),
	).attr("domain", s.config.Domain).root("urn:3gpp:mcptt:mcpttUEinitConfig:1.0")
}

// writeUE follows TS 24.484 8.2.2.3.
func (s *Server) writeUE(user mcid.User, ueID string) *etree.Element {
	return el("mcptt-UE-configuration",
		el("mcptt-UE-id", value("Instance-ID-URN", ueID)),
		el("common",
			el("private-call", value("Max-Simul-Call-N10", cmp.Or(s.service.MaxPrivateCalls, defaultLimit))),
			el("MCPTT-Group-Call",
				value("Max-Simul-Call-N4", cmp.Or(s.service.MaxGroupCalls, defaultLimit)),
				value("Max-Simul-Trans-N5", cmp.Or(s.service.MaxTransmissions, defaultLimit)),
				// The schema wants at least one group here; this one stands for none in particular.
				el("Prioritized-MCPTT-Group", el("MCPTT-Group-Priority",
					value("MCPTT-Group-ID", "sip:unranked@"+s.config.Domain), value("group-priority-hierarchy", 0))),
			),
		),
		el("on-network", value("IPv6Preferred", false), value("Relay-Service", false)),
	).attr("domain", s.config.Domain).attr("XUI-URI", string(user)).root("urn:3gpp:mcptt:mcpttUEConfig:1.0")
}

// writeService follows TS 24.484 8.4.2.3.
func (s *Server) writeService() *etree.Element {
	c := s.service
	priority := func(name, header string) node {
		namespace, level, _ := strings.Cut(header, ".")
		return el(name, value("resource-priority-namespace", namespace), value("resource-priority-priority", level))
	}
	// The schema requires the timers and counters of the server's own floor control. No client uses them.
	timers := el("fc-timers-counters")
	for name := range strings.FieldsSeq(`T1-end-of-rtp-media T3-stop-talking-grace T7-floor-idle T8-floor-revoke
		T11-end-of-RTP-dual T12-stop-talking-dual T15-conversation T16-map-group-to-bearer T17-unmap-group-to-bearer
		T20-floor-granted T25-mbs-conversation T26-map-group-to-session-stream T27-unmap-group-from-session-stream
		T55-connect T56-disconnect`) {
		timers.add(duration(name, 3*time.Second))
	}
	for name := range strings.FieldsSeq(`C7-floor-idle C17-unmap-group-to-bearer C20-floor-granted
		C27-unmap-group-from-session-stream C55-connect C56-disconnect`) {
		timers.add(value(name, 3))
	}
	aliases := el("functional-alias-list")
	for _, a := range c.Aliases {
		aliases.add(el("functional-alias-entry",
			value("functional-alias", a.ID),
			value("max-simultaneous-activations", cmp.Or(a.MaxActivations, 1)),
			value("allow-takeover", a.TakeOver),
			entries("mcptt-user-list", "entry", a.Users),
		))
	}
	return el("service-configuration-info", el("service-configuration-params", el("on-network",
		when(c.TalkLimit > 0, el("transmit-time", duration("time-limit", c.TalkLimit))),
		when(c.QueueDepth > 0, el("floor-control-queue", value("depth", c.QueueDepth))),
		timers,
		when(!s.config.Habits.Has(habit.NoProtection),
			el("signalling-protection", value("confidentiality-protection", !c.ConfidentialityOff), value("integrity-protection", !c.IntegrityOff))),
		priority("emergency-resource-priority", cmp.Or(c.EmergencyPriority, EmergencyPriority)),
		priority("imminent-peril-resource-priority", ImminentPerilPriority),
		priority("normal-resource-priority", NormalPriority),
		el("anyExt", aliases),
	)).attr("domain", s.config.Domain)).root("urn:3gpp:ns:mcpttServiceConfig:1.0")
}
