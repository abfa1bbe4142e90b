package sipua

import (
	"net"

	"github.com/emiago/sipgo/sip"
)

// txConn is the connection of one sipgo transaction. The machine only decides
// when to send; the bytes were encoded once, and the function writes them.
type txConn func() error

func (c txConn) WriteMsg(sip.Message) error { return c() }
func (txConn) LocalAddr() net.Addr          { return nil }
func (txConn) Ref(int) int                  { return 1 }
func (txConn) TryClose() (int, error)       { return 1, nil }
func (txConn) Close() error                 { return nil }

// stubRequest holds all that the machines read of a request, so that a
// transaction that lingers keeps no body in memory.
func stubRequest(method Method, f Flow) *sip.Request {
	r := sip.NewRequest(sip.RequestMethod(method), sip.Uri{})
	r.SetTransport(string(f.Transport()))
	return r
}
