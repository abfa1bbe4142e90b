package privatecalls

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/internal/sim/keyissue"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
	"github.com/mcpttgo/mcptt-go/mikey"
)

const partnerKMS = "kms.partner.example.org"

var certificateRequest = mcptttest.HTTP("POST", "/cert/")

// withProfile starts dispatch, and then engine1 with an edited profile. The edit is given the address of their KMS.
func withProfile(s *rig.Scene, edit func(doc, kms string) string) *rig.Radio {
	s.Start(rig.Dispatch)
	initial := s.Expect(mcptttest.HTTP("GET", "ue-init-config")).Response().Body[0].Data
	kms := string(regexp.MustCompile(`<kms>(.*?)</kms>`).FindSubmatch(initial)[1])
	get := mcptttest.HTTP("GET", "user-profile")
	profile := s.Expect(get).Response()
	profiles, r := s.Hold(get), s.Client(s.Config(rig.Engine1))
	started := rig.LaterErr(func() error { return r.Start(s.Ctx) })
	s.Rewrite(profiles.Next(), profile, func(doc string) string { return edit(strings.ReplaceAll(doc, rig.Dispatch, rig.Engine1), kms) })
	s.Check(started())
	return r
}

// dispatchAt returns the content of a list that has dispatch, at a KMS.
func dispatchAt(kms string) string {
	return `<PrivateCallURI><uri-entry>` + rig.Dispatch + `</uri-entry></PrivateCallURI>` +
		`<anyExt><PrivateCallKMSURI><PrivateCallKMSURI><uri-entry>` + kms + `</uri-entry></PrivateCallKMSURI></PrivateCallKMSURI></anyExt>`
}

func withContacts(doc, list string) string {
	return regexp.MustCompile(`(?s)<PrivateCallList.*</PrivateCallList>`).ReplaceAllLiteralString(doc, "<PrivateCallList>"+list+"</PrivateCallList>")
}

// partnerCalls has dispatch call engine1 with keys from the partner's KMS, and returns the status of the answer.
// Engine1's own KMS has the partner's certificate, under its URI alone and with any more attributes.
func partnerCalls(s *rig.Scene, attributes ...string) int {
	partner := rig.Must(keyissue.New(keyissue.Config{URI: partnerKMS}))(s)
	home := rig.Must(s.IdentityKeys(rig.Engine1))(s).Sets()[0].Domain()
	_, message, err := rig.Must(partner.Ring(rig.Dispatch, time.Now()))(s).Create(mikey.PCK, rig.Engine1, mikey.SealOptions{Domain: home})
	s.Check(err)
	requests := s.Hold(mcptttest.HTTP("POST", "/cert/"+partnerKMS))
	invite := s.InvitePrivately(nil, rig.Offer(message, true))
	c := partner.Domain().Config()
	requests.Next().Answer(rig.Accepted(rig.Part("application/xml", fmt.Sprintf(
		`<KmsResponse xmlns="urn:3gpp:ns:mcsecKMSInterface:1.0" Version="1.0.0"><UserUri>%s</UserUri><KmsUri>%s</KmsUri><KmsMessage>`+
			`<KmsCertCache Version="1.0.0"><KmsCertificate Version="1.1.0" Role="External" %s><KmsUri>%s</KmsUri><UserIdFormat>2</UserIdFormat>`+
			`<UserKeyPeriod>%d</UserKeyPeriod><UserKeyOffset>%d</UserKeyOffset><PubEncKey>%X</PubEncKey><PubAuthKey>%X</PubAuthKey>`+
			`</KmsCertificate></KmsCertCache></KmsMessage></KmsResponse>`,
		rig.Engine1, home.URI(), strings.Join(attributes, " "), c.URI, c.KeyPeriod, c.KeyOffset, c.PubEncKey, c.PubAuthKey))))
	return invite.Response().Status
}

// A profile gives "the URI used to contact the KMS" (TS 24.484 8.3.2.7), which need not be the one in its certificate.
func TestAContactsKMSIsGivenByItsAddress(t *testing.T) {
	t.Parallel()
	rig.Run(t, "own", func(t *testing.T) {
		s := rig.Stage(t)
		r := withProfile(s, func(doc, kms string) string { return withContacts(doc, dispatchAt(kms)) })
		s.Must(r.CallUser(s.Ctx, rig.Dispatch, rig.Plain))
		s.Same(len(s.Find(certificateRequest)), 0)
	})
	rig.Run(t, "a partner's", func(t *testing.T) {
		s := rig.Stage(t)
		withProfile(s, func(doc, _ string) string { return withContacts(doc, dispatchAt("https://"+partnerKMS+":8443/keys")) })
		s.Same(partnerCalls(s), 200)
	})
}
