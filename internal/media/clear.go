package media

import "github.com/pion/rtp"

// LooksClear reports whether a packet is well-formed AMR-WB as it stands. So is
// about one encrypted packet in a hundred, by chance: it takes several to be sure.
func LooksClear(packet []byte) bool {
	var p rtp.Packet
	if p.Unmarshal(packet) != nil || len(p.Payload) == 0 {
		return false
	}
	if request := modeRequest(p.Payload); !request.IsSpeech() && request != noModeRequest {
		return false
	}
	for _, l := range [...]layout{{false}, {true}} {
		if _, err := l.count(p.Payload); err == nil && !l.unlikely(p.Payload) && byteAt(p.Payload, l.width(requestBits))&qualityBit != 0 {
			return true
		}
	}
	return false
}
