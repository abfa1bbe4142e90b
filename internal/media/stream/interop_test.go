//go:build interop

package stream_test

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/mediatest"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/sim/mediaserver"
)

func TestInterop(t *testing.T) {
	t.Run("coturn", func(t *testing.T) {
		turn := media.ICEServer{URL: "turn:" + mediatest.Coturn(t).String(), Username: "engine1", Password: "secret"}
		for _, mode := range []mediaserver.ICEMode{mediaserver.ICELite, mediaserver.ICEFull} {
			overICE(t, nil, mode, media.ICEConfig{Servers: []media.ICEServer{turn}, RelayOnly: true})
		}
	})
}
