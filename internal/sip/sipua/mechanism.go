package sipua

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

// Mechanism is an "ipsec-3gpp" item of Security-Client or Security-Server
// (RFC 3329 appendix A, with the parameters of TS 33.203 annex H). Each side
// names its two protected ports, and the SPI for what arrives at each.
type Mechanism struct {
	Integrity              ims.Integrity
	Encryption             ims.Encryption
	ClientSPI, ServerSPI   uint32
	ClientPort, ServerPort uint16
	Preference             float64 // q; 0 if not stated
}

// NewMechanisms returns what this package supports, the best first, with the
// ports and new SPIs.
func NewMechanisms(clientPort, serverPort uint16) []Mechanism {
	var b [4]byte
	_, _ = rand.Read(b[:])
	// Above the reserved values, and within what peers read as a signed number.
	spi := binary.BigEndian.Uint32(b[:])>>2&^1 | 1<<30
	m := Mechanism{
		Integrity: ims.HMACSHA1, Encryption: ims.AESCBC,
		ClientSPI: spi, ServerSPI: spi + 1, ClientPort: clientPort, ServerPort: serverPort,
	}
	plain := m
	plain.Encryption = ims.NoEncryption
	return []Mechanism{m, plain}
}

// ParseMechanisms returns the items that this package supports and that have
// every parameter, the most preferred first.
func ParseMechanisms(items []string) []Mechanism {
	var list []Mechanism
	for _, item := range items {
		name, params := ParseValue(strings.ToLower(item))
		ok := name == "ipsec-3gpp" && cmp.Or(params.Get("prot"), "esp") == "esp" && cmp.Or(params.Get("mod"), "trans") == "trans"
		number := func(name string, bits int) uint64 {
			n, err := strconv.ParseUint(params.Get(name), 10, bits)
			ok = ok && err == nil && n != 0
			return n
		}
		m := Mechanism{
			Integrity:  ims.Integrity(params.Get("alg")),
			Encryption: cmp.Or(ims.Encryption(params.Get("ealg")), ims.NoEncryption),
			ClientSPI:  uint32(number("spi-c", 32)), ServerSPI: uint32(number("spi-s", 32)),
			ClientPort: uint16(number("port-c", 16)), ServerPort: uint16(number("port-s", 16)),
		}
		if q, err := strconv.ParseFloat(params.Get("q"), 64); err == nil && q > 0 && q <= 1 {
			m.Preference = q
		}
		if ok && m.Integrity == ims.HMACSHA1 && (m.Encryption == ims.AESCBC || m.Encryption == ims.NoEncryption) {
			list = append(list, m)
		}
	}
	slices.SortStableFunc(list, func(a, b Mechanism) int { return cmp.Compare(b.Preference, a.Preference) })
	return list
}

func (m Mechanism) String() string {
	s := "ipsec-3gpp"
	if m.Preference != 0 {
		s += ";q=" + strconv.FormatFloat(m.Preference, 'f', -1, 64)
	}
	return s + fmt.Sprintf(";alg=%s;prot=esp;mod=trans;ealg=%s;spi-c=%d;spi-s=%d;port-c=%d;port-s=%d",
		m.Integrity, m.Encryption, m.ClientSPI, m.ServerSPI, m.ClientPort, m.ServerPort)
}

// Associations returns the four associations between our side, m at local, and
// the peer's, with the peer's algorithms: each side's client port is paired
// with the other's server port.
func (m Mechanism) Associations(local netip.Addr, peer Mechanism, remote netip.Addr, keys ims.Answer) []ims.Association {
	// TS 33.203 annex I: HMAC-SHA-1 takes IK and 32 zero bits, AES takes CK.
	base := ims.Association{
		Integrity: peer.Integrity, IntegrityKey: slices.Concat(keys.IK, make(ims.Secret, 4)),
		Encryption: peer.Encryption,
	}
	if peer.Encryption != ims.NoEncryption {
		base.EncryptionKey = keys.CK
	}
	pair := func(ourPort uint16, ourSPI uint32, theirPort uint16, theirSPI uint32) []ims.Association {
		in, out := base, base
		ours, theirs := netip.AddrPortFrom(local, ourPort), netip.AddrPortFrom(remote, theirPort)
		in.Inbound, in.Source, in.Destination, in.SPI = true, theirs, ours, ourSPI
		out.Source, out.Destination, out.SPI = ours, theirs, theirSPI
		return []ims.Association{in, out}
	}
	return append(pair(m.ClientPort, m.ClientSPI, peer.ServerPort, peer.ServerSPI),
		pair(m.ServerPort, m.ServerSPI, peer.ClientPort, peer.ClientSPI)...)
}
