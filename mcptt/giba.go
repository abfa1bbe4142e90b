package mcptt

import (
	"errors"
	"fmt"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// explainRefusal adds advice to a failed registration where the network may differ with SIP.GIBA.
// TS 24.229 5.1.1.5.3 has a device change to GIBA by itself, but a forged refusal would then turn authentication off.
func (c *SIPConfig) explainRefusal(err error) error {
	const early = "an early IMS, which knows a device by its address, needs SIP.GIBA, with which nothing is authenticated"
	if errors.Is(err, sipua.ErrUnchallenged) {
		return fmt.Errorf("%w; %s", err, early)
	}
	refusal, refused := errors.AsType[*sipua.StatusError](err)
	if !refused || refusal.Response == nil {
		return err
	}
	res := refusal.Response
	_, credentials := sipua.ParseAuth(res.Request.Header.Get("Authorization"))
	unchallenged := credentials.Get("nonce") == "" && !res.Request.Header.Has("Proxy-Authorization")
	fromMCPTTServer := refusal.WarningCode > 0 && refusal.WarningCode < 300
	switch {
	case c.GIBA && (res.Status == 401 || res.Status == 407 || res.Status == 421 || res.Status == 494):
		return fmt.Errorf("%w; the network asks for authentication, which SIP.GIBA leaves out: set SIP.Password or SIP.SIM in its place", err)
	case c.GIBA:
		return err
	case res.Status == 420 && res.Header.Contains("Unsupported", "sec-agree"):
		return fmt.Errorf("%w; the network does not support the agreement on SIP.IPsec: do without that; %s", err, early)
	case (res.Status == 400 || res.Status == 403) && unchallenged && !fromMCPTTServer:
		return fmt.Errorf("%w; no challenge came first: check SIP.Identity (%s) and SIP.Username (%s); %s",
			err, res.Request.To().URI, credentials.Get("username"), early)
	}
	return err
}
