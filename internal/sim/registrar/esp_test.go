//go:build interop && linux

package registrar_test

import (
	"bufio"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest/guest"
	"github.com/mcpttgo/mcptt-go/internal/sim/registrar"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

// The network runs as a second process in a namespace of its own, so that each
// side has only the associations that it installed. The role is in this variable.
const roleVariable = "MCPTT_ESP_ROLE"

type espCase struct {
	network    string
	transport  sipua.Transport
	encryption ims.Encryption
}

var espCases = []espCase{
	{"192.0.2.9:5060", sipua.UDP, ims.AESCBC},
	{"192.0.2.9:5062", sipua.TCP, ims.NoEncryption},
	{"[2001:db8::9]:5064", sipua.TCP, ims.AESCBC},
}

func TestESP(t *testing.T) {
	if !guest.Enter(t) {
		return
	}
	switch os.Getenv(roleVariable) {
	case "network":
		espNetwork(t)
		return
	case "unprivileged":
		_, err := ims.Kernel().Install(t.Context(), sampleSet())
		is(t, err, ims.ErrNoPrivilege)
		return
	}
	tell := startESPNetwork(t)
	for _, c := range espCases {
		t.Run(fmt.Sprint(c.transport, " ", c.encryption, " ", c.network), func(t *testing.T) {
			a := dial(t, withSIM(netip.MustParseAddrPort(c.network), c.transport))
			reg, err := a.Register(t.Context(), akaOptions(key, 0, ims.Kernel()))
			check(t, err)
			s := call(t.Context(), t, a, sipua.NewRequest(sipua.INVITE, "sip:mcptt@example.org"))
			use(t, s)
			first := carried(t, 4)

			tell("reauthenticate")
			check(t, reg.Refresh(t.Context()))
			use(t, s)
			check(t, s.Bye(t.Context(), nil))
			if second := carried(t, 8); second <= first {
				t.Errorf("the new set carried nothing")
			}
			check(t, reg.Remove(t.Context()))
			a.Close()
			equal(t, len(must(netlink.XfrmStateList(0)))+len(must(netlink.XfrmPolicyList(0))), 0)
		})
	}
	for line := range strings.Lines(string(must(os.ReadFile("/proc/net/xfrm_stat")))) {
		// Packets may come for a set that was just removed, but none may fail its checks.
		if f := strings.Fields(line); f[0] == "XfrmInStateProtoError" || f[0] == "XfrmInTmplMismatch" {
			equal(t, f[0]+" "+f[1], f[0]+" 0")
		}
	}

	t.Run("all or none", func(t *testing.T) {
		set := sampleSet()
		set[3].EncryptionKey = ims.Secret("short")
		_, err := ims.Kernel().Install(t.Context(), set)
		equal(t, err != nil, true)
		equal(t, len(must(netlink.XfrmStateList(0)))+len(must(netlink.XfrmPolicyList(0))), 0)
	})
	t.Run("no privilege", func(t *testing.T) {
		cmd := self("unprivileged")
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
	})
	t.Run("no ESP", func(t *testing.T) {
		tell("stop")
		// The kernel frees removed states in the background, and until then they hold the module.
		for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
			out, err := exec.Command("/busybox", "rmmod", "authenc").CombinedOutput()
			if err == nil {
				break
			}
			if time.Now().After(deadline) {
				t.Fatalf("rmmod: %v\n%s", err, out)
			}
		}
		_, err := ims.Kernel().Install(t.Context(), sampleSet())
		is(t, err, ims.ErrNoESP)
	})
}

func sampleSet() []ims.Association {
	return sipua.NewMechanisms(1, 2)[0].Associations(netip.MustParseAddr("192.0.2.1"),
		sipua.NewMechanisms(3, 4)[0], netip.MustParseAddr("192.0.2.9"), ims.Answer{CK: key, IK: key})
}

// carried checks the kernel's counters, and returns how many states have
// carried packets: at least one each way, with the INVITE's body among them.
func carried(t *testing.T, states int) (used int) {
	t.Helper()
	list := must(netlink.XfrmStateList(0))
	equal(t, len(list), states)
	var in, out uint64
	for _, s := range list {
		t.Logf("ESP %s > %s, SPI %d: %d packets, %d bytes", s.Src, s.Dst, s.Spi, s.Statistics.Packets, s.Statistics.Bytes)
		if s.Statistics.Packets > 0 {
			used++
		}
		if s.Src[len(s.Src)-1] == 9 {
			in += s.Statistics.Bytes
		} else {
			out += s.Statistics.Bytes
		}
	}
	if min(in, out) < 2*uint64(len(large.Data)) {
		t.Errorf("ESP carried only %d bytes in and %d out", in, out)
	}
	return used
}

func self(role string) *exec.Cmd {
	cmd := exec.Command(os.Args[0], "-test.run", "^TestESP$")
	cmd.Env = append(os.Environ(), roleVariable+"="+role)
	return cmd
}

func configure(t *testing.T, name, host string) {
	link := must(netlink.LinkByName(name))
	for _, prefix := range []string{"192.0.2." + host + "/24", "2001:db8::" + host + "/64"} {
		addr := must(netlink.ParseAddr(prefix))
		addr.Flags = syscall.IFA_F_NODAD
		check(t, netlink.AddrAdd(link, addr))
	}
	check(t, netlink.LinkSetUp(link))
}

// startESPNetwork returns a function that gives the network an order, and waits until it is done.
func startESPNetwork(t *testing.T) func(string) {
	cmd := self("network")
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	cmd.Stderr = os.Stderr
	orders, replies := must(cmd.StdinPipe()), bufio.NewReader(must(cmd.StdoutPipe()))
	check(t, cmd.Start())
	t.Cleanup(func() {
		orders.Close()
		rest, _ := io.ReadAll(replies)
		if err := cmd.Wait(); err != nil {
			t.Errorf("the network: %v\n%s", err, rest)
		}
	})
	check(t, netlink.LinkAdd(&netlink.Veth{
		LinkAttrs: netlink.LinkAttrs{Name: "device", TxQLen: -1}, PeerName: "core", PeerNamespace: netlink.NsPid(cmd.Process.Pid),
	}))
	configure(t, "device", "1")
	tell := func(order string) {
		fmt.Fprintln(orders, order)
		equal(t, must(replies.ReadString('\n')), "done\n")
	}
	tell("start")
	return tell
}

func espNetwork(t *testing.T) {
	var networks []*network
	for orders := bufio.NewScanner(os.Stdin); orders.Scan(); fmt.Println("done") {
		if orders.Text() == "start" {
			configure(t, "core", "9")
			for _, c := range espCases {
				networks = append(networks, startNetwork(t, c.network, registrar.Config{SecAgree: true, IPsec: ims.Kernel(), Encryption: c.encryption}, simUser))
			}
			continue
		}
		for _, n := range networks {
			if orders.Text() == "stop" {
				n.Close()
			} else {
				n.Reauthenticate(engine, time.Hour)
			}
		}
	}
}
