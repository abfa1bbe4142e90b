package link

import (
	"context"

	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// ICSI identifies the MCPTT service to an IMS core.
const ICSI = "urn:urn-7:3gpp-service.ims.icsi.mcptt"

// icsiRef is ICSI as the value of a feature tag, whose colons are escaped (TS 24.229 7.2A.8).
const icsiRef = `"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`

// The Accept-Contact values that steer a request to an MCPTT client (RFC 3841).
const (
	AcceptMCPTT = "*;+g.3gpp.mcptt;require;explicit"
	AcceptICSI  = "*;+g.3gpp.icsi-ref=" + icsiRef + ";require;explicit"
)

// Forever is the Expires of MCPTT's publications and subscriptions.
const Forever = "4294967295"

// MCPTT warning codes (TS 24.379 4.4.2).
const (
	warningAuthorisation = 101
	warningBadKeyMessage = 136
	warningIntegrity     = 139
	warningDecryption    = 140
	warningUserUnknown   = 141
)

// BadKeyMessage is the answer to an I_MESSAGE that does not verify (TS 24.379 7.2.5, 11.1.1.2.1.2).
func BadKeyMessage() error {
	return sipua.Refuse(488, warningBadKeyMessage, "authentication of the MIKEY-SAKKE I_MESSAGE failed")
}

// Features returns the media feature tags of an MCPTT client's Contact.
func Features() sipua.Params {
	return sipua.Params{{Name: "+g.3gpp.mcptt"}, {Name: "+g.3gpp.icsi-ref", Value: icsiRef}}
}

// Request starts a request to the participating function.
func (l *Link) Request(method sipua.Method, body ...mimebody.Part) *sipua.Message {
	m := sipua.NewRequest(method, l.cfg.Server, body...).With("P-Preferred-Service", ICSI)
	m.Features = Features()
	return m
}

// Do sends a request outside any dialog and returns its final response.
func (l *Link) Do(ctx context.Context, m *sipua.Message) (*sipua.Message, error) {
	res, err := l.Agent.Do(ctx, m)
	return res, l.Check(err)
}

// Message sends a MESSAGE to the participating function.
func (l *Link) Message(ctx context.Context, body ...mimebody.Part) error {
	_, err := l.Do(ctx, l.Request(sipua.MESSAGE, body...).With("Accept-Contact", AcceptICSI))
	return err
}
