package mcptt_test

import (
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

func TestNewRefusesOptionsThatCannotWork(t *testing.T) {
	for text, spoil := range map[string]func(*mcptt.Config){
		"SIP.T1 is -1s":               func(c *mcptt.Config) { c.SIP.T1 = -time.Second },
		"SIP.T1 is 500ns":             func(c *mcptt.Config) { c.SIP.T1 = 500 },
		"SIP.T2 is -1s":               func(c *mcptt.Config) { c.SIP.T2 = -time.Second },
		"4s, which is less than SIP.": func(c *mcptt.Config) { c.SIP.T1 = 5 * time.Second },
		"rules out SIP.Password":      func(c *mcptt.Config) { c.SIP.GIBA, c.SIP.Password = true, "secret" },
		"rules out SIP.SIM":           func(c *mcptt.Config) { c.SIP.GIBA, c.SIP.SIM = true, new(ims.SoftSIM) },
		`Sessions is "https://a"`:     func(c *mcptt.Config) { c.Addresses.Sessions = "https://a" },
		"CSKAsXMLKey":                 func(c *mcptt.Config) { c.Compatibility.CSKAsXMLKey, c.Compatibility.DerivedXMLKeys = true, true },
	} {
		cfg := mcptt.Config{
			ConfigRoot: "https://127.0.0.1", Login: idm.Password("a", "b"),
			SIP: mcptt.SIPConfig{Proxies: []mcptt.Proxy{{Address: "127.0.0.1"}}},
		}
		spoil(&cfg)
		_, err := mcptt.New(cfg)
		failure(t, err, mcptt.StepSetUp, text)
	}
}
