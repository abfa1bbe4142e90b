package documents

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/internal/keyissue"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// withHazmat adds a chat group whose keys a test can change, while the other serves [scene.settle].
func withHazmat() mcptttest.Options {
	return mcptttest.Options{Groups: []mcptttest.Group{{ID: hazmat, Members: crew, Chat: true}}}
}

// mute checks that a call has no key to talk with.
func (s *scene) mute(call *mcptt.Call, why error) {
	s.Helper()
	talk, err := call.Talk(s.ctx, mcptt.TalkOptions{})
	if err == nil {
		if err = talk.WriteFrame(rig.Speech(0, 1)[0]); err == nil {
			err = talk.Close()
		}
		_ = talk.Close()
	}
	s.is(err, why)
}

func (s *scene) revokeAll(group mcptt.GroupID) {
	s.Helper()
	for _, key := range s.GroupKeys(group) {
		s.check(s.RevokeGroupKey(group, key.ID()))
	}
}

// give sends a GMK as a part of its own, in a client's subscription to the GMS.
func (s *scene) give(r radio, sender *mikey.Ring, key *mikey.Key, group mcptt.GroupID, domain *mikey.Domain) {
	s.Helper()
	message := must(sender.Seal(key, string(r.User()), mikey.SealOptions{Domain: domain, Parameters: &mikey.Parameters{Groups: groups{group}}}))(s)
	if s.dialogs[r.User()] == nil {
		s.dialogs[r.User()] = s.peer.Expect(mcptttest.SIP("SUBSCRIBE", mcptttest.GMSURI).Of(r.User()))
	}
	s.equal(notify(s.dialogs[r.User()], mcptttest.Part{Type: typeMIKEY, Data: message}).Status, 200)
}

func TestRekeyingInMidBurstLosesNoFrame(t *testing.T) {
	s := stage(t, withHazmat())
	a, b := s.start(engine1), s.start(medic2)
	call, speech, old := s.join(hazmat, a, b), rig.Speech(1, 9), s.GroupKeys(hazmat)[0].ID()
	talk := must(call.Talk(s.ctx, mcptt.TalkOptions{}))(s)
	// An operator sends a key ahead of its activation, so that every listener has it in time.
	activation := time.Now().Add(2 * time.Second).Truncate(time.Second)
	must(s.RotateGroupKey(hazmat, mcptttest.KeyValidity{Activation: activation}))(s)
	s.settle(a, b)
	var said int
	for after := 0; after < 5; said++ {
		if speech = rig.Speech(1, said+1); time.Now().After(activation) {
			after++
		}
		s.check(talk.WriteFrame(speech[said]))
	}
	s.check(talk.Close())
	s.equal(b.Hears(engine1, speech).Call.Info().PacketsRejected, 0)
	s.check(s.RevokeGroupKey(hazmat, old))
	s.settle(a, b)
	s.heard(call, a, b)
}

func TestGroupKeyLifetime(t *testing.T) {
	s := stage(t, withHazmat())
	a, b := s.start(engine1), s.start(medic2)
	call := s.join(hazmat, a, b)
	rotate := func(v mcptttest.KeyValidity) {
		must(s.RotateGroupKey(hazmat, v))(s)
		s.settle(a, b)
	}
	s.revokeAll(hazmat)
	s.settle(a, b)
	s.mute(call, gm.ErrNoKey)

	rotate(mcptttest.KeyValidity{Activation: time.Now().Add(-time.Hour), Expiry: time.Now().Add(-time.Second)})
	s.mute(call, gm.ErrNoKey)
	rotate(mcptttest.KeyValidity{Activation: time.Now().Add(time.Hour)})
	s.mute(call, gm.ErrNoKey)
	rotate(mcptttest.KeyValidity{Expiry: time.Now().Add(time.Hour)})
	s.heard(call, a, b)
}

func TestGroupKeyInAPartOfItsOwnIsErasedWithTheGroup(t *testing.T) {
	s := stage(t, withHazmat())
	a, b := s.start(engine1), s.start(medic2)
	call, key, gms := s.join(hazmat, a, b), mikey.NewKey(mikey.GMK), must(s.IdentityKeys(mcptttest.GMSURI))(s)
	s.revokeAll(hazmat)
	s.give(a, gms, key, hazmat, nil)
	s.give(b, gms, key, hazmat, nil)
	s.settle(a, b)
	s.heard(call, a, b)

	s.check(s.SetUser(mcptttest.User{ID: engine1, Profiles: []mcptttest.Profile{{Groups: groups{chat}}}}))
	a.AwaitCall(mcptt.CallEnded)
	s.is(call.Err(), mcptt.ErrUnknownGroup)
	a.await(func() bool { return len(a.Groups()) == 1 })
	s.check(s.SetUser(mcptttest.User{ID: engine1}))
	a.await(func() bool { return a.Group(hazmat) != nil })
	// The server never knew the key, so it cannot have sent it again.
	if call, err := a.CallGroup(s.ctx, hazmat, mcptt.CallOptions{}); err != nil {
		s.is(err, gm.ErrNoKey)
	} else {
		s.mute(call, gm.ErrNoKey)
	}
}

func keyFromTheWrongIdentity(t *testing.T) {
	s := stage(t, withHazmat())
	a, b := s.start(engine1), s.start(medic2)
	call := s.join(hazmat, a, b)
	for _, sender := range []string{mcptttest.ServerURI, mcptttest.CMSURI, dispatch} {
		s.give(a, must(s.IdentityKeys(sender))(s), mikey.NewKey(mikey.GMK), hazmat, nil)
		s.is(a.Errors.Next(), mikey.ErrSignature)
	}
	s.heard(call, a, b) // with a newer key, the listener could not have heard
}

// foreignKMS has the profile name another organisation's KMS and GMS for one group.
func foreignKMS(t *testing.T) {
	const partnerKMS, partnerGMS = "kms.partner.example.org", "sip:gms@partner.example.org"
	s := stage(t, withHazmat())
	partner := must(keyissue.New(keyissue.Config{URI: partnerKMS}))(s)
	b := s.start(medic2)
	profile := s.peer.Expect(mcptttest.HTTP("GET", "user-profile")).Response()

	profiles, a := s.peer.Hold(mcptttest.HTTP("GET", "user-profile")), s.client(s.Config(engine1))
	started := later(func() error { return a.Start(s.ctx) })
	s.rewrite(profiles.Next(), profile, func(doc string) string {
		return regexp.MustCompile(hazmat+"</uri-entry>").ReplaceAllString(strings.ReplaceAll(doc, medic2, engine1), "${0}<anyExt><GroupServerInfo>"+
			"<GMS-Serv-Id><uri-entry>"+partnerGMS+"</uri-entry></GMS-Serv-Id><GroupKMSURI><uri-entry>"+partnerKMS+"</uri-entry></GroupKMSURI>"+
			"</GroupServerInfo></anyExt>")
	})
	s.check(started())
	call := s.join(hazmat, a, b)
	s.revokeAll(hazmat)

	certificates, key := s.peer.Hold(mcptttest.HTTP("POST", "/cert/")), mikey.NewKey(mikey.GMK)
	gms := must(s.IdentityKeys(mcptttest.GMSURI))(s)
	home, signer := gms.Sets()[0].Domain(), must(partner.Ring(partnerGMS, time.Now()))(s)
	s.give(a, signer, key, hazmat, home)
	c := partner.Domain().Config()
	certificates.Next().Answer(message{Status: 200, Body: parts{part("application/xml", fmt.Sprintf(
		`<KmsResponse xmlns="urn:3gpp:ns:mcsecKMSInterface:1.0" Version="1.0.0"><UserUri>%s</UserUri><KmsUri>%s</KmsUri><KmsMessage>`+
			`<KmsCertCache Version="1.0.0"><KmsCertificate Version="1.1.0" Role="External"><KmsUri>%s</KmsUri><UserIdFormat>2</UserIdFormat>`+
			`<UserKeyPeriod>%d</UserKeyPeriod><UserKeyOffset>%d</UserKeyOffset><PubEncKey>%X</PubEncKey><PubAuthKey>%X</PubAuthKey>`+
			`</KmsCertificate></KmsCertCache></KmsMessage></KmsResponse>`, engine1, home.URI(), c.URI, c.KeyPeriod, c.KeyOffset, c.PubEncKey, c.PubAuthKey))}})
	s.give(b, gms, key, hazmat, nil)
	s.settle(a, b)
	s.heard(call, a, b)
	s.steady(a)

	// That KMS can issue keys under any name, also that of our own GMS.
	for _, name := range []string{partnerGMS, mcptttest.GMSURI} {
		s.give(a, must(partner.Ring(name, time.Now()))(s), mikey.NewKey(mikey.GMK), chat, home)
		s.is(a.Errors.Next(), mikey.ErrUnknownDomain)
	}
	s.heard(s.join(chat, a, b), a, b)
}
