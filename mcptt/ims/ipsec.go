package ims

import (
	"context"
	"errors"
	"io"
	"net/netip"
)

// IPsec installs security associations in whatever carries the device's packets.
type IPsec interface {
	// Install makes a set of associations take effect, all or none. From then
	// on, UDP and TCP between each one's addresses and ports must pass only
	// under its protection, until the result is closed.
	//
	// A set has four associations. When the network authenticates the device
	// again, a new set is installed before the old one is closed, and the two
	// may cover the same ports: the newer then sends, and both receive.
	Install(ctx context.Context, set []Association) (io.Closer, error)
}

// Association is one direction of ESP in transport mode.
type Association struct {
	Inbound     bool // Destination is this device
	Source      netip.AddrPort
	Destination netip.AddrPort
	SPI         uint32

	Integrity     Integrity
	IntegrityKey  Secret // of the length that the algorithm takes
	Encryption    Encryption
	EncryptionKey Secret // empty with [NoEncryption]
}

// Integrity is an ESP integrity algorithm, named as in Security-Client.
type Integrity string

// HMACSHA1 is HMAC-SHA-1-96 (RFC 2404).
const HMACSHA1 Integrity = "hmac-sha-1-96"

// Encryption is an ESP encryption algorithm, named as in Security-Client.
type Encryption string

// The encryption algorithms.
const (
	AESCBC       Encryption = "aes-cbc" // with a 128-bit key (RFC 3602)
	NoEncryption Encryption = "null"
)

// Why [Kernel] cannot install associations.
var (
	ErrNoPrivilege = errors.New("installing IPsec associations needs the capability CAP_NET_ADMIN")
	ErrNoESP       = errors.New("this system's kernel has no IPsec ESP, or lacks the algorithm")
)

// Kernel returns the [IPsec] of the Linux kernel's XFRM. It needs CAP_NET_ADMIN,
// and on other systems fails with [ErrNoESP].
//
// Closing a set removes exactly the states and policies that it added. Those
// of a process that is killed stay in the kernel, and cover only its ports.
func Kernel() IPsec { return new(kernel) }
