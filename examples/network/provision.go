package main

import (
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/mcpttgo/mcptt-go/examples/internal/configfile"
	"github.com/mcpttgo/mcptt-go/examples/internal/program"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const (
	caFile        = "ca.pem"
	passwordsFile = "passwords.env"
)

// provision writes what an operator would hand out: a file for each user, the CA's certificate, and the passwords.
func provision(network *mcptttest.Network, users []mcptttest.User, dir string) error {
	files := map[string][]byte{caFile: pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: network.Certificate().Raw})}
	for _, user := range users {
		cfg, name := network.Config(user.ID), program.Short(user.ID)
		prefix := "MCPTT_" + strings.ToUpper(name)
		file := configfile.File{
			Version:    configfile.Version,
			ConfigRoot: cfg.ConfigRoot,
			Login:      configfile.Login{Username: string(user.ID), PasswordEnv: prefix + "_PASSWORD"},
			IdM:        configfile.IdM{ClientID: cfg.IdM.ClientID, Issuer: cfg.IdM.Issuer},
			TLS:        configfile.TLS{CAFile: caFile},
			KMS:        configfile.KMS{URI: cfg.KMS.URI},
			SIP: configfile.SIP{
				Proxies:  []string{string(cfg.SIP.Proxies[0].Transport) + "://" + cfg.SIP.Proxies[0].Address},
				Identity: cfg.SIP.Identity, Username: cfg.SIP.Username, PasswordEnv: prefix + "_SIP_PASSWORD",
			},
		}
		var err error
		if files[name+".toml"], err = file.Encode(); err != nil {
			return err
		}
		files[passwordsFile] = fmt.Appendf(files[passwordsFile], "export %s=%s\nexport %s=%s\n",
			file.Login.PasswordEnv, string(network.Password(user.ID)), file.SIP.PasswordEnv, string(cfg.SIP.Password))
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	for name, data := range files {
		if err := configfile.Replace(filepath.Join(dir, name), data); err != nil {
			return err
		}
	}
	return nil
}
