package mcx

import (
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

// findInfo returns the mcptt-info of a client's body, as far as this server understands it.
// With habit.BareIndicators it overlooks an indication whose value is in an element of its own.
func (s *Server) findInfo(body mimebody.Body) (sipbody.Info, error) {
	info, err := sipbody.FindInfo(body)
	data := body.Data(sipbody.TypeInfo)
	if err != nil || data == nil || !s.cfg.Habits.Has(habit.BareIndicators) {
		return info, err
	}
	root, err := xmldoc.Root(data, "mcpttinfo")
	if err != nil {
		return info, err
	}
	params := xmldoc.Child(root, "mcptt-Params")
	for name, flag := range map[string]*sipbody.Flag{
		"emergency-ind": &info.Emergency, "alert-ind": &info.Alert, "imminentperil-ind": &info.ImminentPeril,
	} {
		if e := xmldoc.Child(params, name); e != nil && len(e.ChildElements()) > 0 {
			*flag = sipbody.Absent
		}
	}
	return info, nil
}

// overlooks reports whether findInfo has left out any of a request's indications.
func (s *Server) overlooks(r request) bool {
	sent, _ := sipbody.FindInfo(r.Body) // it has been read once
	return sent.Emergency != r.info.Emergency || sent.Alert != r.info.Alert || sent.ImminentPeril != r.info.ImminentPeril
}
