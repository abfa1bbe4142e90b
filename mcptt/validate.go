package mcptt

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// SIP's timers (RFC 3261 table 4), and a limit for them that no radio comes near.
const (
	defaultT1 = 500 * time.Millisecond
	defaultT2 = 4 * time.Second
	maxTimer  = time.Hour
)

func (c *Config) validate() error {
	switch {
	case c.ConfigRoot == "" && c.InitialConfig == nil:
		return errors.New("set ConfigRoot or InitialConfig")
	case c.Login == nil:
		return errors.New("set Login, for example to idm.Password(name, password)")
	case c.HTTP.NoProxy && c.HTTP.Proxy != "":
		return errors.New("HTTP.Proxy and HTTP.NoProxy contradict each other")
	case c.Media.FramesPerPacket < 0 || c.Media.FramesPerPacket > 12:
		return fmt.Errorf("Media.FramesPerPacket is %d, not 1 to 12", c.Media.FramesPerPacket)
	case c.Media.RelayOnly && len(c.Media.ICEServers) == 0:
		return errors.New("Media.RelayOnly needs a TURN server in Media.ICEServers")
	case c.AnswerMode > AnswerNever:
		return fmt.Errorf("AnswerMode %d is not AnswerAutomatic, AnswerManual or AnswerNever", c.AnswerMode)
	case c.Retry.MinDelay < 0 || c.Retry.MaxDelay < 0:
		return errors.New("a delay of Retry is negative")
	case c.Compatibility.CSKAsXMLKey && c.Compatibility.DerivedXMLKeys:
		return errors.New("Compatibility.CSKAsXMLKey and Compatibility.DerivedXMLKeys contradict each other")
	case c.Addresses.Sessions != "" && !isSIPURI(c.Addresses.Sessions):
		return fmt.Errorf("Addresses.Sessions is %q, which is not a SIP URI such as sip:sessions@example.org", c.Addresses.Sessions)
	}
	for _, id := range []ClientID{c.ClientID, ClientID(c.DeviceID)} {
		if err := id.Validate(); id != "" && err != nil {
			return fmt.Errorf("ClientID or DeviceID: %w", err)
		}
	}
	return c.SIP.validate()
}

func (c *SIPConfig) validate() error {
	t1, t2 := cmp.Or(c.T1, defaultT1), cmp.Or(c.T2, defaultT2)
	switch {
	case len(c.Proxies) == 0:
		return errors.New("set SIP.Proxies")
	case c.GIBA && c.Password != "":
		return errors.New("SIP.GIBA registers without authentication, which rules out SIP.Password")
	case c.GIBA && (c.SIM != nil || c.IPsec != nil):
		return errors.New("SIP.GIBA registers without authentication, which rules out SIP.SIM and SIP.IPsec")
	case c.SIM != nil && (c.Identity == "" || c.Username == ""):
		return errors.New("SIP.SIM needs SIP.Identity and SIP.Username")
	case c.IPsec != nil && c.SIM == nil:
		return errors.New("SIP.IPsec needs SIP.SIM, which agrees its keys")
	case t1 < time.Millisecond || t1 > maxTimer:
		return fmt.Errorf("SIP.T1 is %v, not 1ms to %v", t1, maxTimer)
	case t2 < time.Millisecond || t2 > maxTimer:
		return fmt.Errorf("SIP.T2 is %v, not 1ms to %v", t2, maxTimer)
	case t2 < t1:
		return fmt.Errorf("SIP.T2, the longest time between retransmissions, is %v, which is less than SIP.T1, %v", t2, t1)
	}
	for i, p := range c.Proxies {
		if p.Address == "" {
			return fmt.Errorf("SIP.Proxies[%d] has no Address", i)
		}
		if err := new(Transport).UnmarshalText([]byte(cmp.Or(p.Transport, TransportUDP))); err != nil {
			return fmt.Errorf("SIP.Proxies[%d].Transport: %w", i, err)
		}
	}
	if c.Identity != "" {
		if err := UserID(c.Identity).Validate(); err != nil {
			return fmt.Errorf("SIP.Identity: %w", err)
		}
	}
	if c.Instance != "" {
		if err := ClientID(c.Instance).Validate(); err != nil {
			return fmt.Errorf("SIP.Instance: %w", err)
		}
	}
	return nil
}

func isSIPURI(s string) bool {
	uri, err := sipua.ParseURI(s)
	return err == nil && (uri.Scheme == "sip" || uri.Scheme == "sips") && uri.Host != ""
}
