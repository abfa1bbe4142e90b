package mediaserver

import (
	"context"

	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
)

// ICEMode is the server's part in ICE (RFC 8445). It never starts ICE itself.
type ICEMode uint8

// The ways to answer an offer with candidates.
const (
	ICELite ICEMode = iota // answers checks
	ICEFull                // also sends its own
	ICENone                // ignores the candidates
)

// reach points a path at the client. Until the checks are done, and without
// them, that is the address of the c= and m= lines.
func (l *Leg) reach(p *path, peer mcsdp.Endpoint, peerIsLite, isOffer bool) error {
	useICE := l.config.ICE != ICENone && peer.Ufrag != "" && len(peer.Candidates) > 0
	if useICE && peer.Ufrag == p.remoteUfrag {
		return nil // no restart, so the pair stays (RFC 8839 4.4.2.1)
	}
	if p.stopChecks != nil {
		p.stopChecks()
		p.flow.StopICE()
	}
	p.ice, p.remoteUfrag, p.stopChecks = media.ICE{}, "", nil
	p.flow.SetPeer(peer.Addr)
	if !useICE || !isOffer {
		return nil
	}
	local, err := p.flow.Gather(l.ctx, media.ICEConfig{Lite: l.config.ICE == ICELite})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(l.ctx)
	p.ice, p.remoteUfrag, p.stopChecks = local, peer.Ufrag, cancel
	remote := media.ICE{Ufrag: peer.Ufrag, Password: peer.Pwd, Lite: peerIsLite, Candidates: peer.Candidates, Default: peer.Addr}
	l.checks.Go(func() {
		if _, err := p.flow.Connect(ctx, remote, false); err != nil && ctx.Err() == nil {
			l.server.config.Logger.Warn("ICE failed", "user", l.User(), "error", err)
		}
	})
	return nil
}

func (p *path) endpoint() mcsdp.Endpoint {
	return mcsdp.Endpoint{Addr: p.flow.Local(), Ufrag: p.ice.Ufrag, Pwd: p.ice.Password, Candidates: p.ice.Candidates}
}
