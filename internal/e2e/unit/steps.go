package unit

import (
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// Step is a request, at which a fault can strike.
type Step struct {
	Name  string
	Match mcptttest.Match
}

// web matches the requests to a server that may be engine1's. Those without a token are nobody's.
func web(server mcptttest.Server, method string, contains ...string) mcptttest.Match {
	return mcptttest.HTTP(method, contains...).Where(func(m mcptttest.Message) bool { return m.Server == server && m.User != rig.Dispatch })
}

var (
	// WebSteps are the HTTP requests of starting.
	WebSteps = []Step{
		{"initial-configuration", web(mcptttest.ServerCMS, "GET")},
		{"sign-in-form", web(mcptttest.ServerIdMS, "GET", "code_challenge")},
		{"token", web(mcptttest.ServerIdMS, "POST", "/token")},
		{"kms-certificate", web(mcptttest.ServerKMS, "POST", "/init")},
		{"identity-keys", web(mcptttest.ServerKMS, "POST", "/keyprov")},
		{"user-profile", web(mcptttest.ServerCMS, "GET", "user-profile")},
		{"group-document", web(mcptttest.ServerGMS, "GET")},
	}
	// SIPSteps follow them.
	SIPSteps = []Step{
		{"register", SIP("REGISTER", ": 1 REGISTER")},
		{"authorise", SIP("PUBLISH", "Event: poc-settings", "mcptt-access-token")},
		{"subscribe-cms", SIP("SUBSCRIBE", mcptttest.CMSURI)},
		{"subscribe-gms", SIP("SUBSCRIBE", mcptttest.GMSURI)},
		{"subscribe-affiliations", SIP("SUBSCRIBE", "Event: presence")},
	}
	// Affiliate is the request for the pre-arranged group.
	Affiliate = SIP("PUBLISH", "Event: presence", rig.Fire)
	// OwnSteps bring back what the user has asked for.
	OwnSteps = []Step{
		{"watch", SIP("SUBSCRIBE", "Event: presence", rig.Dispatch)},
		{"affiliate", Affiliate},
		{"alias", SIP("PUBLISH", "Event: presence", rig.Commander)},
		{"session", SIP("INVITE")},
		{"chat", SIP("REFER")},
	}
)
