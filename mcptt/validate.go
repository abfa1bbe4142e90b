package mcptt

import (
	"cmp"
	"errors"
	"fmt"
)

func (c *Config) validate() error {
	switch {
	case c.ConfigRoot == "" && c.InitialConfig == nil:
		return errors.New("set ConfigRoot or InitialConfig")
	case c.Login == nil:
		return errors.New("set Login, for example to idm.Password(name, password)")
	case len(c.SIP.Proxies) == 0:
		return errors.New("set SIP.Proxies")
	case c.SIP.SIM != nil && (c.SIP.Identity == "" || c.SIP.Username == ""):
		return errors.New("SIP.SIM needs SIP.Identity and SIP.Username")
	case c.SIP.IPsec != nil && c.SIP.SIM == nil:
		return errors.New("SIP.IPsec needs SIP.SIM, which agrees its keys")
	case c.HTTP.NoProxy && c.HTTP.Proxy != "":
		return errors.New("HTTP.Proxy and HTTP.NoProxy contradict each other")
	case c.Media.FramesPerPacket < 0 || c.Media.FramesPerPacket > 12:
		return fmt.Errorf("Media.FramesPerPacket is %d, not 1 to 12", c.Media.FramesPerPacket)
	case c.Media.RelayOnly && len(c.Media.ICEServers) == 0:
		return errors.New("Media.RelayOnly needs a TURN server in Media.ICEServers")
	case c.AnswerMode > AnswerManual:
		return fmt.Errorf("AnswerMode %d is neither AnswerAutomatic nor AnswerManual", c.AnswerMode)
	case c.Retry.MinDelay < 0 || c.Retry.MaxDelay < 0:
		return errors.New("a delay of Retry is negative")
	}
	for i, p := range c.SIP.Proxies {
		if p.Address == "" {
			return fmt.Errorf("SIP.Proxies[%d] has no Address", i)
		}
		if err := new(Transport).UnmarshalText([]byte(cmp.Or(p.Transport, TransportUDP))); err != nil {
			return fmt.Errorf("SIP.Proxies[%d].Transport: %w", i, err)
		}
	}
	if c.SIP.Identity != "" {
		if err := UserID(c.SIP.Identity).Validate(); err != nil {
			return fmt.Errorf("SIP.Identity: %w", err)
		}
	}
	for _, id := range []ClientID{c.ClientID, ClientID(c.DeviceID)} {
		if err := id.Validate(); id != "" && err != nil {
			return fmt.Errorf("ClientID or DeviceID: %w", err)
		}
	}
	return nil
}
