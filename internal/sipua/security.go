package sipua

import "net/netip"

// security is the state of sec-agree.
type security struct{}

func (s *security) covers(_, _ netip.AddrPort) bool { return false }
func (s *security) owns(netip.AddrPort) bool        { return false }
func (s *security) stop()                           {}
