package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"time"

	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// networkVariable, in the environment, makes this program the child process.
const networkVariable = "MCPTT_LOAD_NETWORK"

// provisioning is what the child tells its parent, through a pipe.
type provisioning struct {
	Authority                            []byte // the root certificate
	ConfigRoot, Issuer, IdMClientID, KMS string
	Proxies                              []mcptt.Proxy
	Devices                              []device
}

// device has plain strings, because an idm.Secret does not let itself be written.
type device struct{ Password, SIPIdentity, SIPUsername, SIPPassword string }

func userID(i int) mcptt.UserID { return mcptt.UserID(fmt.Sprintf("sip:unit%d@example.org", i)) }

// groupOf numbers the group of a client. A last client who would be alone joins the group before.
func groupOf(i, clients int) int { return min(i, clients-2) / groupSize }

func groupID(g int) mcptt.GroupID { return mcptt.GroupID(fmt.Sprintf("sip:group%d@example.org", g)) }

// serve is the child process. It ends with its input, and so with its parent, however that ends.
func serve(in io.Reader, out io.Writer) error {
	var o options
	if err := json.NewDecoder(in).Decode(&o); err != nil {
		return fmt.Errorf("%s is set, but the input is not from a parent: %w", networkVariable, err)
	}
	stopProfile, err := profileCPU(o.Profile, "network.pprof")
	if err != nil {
		return err
	}
	defer stopProfile()
	var groups []mcptttest.Group
	for i := range o.Clients {
		g := groupOf(i, o.Clients)
		if g == len(groups) {
			groups = append(groups, mcptttest.Group{ID: groupID(g)})
		}
		groups[g].Members = append(groups[g].Members, userID(i))
	}
	network, err := mcptttest.Start(mcptttest.Options{Groups: groups})
	if err != nil {
		return err
	}
	defer network.Close()
	p := provisioning{Authority: network.Certificate().Raw}
	var cfg mcptt.Config
	for i := range o.Clients {
		cfg = network.Config(userID(i))
		p.Devices = append(p.Devices, device{string(network.Password(userID(i))), cfg.SIP.Identity, cfg.SIP.Username, string(cfg.SIP.Password)})
	}
	p.ConfigRoot, p.Issuer, p.IdMClientID, p.KMS, p.Proxies = cfg.ConfigRoot, cfg.IdM.Issuer, cfg.IdM.ClientID, cfg.KMS.URI, cfg.SIP.Proxies
	if err := json.NewEncoder(out).Encode(p); err != nil {
		return err
	}
	_, err = io.Copy(io.Discard, in)
	return err
}

// network is the parent's hold on the child process.
type network struct {
	provisioning
	tls      *tls.Config
	child    *exec.Cmd
	lifeline io.Closer
}

// startNetwork returns a network that must be stopped. It is killed when ctx ends.
func startNetwork(ctx context.Context, o options) (*network, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	child := exec.CommandContext(ctx, self)
	child.Env, child.Stderr = append(os.Environ(), networkVariable+"=1"), os.Stderr
	in, err := child.StdinPipe()
	if err != nil {
		return nil, err
	}
	out, err := child.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := child.Start(); err != nil {
		return nil, err
	}
	n := &network{child: child, lifeline: in}
	if err := n.greet(in, out, o); err != nil {
		_, _ = n.stop()
		return nil, fmt.Errorf("the network did not start: %w", err)
	}
	return n, nil
}

func (n *network) greet(in io.Writer, out io.Reader, o options) error {
	if err := json.NewEncoder(in).Encode(o); err != nil {
		return err
	}
	if err := json.NewDecoder(out).Decode(&n.provisioning); err != nil {
		return err
	}
	root, err := x509.ParseCertificate(n.Authority)
	if err != nil {
		return err
	}
	n.tls = &tls.Config{RootCAs: x509.NewCertPool(), MinVersion: tls.VersionTLS12}
	n.tls.RootCAs.AddCert(root)
	return nil
}

func (n *network) config(i int) mcptt.Config {
	d := n.Devices[i]
	return mcptt.Config{
		ConfigRoot: n.ConfigRoot,
		IdM:        idm.Config{ClientID: n.IdMClientID, Issuer: n.Issuer},
		Login:      idm.Password(string(userID(i)), d.Password),
		TLS:        n.tls,
		KMS:        mcptt.KMSConfig{URI: n.KMS},
		SIP:        mcptt.SIPConfig{Proxies: n.Proxies, Identity: d.SIPIdentity, Username: d.SIPUsername, Password: idm.Secret(d.SIPPassword)},
	}
}

// stop waits for the child to end, and returns the processor time that it used.
func (n *network) stop() (time.Duration, error) {
	_ = n.lifeline.Close()
	defer time.AfterFunc(30*time.Second, func() { _ = n.child.Process.Kill() }).Stop()
	if err := n.child.Wait(); err != nil {
		return 0, fmt.Errorf("the network's process: %w", err)
	}
	return n.child.ProcessState.UserTime() + n.child.ProcessState.SystemTime(), nil
}
