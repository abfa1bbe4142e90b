package cm

import (
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlvalue"
)

// ServiceConfig is the on-network part of the service configuration
// (TS 24.484 8.4): what holds for the whole organisation. A limit of 0 is one
// that the document does not state.
type ServiceConfig struct {
	source
	ETag string `json:",omitempty"` // set by Client

	Domain     string
	Protection Protection

	NormalPriority        ResourcePriority
	ImminentPerilPriority ResourcePriority
	EmergencyPriority     ResourcePriority

	PriorityLevels int           // of floor priority
	TalkLimit      time.Duration // the longest that one talker may hold the floor
	TalkWarning    time.Duration // how long before TalkLimit the talker is warned
	QueueDepth     int           // of floor requests
	QueueLimit     time.Duration // the longest that a floor request stays queued

	GroupEmergencyLimit   time.Duration // after this, a group's emergency is cancelled
	PrivateEmergencyLimit time.Duration // after this, a private call's emergency is cancelled

	PrivateHangTime          time.Duration // silence that ends a private call
	PrivateLimitWithFloor    time.Duration // the longest private call with floor control
	PrivateLimitWithoutFloor time.Duration // the longest one without

	FunctionalAliases []AliasPolicy
}

// ResourcePriority is a value of the SIP Resource-Priority header (RFC 4412, RFC 8101).
type ResourcePriority struct {
	Namespace string // "mcpttp" or "mcpttq"
	Priority  string // "0" to "15"
}

// String returns the header value, such as "mcpttp.15", or "" when a part is missing.
func (p ResourcePriority) String() string {
	if p.Namespace == "" || p.Priority == "" {
		return ""
	}
	return p.Namespace + "." + p.Priority
}

// AliasPolicy says who may take on a functional alias.
type AliasPolicy struct {
	Alias          mcid.Alias
	Users          []mcid.User
	MaxActivations int  // users who may hold it at one time
	TakeOver       bool // it may be taken from another user
	Priority       int
}

// ParseServiceConfig reads an MCPTT service configuration document.
func ParseServiceConfig(data []byte) (*ServiceConfig, error) {
	return parse(data, "service configuration", "service-configuration-info", readServiceConfig)
}

// readServiceConfig follows TS 24.484 8.4.2.7.
func readServiceConfig(root xmlvalue.Node, src source) *ServiceConfig {
	params := root.Child("service-configuration-params")
	on := params.Child("on-network")
	priority := func(name string) ResourcePriority {
		return ResourcePriority{on.Text(name, "resource-priority-namespace"), on.Text(name, "resource-priority-priority")}
	}
	c := &ServiceConfig{
		source: src,
		Domain: params.Attr("domain"),
		Protection: Protection{
			ConfidentialityOff: on.Off("signalling-protection", "confidentiality-protection"),
			IntegrityOff:       on.Off("signalling-protection", "integrity-protection"),
		},
		NormalPriority:           priority("normal-resource-priority"),
		ImminentPerilPriority:    priority("imminent-peril-resource-priority"),
		EmergencyPriority:        priority("emergency-resource-priority"),
		PriorityLevels:           on.Int("num-levels-priority-hierarchy"),
		TalkLimit:                on.Duration("transmit-time", "time-limit"),
		TalkWarning:              on.Duration("transmit-time", "time-warning"),
		QueueDepth:               on.Int("floor-control-queue", "depth"),
		QueueLimit:               on.Duration("floor-control-queue", "max-user-request-time"),
		GroupEmergencyLimit:      on.Duration("emergency-call", "group-time-limit"),
		PrivateEmergencyLimit:    on.Duration("emergency-call", "private-cancel-timeout"),
		PrivateHangTime:          on.Duration("private-call", "hang-time"),
		PrivateLimitWithFloor:    on.Duration("private-call", "max-duration-with-floor-control"),
		PrivateLimitWithoutFloor: on.Duration("private-call", "max-duration-without-floor-control"),
	}
	for e := range on.All("functional-alias-list", "functional-alias-entry") {
		c.FunctionalAliases = append(c.FunctionalAliases, AliasPolicy{
			Alias:          mcid.Alias(e.Text("functional-alias")),
			Users:          xmlvalue.Texts[mcid.User](e, "mcptt-user-list", "entry", "uri-entry"),
			MaxActivations: e.Int("max-simultaneous-activations"),
			TakeOver:       e.Bool("allow-takeover"),
			Priority:       e.Int("functional-alias-priority"),
		})
	}
	return c
}
