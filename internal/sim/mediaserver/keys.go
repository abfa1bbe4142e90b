package mediaserver

import (
	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// SetKey protects the leg's floor and call control with the client's CSK
// (TS 24.380 13.3.2), or with nil leaves it in clear. After a change, packets
// under the key before are still accepted: some may be on their way.
func (l *Leg) SetKey(csk *mikey.Key) {
	l.mu.Lock()
	defer l.mu.Unlock()
	old, _ := l.srtcp.Keys.(keyPair)
	switch {
	case csk == nil:
		l.srtcp.Keys = nil
	case old.current != nil && old.current.ID() == csk.ID():
		l.srtcp.Keys = keyPair{csk, old.previous}
	default:
		l.srtcp.Keys = keyPair{csk, old.current}
	}
}

type keyPair struct{ current, previous *mikey.Key }

func (k keyPair) Current() (*mikey.Key, error) { return k.current, nil }

func (k keyPair) Lookup(id mikey.KeyID) *mikey.Key {
	for _, key := range [...]*mikey.Key{k.current, k.previous} {
		if key != nil && key.ID() == id {
			return key
		}
	}
	return nil
}

// SendRaw protects RTCP packets, well-formed or not, and sends them to the client.
func (l *Leg) SendRaw(rtcp []byte) error {
	l.mu.Lock()
	datagram, err := l.srtcp.Seal(rtcp)
	l.mu.Unlock()
	if err != nil {
		return err
	}
	l.control.down.carry(datagram)
	return nil
}

func (l *Leg) open(datagram []byte) ([]floor.Packet, error) {
	l.mu.Lock()
	rtcp, err := l.srtcp.Open(datagram)
	l.mu.Unlock()
	if err != nil {
		return nil, err
	}
	return floor.Parse(rtcp)
}
