package documents

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/internal/sim/keyissue"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
	"github.com/mcpttgo/mcptt-go/mikey"
)

func TestAGroupKeyOpensOnceTheKMSIsBack(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		const partnerKMS, partnerGMS = "kms.partner.example.org", "sip:gms@partner.example.org"
		s := rig.StageWith(t, rig.WithHazmat())
		partner := rig.Must(keyissue.New(keyissue.Config{URI: partnerKMS}))(s)
		s.Start(rig.Medic2)
		profile := s.Expect(mcptttest.HTTP("GET", "user-profile")).Response()
		profiles, r := s.Hold(mcptttest.HTTP("GET", "user-profile")), s.Client(s.Config(rig.Engine1))
		started := rig.LaterErr(func() error { return r.Start(s.Ctx) })
		s.Rewrite(profiles.Next(), profile, strings.NewReplacer(rig.Medic2, rig.Engine1, rig.Hazmat+"</uri-entry>", rig.Hazmat+"</uri-entry>"+
			"<anyExt><GroupServerInfo><GMS-Serv-Id><uri-entry>"+partnerGMS+"</uri-entry></GMS-Serv-Id>"+
			"<GroupKMSURI><uri-entry>"+partnerKMS+"</uri-entry></GroupKMSURI></GroupServerInfo></anyExt>").Replace)
		s.Check(started(), r.Affiliate(s.Ctx, rig.Hazmat))

		home := rig.Must(s.IdentityKeys(rig.Engine1))(s).Sets()[0].Domain()
		_, message, err := rig.Must(partner.Ring(partnerGMS, time.Now()))(s).Create(mikey.GMK, rig.Engine1, mikey.SealOptions{Domain: home})
		s.Check(err)
		certificates := s.Hold(mcptttest.HTTP("POST", "/cert/"))
		rig.Notify(s.GroupSubscription(rig.Engine1), hazmatKeys(fmt.Sprintf(
			`<GKTPs xmlns="urn:3gpp:ns:mcpttGKTP:1.0"><GMK-GKTPs><GKTP id="1">%X</GKTP></GMK-GKTPs></GKTPs>`, message)))
		certificates.Next().Answer(mcptttest.Message{Status: 503})
		s.Fails(r.Errors.Next(), mikey.ErrUnknownDomain, "503") // and the earlier key is withdrawn

		c := partner.Domain().Config()
		certificates.Next().Answer(rig.Accepted(rig.Part("application/xml", fmt.Sprintf(
			`<KmsResponse xmlns="urn:3gpp:ns:mcsecKMSInterface:1.0" Version="1.0.0"><UserUri>%s</UserUri><KmsUri>%s</KmsUri><KmsMessage>`+
				`<KmsCertCache Version="1.0.0"><KmsCertificate Version="1.1.0" Role="External"><KmsUri>%s</KmsUri><UserIdFormat>2</UserIdFormat>`+
				`<UserKeyPeriod>%d</UserKeyPeriod><UserKeyOffset>%d</UserKeyOffset><PubEncKey>%X</PubEncKey><PubAuthKey>%X</PubAuthKey>`+
				`</KmsCertificate></KmsCertCache></KmsMessage></KmsResponse>`, rig.Engine1, home.URI(), c.URI, c.KeyPeriod, c.KeyOffset, c.PubEncKey, c.PubAuthKey))))
		// No event tells of a key, but a call waits a while for one.
		for {
			if _, err = r.CallGroup(s.Ctx, rig.Hazmat, mcptt.CallOptions{}); err == nil {
				break
			}
			s.Fails(err, gm.ErrNoKey)
		}
		neverRecovered(s, r)
	})
}
