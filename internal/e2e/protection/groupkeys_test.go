package protection

import (
	"fmt"
	"regexp"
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

// mute checks that a call has no key to talk with.
func mute(s *rig.Scene, call *mcptt.Call, why error) {
	s.T.Helper()
	talk, err := call.Talk(s.Ctx, mcptt.TalkOptions{})
	if err == nil {
		if err = talk.WriteFrame(rig.Speech(0, 1)[0]); err == nil {
			err = talk.Close()
		}
		_ = talk.Close()
	}
	s.Fails(err, why)
}

func revokeAll(s *rig.Scene, group mcptt.GroupID) {
	s.T.Helper()
	for _, key := range s.GroupKeys(group) {
		s.Check(s.RevokeGroupKey(group, key.ID()))
	}
}

// give sends a GMK as a part of its own, in a client's subscription to the GMS.
func give(s *rig.Scene, r *rig.Radio, sender *mikey.Ring, key *mikey.Key, group mcptt.GroupID, domain *mikey.Domain) {
	s.T.Helper()
	message := rig.Must(sender.Seal(key, string(r.User()), mikey.SealOptions{Domain: domain, Parameters: &mikey.Parameters{Groups: []mcptt.GroupID{group}}}))(s)
	s.Same(rig.Notify(s.GroupSubscription(r.User()), mcptttest.Part{Type: rig.TypeMIKEY, Data: message}).Status, 200)
}

func TestRekeyingInMidBurstLosesNoFrame(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, rig.WithHazmat())
		a, b := s.Start(rig.Engine1), s.Start(rig.Medic2)
		call, speech, old := s.Join(rig.Hazmat, a, b), rig.Speech(1, 9), s.GroupKeys(rig.Hazmat)[0].ID()
		talk := rig.Must(call.Talk(s.Ctx, mcptt.TalkOptions{}))(s)
		// An operator sends a key ahead of its activation, so that every listener has it in time.
		activation := time.Now().Add(2 * time.Second).Truncate(time.Second)
		rig.Must(s.RotateGroupKey(rig.Hazmat, mcptttest.KeyValidity{Activation: activation}))(s)
		s.Settle(a, b)
		var said int
		for after := 0; after < 5; said++ {
			if speech = rig.Speech(1, said+1); time.Now().After(activation) {
				after++
			}
			s.Check(talk.WriteFrame(speech[said]))
		}
		s.Check(talk.Close())
		s.Same(b.Hears(rig.Engine1, speech).Call.Info().PacketsRejected, 0)
		s.Check(s.RevokeGroupKey(rig.Hazmat, old))
		s.Settle(a, b)
		s.Speak(a.User(), call, b)
	})
}

func TestGroupKeyLifetime(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, rig.WithHazmat())
		a, b := s.Start(rig.Engine1), s.Start(rig.Medic2)
		call := s.Join(rig.Hazmat, a, b)
		rotate := func(v mcptttest.KeyValidity) {
			rig.Must(s.RotateGroupKey(rig.Hazmat, v))(s)
			s.Settle(a, b)
		}
		revokeAll(s, rig.Hazmat)
		s.Settle(a, b)
		mute(s, call, gm.ErrNoKey)

		rotate(mcptttest.KeyValidity{Activation: time.Now().Add(-time.Hour), Expiry: time.Now().Add(-time.Second)})
		mute(s, call, gm.ErrNoKey)
		rotate(mcptttest.KeyValidity{Activation: time.Now().Add(time.Hour)})
		mute(s, call, gm.ErrNoKey)
		rotate(mcptttest.KeyValidity{Expiry: time.Now().Add(time.Hour)})
		s.Speak(a.User(), call, b)
	})
}

func TestGroupKeyInAPartOfItsOwnIsErasedWithTheGroup(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, rig.WithHazmat())
		a, b := s.Start(rig.Engine1), s.Start(rig.Medic2)
		call, key, gms := s.Join(rig.Hazmat, a, b), mikey.NewKey(mikey.GMK), rig.Must(s.IdentityKeys(mcptttest.GMSURI))(s)
		revokeAll(s, rig.Hazmat)
		give(s, a, gms, key, rig.Hazmat, nil)
		give(s, b, gms, key, rig.Hazmat, nil)
		s.Settle(a, b)
		s.Speak(a.User(), call, b)

		s.Check(s.SetUser(mcptttest.User{ID: rig.Engine1, Profiles: []mcptttest.Profile{{Groups: []mcptt.GroupID{rig.Chat}}}}))
		a.AwaitCall(mcptt.CallEnded)
		s.Fails(call.Err(), mcptt.ErrUnknownGroup)
		a.AwaitView(func() bool { return len(a.Groups()) == 1 })
		s.Check(s.SetUser(mcptttest.User{ID: rig.Engine1}))
		a.AwaitView(func() bool { return a.Group(rig.Hazmat) != nil })
		// The server never knew the key, so it cannot have sent it again.
		if call, err := a.CallGroup(s.Ctx, rig.Hazmat, mcptt.CallOptions{}); err != nil {
			s.Fails(err, gm.ErrNoKey)
		} else {
			mute(s, call, gm.ErrNoKey)
		}
	})
}

func keyFromTheWrongIdentity(t *testing.T) {
	s := rig.StageWith(t, rig.WithHazmat())
	a, b := s.Start(rig.Engine1), s.Start(rig.Medic2)
	call := s.Join(rig.Hazmat, a, b)
	for _, sender := range []string{mcptttest.ServerURI, mcptttest.CMSURI, rig.Dispatch} {
		give(s, a, rig.Must(s.IdentityKeys(sender))(s), mikey.NewKey(mikey.GMK), rig.Hazmat, nil)
		s.Fails(a.Errors.Next(), mikey.ErrSignature)
	}
	s.Speak(a.User(), call, b) // with a newer key, the listener could not have heard
}

// foreignKMS has the profile name another organisation's KMS and GMS for one group.
func foreignKMS(t *testing.T) {
	const partnerKMS, partnerGMS = "kms.partner.example.org", "sip:gms@partner.example.org"
	s := rig.StageWith(t, rig.WithHazmat())
	partner := rig.Must(keyissue.New(keyissue.Config{URI: partnerKMS}))(s)
	b := s.Start(rig.Medic2)
	profile := s.Expect(mcptttest.HTTP("GET", "user-profile")).Response()

	profiles, a := s.Hold(mcptttest.HTTP("GET", "user-profile")), s.Client(s.Config(rig.Engine1))
	started := rig.LaterErr(func() error { return a.Start(s.Ctx) })
	s.Rewrite(profiles.Next(), profile, func(doc string) string {
		return regexp.MustCompile(rig.Hazmat+"</uri-entry>").ReplaceAllString(strings.ReplaceAll(doc, rig.Medic2, rig.Engine1), "${0}<anyExt><GroupServerInfo>"+
			"<GMS-Serv-Id><uri-entry>"+partnerGMS+"</uri-entry></GMS-Serv-Id><GroupKMSURI><uri-entry>"+partnerKMS+"</uri-entry></GroupKMSURI>"+
			"</GroupServerInfo></anyExt>")
	})
	s.Check(started())
	call := s.Join(rig.Hazmat, a, b)
	revokeAll(s, rig.Hazmat)

	certificates, key := s.Hold(mcptttest.HTTP("POST", "/cert/")), mikey.NewKey(mikey.GMK)
	gms := rig.Must(s.IdentityKeys(mcptttest.GMSURI))(s)
	home, signer := gms.Sets()[0].Domain(), rig.Must(partner.Ring(partnerGMS, time.Now()))(s)
	give(s, a, signer, key, rig.Hazmat, home)
	c := partner.Domain().Config()
	certificates.Next().Answer(mcptttest.Message{Status: 200, Body: []mcptttest.Part{rig.Part("application/xml", fmt.Sprintf(
		`<KmsResponse xmlns="urn:3gpp:ns:mcsecKMSInterface:1.0" Version="1.0.0"><UserUri>%s</UserUri><KmsUri>%s</KmsUri><KmsMessage>`+
			`<KmsCertCache Version="1.0.0"><KmsCertificate Version="1.1.0" Role="External"><KmsUri>%s</KmsUri><UserIdFormat>2</UserIdFormat>`+
			`<UserKeyPeriod>%d</UserKeyPeriod><UserKeyOffset>%d</UserKeyOffset><PubEncKey>%X</PubEncKey><PubAuthKey>%X</PubAuthKey>`+
			`</KmsCertificate></KmsCertCache></KmsMessage></KmsResponse>`, rig.Engine1, home.URI(), c.URI, c.KeyPeriod, c.KeyOffset, c.PubEncKey, c.PubAuthKey))}})
	give(s, b, gms, key, rig.Hazmat, nil)
	s.Settle(a, b)
	s.Speak(a.User(), call, b)
	s.Steady(a)

	// That KMS can issue keys under any name, also that of our own GMS.
	for _, name := range []string{partnerGMS, mcptttest.GMSURI} {
		give(s, a, rig.Must(partner.Ring(name, time.Now()))(s), mikey.NewKey(mikey.GMK), rig.Chat, home)
		s.Fails(a.Errors.Next(), mikey.ErrUnknownDomain)
	}
	s.Speak(a.User(), s.Join(rig.Chat, a, b), b)
}
