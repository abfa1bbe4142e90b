package ims

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"

	"github.com/vishvananda/netlink"
)

type kernel struct {
	mu sync.Mutex
	// policies counts the associations that need each policy: the kernel has
	// one for a selector, and an old and a new set may share it.
	policies map[selector]int
}

type selector struct {
	inbound  bool
	src, dst netip.AddrPort
}

// installed is what one set added.
type installed struct {
	k    *kernel
	undo []func() error
}

func (k *kernel) Install(ctx context.Context, set []Association) (io.Closer, error) {
	in := &installed{k: k}
	for _, sa := range set {
		err := ctx.Err()
		if err == nil {
			err = in.add(sa)
		}
		if err != nil {
			return nil, errors.Join(fmt.Errorf("ims: install association %s to %s: %w", sa.Source, sa.Destination, explain(err)), in.Close())
		}
	}
	return in, nil
}

func (in *installed) add(sa Association) error {
	state, err := stateOf(sa)
	if err != nil {
		return err
	}
	k := in.k
	k.mu.Lock()
	defer k.mu.Unlock()
	if err := netlink.XfrmStateAdd(state); err != nil {
		return err
	}
	id := &netlink.XfrmState{Src: state.Src, Dst: state.Dst, Proto: state.Proto, Spi: state.Spi}
	in.undo = append(in.undo, func() error { return netlink.XfrmStateDel(id) })

	sel := selector{sa.Inbound, sa.Source, sa.Destination}
	if k.policies[sel] == 0 {
		if err := netlink.XfrmPolicyAdd(sel.policy()); err != nil {
			return err
		}
	}
	if k.policies == nil {
		k.policies = map[selector]int{}
	}
	k.policies[sel]++
	in.undo = append(in.undo, func() error {
		if k.policies[sel]--; k.policies[sel] > 0 {
			return nil
		}
		delete(k.policies, sel)
		return netlink.XfrmPolicyDel(sel.policy())
	})
	return nil
}

func (in *installed) Close() error {
	in.k.mu.Lock()
	defer in.k.mu.Unlock()
	var errs []error
	for _, undo := range slices.Backward(in.undo) {
		if err := undo(); err != nil {
			errs = append(errs, fmt.Errorf("ims: remove association: %w", err))
		}
	}
	in.undo = nil
	return errors.Join(errs...)
}

func stateOf(sa Association) (*netlink.XfrmState, error) {
	if !sa.Source.IsValid() || !sa.Destination.IsValid() || sa.Source.Port() == 0 || sa.Destination.Port() == 0 {
		// The kernel would read port 0 as every port.
		return nil, errors.New("both ends need an address and a port")
	}
	state := &netlink.XfrmState{
		Src: sa.Source.Addr().AsSlice(), Dst: sa.Destination.Addr().AsSlice(),
		Proto: netlink.XFRM_PROTO_ESP, Mode: netlink.XFRM_MODE_TRANSPORT,
		Spi: int(sa.SPI), ReplayWindow: 32,
		// The ports tell apart the associations between the same two hosts.
		Selector: selector{sa.Inbound, sa.Source, sa.Destination}.policy(),
		Auth:     &netlink.XfrmStateAlgo{Name: "hmac(sha1)", Key: sa.IntegrityKey, TruncateLen: 96},
	}
	if sa.Integrity != HMACSHA1 {
		return nil, fmt.Errorf("unknown integrity algorithm %q", sa.Integrity)
	}
	switch sa.Encryption {
	case AESCBC:
		state.Crypt = &netlink.XfrmStateAlgo{Name: "cbc(aes)", Key: sa.EncryptionKey}
	case NoEncryption:
		state.Crypt = &netlink.XfrmStateAlgo{Name: "ecb(cipher_null)"}
	default:
		return nil, fmt.Errorf("unknown encryption algorithm %q", sa.Encryption)
	}
	return state, nil
}

// policy requires ESP between the two ports, for UDP and TCP alike.
func (s selector) policy() *netlink.XfrmPolicy {
	p := &netlink.XfrmPolicy{
		Src: host(s.src.Addr()), SrcPort: int(s.src.Port()),
		Dst: host(s.dst.Addr()), DstPort: int(s.dst.Port()),
		Dir: netlink.XFRM_DIR_OUT,
		Tmpls: []netlink.XfrmPolicyTmpl{{
			Src: s.src.Addr().AsSlice(), Dst: s.dst.Addr().AsSlice(),
			Proto: netlink.XFRM_PROTO_ESP, Mode: netlink.XFRM_MODE_TRANSPORT,
		}},
	}
	if s.inbound {
		p.Dir = netlink.XFRM_DIR_IN
	}
	return p
}

func host(addr netip.Addr) *net.IPNet {
	return &net.IPNet{IP: addr.AsSlice(), Mask: net.CIDRMask(addr.BitLen(), addr.BitLen())}
}

func explain(err error) error {
	errno, _ := errors.AsType[syscall.Errno](err)
	switch errno {
	case syscall.EPERM, syscall.EACCES:
		return fmt.Errorf("%w (%w)", ErrNoPrivilege, err)
	case syscall.EPROTONOSUPPORT, syscall.EAFNOSUPPORT, syscall.EOPNOTSUPP, syscall.ENOSYS, syscall.ENOENT:
		return fmt.Errorf("%w (%w)", ErrNoESP, err)
	default:
		return err
	}
}
