package mcx

import (
	"context"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/location"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
)

// noteLocation keeps the report that any request may carry (13.2.4).
func (s *Server) noteLocation(d *device, body mimebody.Body) {
	if data := body.Data(sipbody.TypeLocation); data != nil {
		if doc, err := location.Parse(data); err == nil && doc.Report != nil {
			d.account.location = doc.Report
			d.account.reports++
		}
	}
}

// SendLocation sends each of a user's devices a location configuration or request (13.2.2, 13.2.3).
func (s *Server) SendLocation(ctx context.Context, user mcid.User, part mimebody.Part) error {
	return s.eachDevice(user, func(d *device) error {
		return s.deliver(ctx, d, sipbody.Info{RequestURI: string(user)}.Part(), part)
	})
}
