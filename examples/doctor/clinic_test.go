package main

import (
	"context"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/examples/internal/configfile"
	"github.com/mcpttgo/mcptt-go/examples/internal/harness"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const (
	fire     = "sip:fire@example.org"
	chat     = "sip:chat@example.org"
	engine1  = "sip:engine1@example.org"
	dispatch = "sip:dispatch@example.org"
)

var must = harness.Must

// clinic is a network, and what an operator has handed out for one of its radios.
type clinic struct {
	*mcptttest.Network
	t       *testing.T
	dir     string
	file    configfile.File
	secrets map[string]string
}

func newClinic(t *testing.T, change func(*mcptttest.Options)) *clinic {
	t.Parallel()
	members := []mcptt.UserID{engine1, dispatch}
	o := mcptttest.Options{
		Transport: mcptt.TransportTCP,
		Groups:    []mcptttest.Group{{ID: fire, Members: members}, {ID: chat, Members: members, Chat: true}},
	}
	if change != nil {
		change(&o)
	}
	c := &clinic{Network: mcptttest.New(t, o), t: t, dir: t.TempDir()}
	cfg := c.Config(engine1)
	c.secrets = map[string]string{"PASSWORD": string(c.Password(engine1)), "SIP_PASSWORD": string(cfg.SIP.Password)}
	c.file = configfile.File{
		Version:    configfile.Version,
		ConfigRoot: cfg.ConfigRoot,
		Login:      configfile.Login{Username: engine1, PasswordEnv: "PASSWORD"},
		IdM:        configfile.IdM{ClientID: cfg.IdM.ClientID, Issuer: cfg.IdM.Issuer},
		TLS:        configfile.TLS{CAFile: "ca.pem"},
		KMS:        configfile.KMS{URI: cfg.KMS.URI},
		SIP: configfile.SIP{
			Proxies:  []string{string(o.Transport) + "://" + cfg.SIP.Proxies[0].Address},
			Identity: cfg.SIP.Identity, Username: cfg.SIP.Username, PasswordEnv: "SIP_PASSWORD",
		},
	}
	c.trust(c.Network)
	return c
}

// trust makes a network's CA the one that the file names.
func (c *clinic) trust(n *mcptttest.Network) {
	ca := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: n.Certificate().Raw})
	must(c.t, os.WriteFile(filepath.Join(c.dir, "ca.pem"), ca, 0o600))
}

func (c *clinic) secret(variable, _ string) (string, error) { return c.secrets[variable], nil }

// doctor saves the file, and returns a doctor for it that knows no host's name.
func (c *clinic) doctor() *doctor {
	text, err := c.file.Encode()
	must(c.t, err)
	path := filepath.Join(c.dir, "mcptt.toml")
	must(c.t, os.WriteFile(path, text, 0o600))
	return &doctor{path: path, secrets: c.secret, lookUp: func(_ context.Context, host string) ([]string, error) {
		return nil, &net.DNSError{Name: host, Err: "no such host", IsNotFound: true}
	}}
}

// examine returns what a doctor prints, and whether all steps have passed.
func (c *clinic) examine(d *doctor) (report string, passed bool) {
	out := harness.NewOutput(c.t)
	err := d.examine(c.t.Context(), out)
	return out.String(), err == nil
}

// says checks that a report has each text, in this order.
func says(t *testing.T, report string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		var found bool
		if _, report, found = strings.Cut(report, text); !found {
			t.Fatalf("the report lacks %q in its turn", text)
		}
	}
}
