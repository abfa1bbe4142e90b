package rig

import (
	"encoding/base64"
	"net/http"
	"regexp"
	"time"

	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
	"github.com/mcpttgo/mcptt-go/mikey"
)

var keyManagement = regexp.MustCompile(`a=key-mgmt:mikey (\S+)`)

// KeyMessage returns the I_MESSAGE in a message's SDP.
func (s *Scene) KeyMessage(m mcptttest.Message) []byte {
	s.T.Helper()
	s.Contains(m.Text(TypeSDP), "a=key-mgmt:mikey ")
	data, err := base64.StdEncoding.DecodeString(keyManagement.FindStringSubmatch(m.Text(TypeSDP))[1])
	s.Check(err)
	return data
}

// OpenAs opens a key message with the keys of any identity.
func (s *Scene) OpenAs(recipient string, message []byte, sender string) (*mikey.Key, error) {
	s.T.Helper()
	ring, err := s.IdentityKeys(recipient)
	s.Check(err)
	return ring.Open(message, mikey.PCK, sender, mikey.OpenOptions{})
}

// SealPCK returns a message with a new private call key.
func (s *Scene) SealPCK(sender, recipient string, at time.Time) []byte {
	s.T.Helper()
	ring, err := s.IdentityKeys(sender)
	s.Check(err)
	_, message, err := ring.Create(mikey.PCK, recipient, mikey.SealOptions{Time: at})
	s.Check(err)
	return message
}

// InvitePrivately has the script bring engine1 a private call from dispatch.
func (s *Scene) InvitePrivately(header http.Header, sdp mcptttest.Part) *mcptttest.Request {
	s.T.Helper()
	return s.Send(Engine1, Message("INVITE", header, sdp, Info("<session-type>private</session-type>", URI("mcptt-request-uri", Engine1), URI("mcptt-calling-user-id", Dispatch))))
}

// Sealed returns a new key from a sender to a user.
func (s *Scene) Sealed(purpose mikey.Purpose, from, to string, o mikey.SealOptions) (mikey.KeyID, []byte) {
	s.T.Helper()
	key, message, err := Must(s.IdentityKeys(from))(s).Create(purpose, to, o)
	s.Check(err)
	return key.ID(), message
}

// Download returns the request that gives a client a new CSK.
func Download(key []byte) mcptttest.Message {
	return mcptttest.Message{Method: "MESSAGE", Body: []mcptttest.Part{{Type: TypeMIKEY, Data: key}}}
}
