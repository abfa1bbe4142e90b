package mikey

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/crypto/eccsi"
	"github.com/mcpttgo/mcptt-go/internal/crypto/sakke"
)

type kmsVector struct {
	KMSURI                       string
	UserKeyPeriod, UserKeyOffset uint64
	ZT, KPAK                     octets
	IdentityEncoding             remark
}

func (v kmsVector) domain(uri string) *Domain {
	return must(NewDomain(DomainConfig{cmp.Or(uri, v.KMSURI), v.UserKeyPeriod, v.UserKeyOffset, v.ZT, v.KPAK}))
}

type userVector struct {
	Source, UIDBase64, IdentityEncoding, HS remark
	URI, KMSURI                             string
	KeyPeriodNo                             Period
	UID, Identifier, RSK, SSK, PVT          octets
	RSKValid, SSKValid                      *bool
}

type community struct {
	kmsVector
	Description, KeyPeriodNo, UnixTime remark
	MasterSecretZT, MasterSecretKSAK   octets
	Users                              []userVector
}

type messageVector struct {
	Producer, Note, IdentityHiding, SignatureCoverage, KeyStatedBySource remark
	KeyPeriodNoFromTimestamp, OpenedByStreamwide, OpenedByWolfSSL        remark

	Name, InitiatorURI, ResponderURI, FailsAt string
	KeyPeriodNo                               Period
	IMessageBase64                            []byte
	Wire                                      *wireVector
	Expected                                  *keyVector
}

type wireVector struct {
	VBit, CSCount, CSIDMapType, CSIDMap, TimestampType, Timestamp remark
	SecurityPolicies, SAKKEIDScheme, SignatureLengthField         remark

	Length, SAKKEDataLength int
	PRF                     byte
	CSBID, Rand             octets
	PayloadOrder            []string
	TimestampUTC            time.Time
	IDR                     []struct {
		Role, IDType byte
		Data         octets
	}
}

type keyVector struct {
	Purpose                 string
	Key, KeyID, Rand, GUKID octets
	SRTP                    []struct {
		CSID                              byte
		SenderURI                         string
		CSBID, MasterKey, MasterSalt, MKI octets
	}
	KeyParameters *struct {
		Encrypted, MessageType, DateTime, Algorithm, IV, PayloadIEI remark
		PayloadLengthField, PayloadLengthActual                     remark

		DPPKID, AAD, DPCK, Plaintext, Raw octets
		Decoded                           *struct {
			KeyType, Status, ActivationTime, ExpiryTime int64
			Text                                        string
			GroupIDs                                    []mcid.Group
		}
	}
}

// rings validates every user's keys, and returns a ring for each URI.
func rings(t *testing.T, kms kmsVector, users []userVector) map[string]*Ring {
	all := map[string]*Ring{}
	for _, u := range users {
		d := kms.domain(u.KMSURI)
		uid := d.UID(u.URI, u.KeyPeriodNo)
		same(t, "UID of "+u.URI, uid[:], u.UID)
		if u.Identifier != nil {
			_, _, rskErr := sakke.NewReceiverKey(d.encryption, u.RSK, u.Identifier)
			_, _, sskErr := eccsi.NewSigningKey(d.signing, u.SSK, u.PVT, u.Identifier)
			same(t, "validity", []bool{rskErr == nil, sskErr == nil}, []bool{*u.RSKValid, *u.SSKValid})
		}
		set, err := NewKeySet(d, KeyMaterial{u.URI, u.KeyPeriodNo, u.RSK, u.SSK, u.PVT})
		if u.Identifier != nil && (!*u.RSKValid || !*u.SSKValid) {
			same(t, "refused", errors.Is(err, ErrInvalidKey), true)
			continue
		}
		if err != nil {
			t.Fatal(err)
		}
		if u.Identifier != nil {
			same(t, "identifier", uid.forms()[set.receiverForm], u.Identifier)
		}
		ring := cmp.Or(all[u.URI], new(Ring))
		ring.Replace(append(ring.Sets(), set)...)
		all[u.URI] = ring
	}
	return all
}

func checkCommunity(t *testing.T, name string) {
	c := load[community](t, name)
	rings(t, c.kmsVector, entries(t, c.Users))
	master := must(sakke.NewMasterKey(c.MasterSecretZT))
	same(t, "Z", master.Public().Bytes(), c.ZT)
	same(t, "KPAK", must(eccsi.NewMasterKey(c.MasterSecretKSAK)).Public().Bytes(), c.KPAK)
	for _, u := range c.Users {
		same(t, "RSK", must(master.Issue(u.UID)), u.RSK)
	}
}

func checkCommunityMessages(t *testing.T, name string) {
	file := load[struct {
		Description remark
		Messages    []messageVector
	}](t, name)
	c := load[community](t, "community.json")
	all := rings(t, c.kmsVector, c.Users)
	for _, v := range entries(t, file.Messages) {
		t.Run(v.Name, func(t *testing.T) { v.check(t, all[v.ResponderURI]) })
	}
}

func checkPeer(t *testing.T, name string) {
	file := load[struct {
		kmsVector
		Description remark
		Users       []userVector
		Messages    []messageVector

		// Package kms reads these. Their keys are among the users.
		KMSInitResponseXML, KMSKeyProvResponseXML remark
	}](t, name)
	all := rings(t, file.kmsVector, file.Users)
	for _, v := range entries(t, file.Messages) {
		t.Run(v.Name, func(t *testing.T) { v.check(t, all[v.ResponderURI]) })
	}
}

func checkSoftil(t *testing.T, name string) {
	file := load[struct {
		Description remark
		Messages    []struct {
			messageVector
			kmsVector
			InitiatorIdentifier, ResponderIdentifier, ResponderRSK octets
		}
		SAKKE  struct{ UID, ZT, RSK, EncapsulatedData, SSV octets }
		KeySet struct {
			UID, ZT, KPAK, RSK, SSK, PVT octets
			RSKValid, SSKValid           bool
		}
	}](t, name)
	for _, v := range entries(t, file.Messages) {
		// The responder has no signing key here, so the set is made by hand.
		d := v.domain("")
		receiver, _, err := sakke.NewReceiverKey(d.encryption, v.ResponderRSK, v.ResponderIdentifier)
		if err != nil {
			t.Fatal(err)
		}
		same(t, "signer", d.UID(v.InitiatorURI, v.KeyPeriodNo).forms()[1], v.InitiatorIdentifier)
		uid := d.UID(v.ResponderURI, v.KeyPeriodNo)
		v.check(t, NewRing(&KeySet{domain: d, uri: v.ResponderURI, period: v.KeyPeriodNo, uid: uid, receiver: receiver}))
	}
	s, k := file.SAKKE, file.KeySet
	checkSAKKE(t, s.ZT, s.UID, s.RSK, s.SSV, s.EncapsulatedData)
	_, _, rskErr := sakke.NewReceiverKey(must(sakke.ParsePublicKey(k.ZT)), k.RSK, k.UID)
	_, _, sskErr := eccsi.NewSigningKey(must(eccsi.ParsePublicKey(k.KPAK)), k.SSK, k.PVT, k.UID)
	same(t, "validity", []bool{rskErr == nil, sskErr == nil}, []bool{k.RSKValid, k.SSKValid})
}

func (v *messageVector) check(t *testing.T, ring *Ring) {
	msg := v.IMessageBase64
	purpose := Purpose(msg[4] >> 4)
	if v.FailsAt != "" {
		want := map[string]error{"parse": ErrMalformed, "signature": ErrSignature, "sakke": ErrDecrypt}[v.FailsAt]
		if key, err := ring.Open(msg, purpose, v.InitiatorURI, OpenOptions{}); want == nil || key != nil || !errors.Is(err, want) {
			t.Errorf("Open = %v, %v; want a failure at %s", key, err, v.FailsAt)
		}
		return
	}
	m := must(parse(msg))
	v.Wire.check(t, m)
	if v.Expected == nil {
		return
	}
	key, err := ring.Open(msg, purpose, v.InitiatorURI, OpenOptions{})
	if err != nil {
		t.Fatal(err)
	}
	v.Expected.check(t, key, v.ResponderURI)
	v.Expected.checkParameters(t, key, m)
}

func (v *wireVector) check(t *testing.T, m *message) {
	same(t, "length", len(m.signed)+len(m.signature), v.Length)
	same(t, "PRF", m.prf, v.PRF)
	same(t, "CSB ID", m.bundle, v.CSBID.id())
	same(t, "RAND", m.rand, v.Rand)
	same(t, "timestamp", m.created.Truncate(time.Second), v.TimestampUTC)
	same(t, "SAKKE length", len(m.encapsulated), v.SAKKEDataLength)
	same(t, "has parameters", m.parameters != nil, slices.Contains(v.PayloadOrder, "EXT7"))
	got := map[byte]string{
		m.sender.role(1, 8): string(m.sender.id), m.recipient.role(2, 9): string(m.recipient.id),
		6: m.sender.kms, 7: m.recipient.kms,
	}
	for _, id := range entries(t, v.IDR) {
		if want := string(id.Data); got[id.Role] != want && got[id.Role]+"\x00" != want {
			t.Errorf("identity %d = %q, want %q", id.Role, got[id.Role], want)
		}
	}
}

func (v *keyVector) check(t *testing.T, key *Key, responder string) {
	value := must(key.value())
	same(t, "purpose", key.Purpose().String(), v.Purpose)
	same(t, "key", value[:], v.Key)
	same(t, "key ID", key.ID(), v.KeyID.id())
	same(t, "RAND", key.rand, v.Rand)
	if key.Purpose() == GMK {
		same(t, "GUK-ID", key.UserKeyID(responder), v.GUKID.id())
	}
	// A revoked key derives nothing, so its numbers are checked on a copy.
	key = must(ImportKey(key.ID(), value[:], key.rand))
	for _, want := range entries(t, v.SRTP) {
		bundle := key.UserKeyID(want.SenderURI)
		same(t, "CSB ID", bundle, want.CSBID.id())
		var got SRTPKey
		var err error
		switch want.CSID {
		case 0:
			got, _, err = key.PrivateSpeech()
		case 1:
			_, got, err = key.PrivateSpeech()
		case 4:
			got, err = key.GroupSpeech(bundle)
		case 6:
			got, err = key.FloorControl()
		default: // MCVideo and multicast, which have no method
			got = key.derive(&value, want.CSID, bundle)
			if key.Purpose() == GMK {
				got.MKI = append(got.MKI, bundle.Bytes()...)
			}
		}
		same(t, "error", err, nil)
		same(t, fmt.Sprint("session ", want.CSID), [][]byte{got.Key, got.Salt, got.MKI}, [][]byte{want.MasterKey, want.MasterSalt, want.MKI})
	}
}

func (v *keyVector) checkParameters(t *testing.T, key *Key, m *message) {
	p, got := v.KeyParameters, key.Parameters()
	if p == nil {
		same(t, "parameters", got, Parameters{})
		return
	}
	plaintext := p.Raw
	if plaintext == nil {
		plaintext = p.Plaintext
		same(t, "DPCK", payloadKey((*sakke.SSV)(v.Key), p.DPPKID), p.DPCK)
		same(t, "associated data", m.parameters[:headerSize], p.AAD)
	}
	if plaintext[0] == ieiParameters {
		plaintext = plaintext[3:]
	}
	same(t, "revoked", errors.Is(key.Usable(got.Activation), ErrRevoked), plaintext[4]&1 == 0)
	want, ok := decodeParameters([]byte(plaintext))
	want.Activation = cmp.Or(want.Activation, m.created.Truncate(time.Second))
	same(t, "plaintext is well formed", ok, true)
	same(t, "parameters", got, want)
	if d := p.Decoded; d != nil {
		same(t, "decoded parameters", got, Parameters{
			Groups: d.GroupIDs, Name: d.Text, Revoked: d.Status&1 == 0,
			Activation: time.Unix(d.ActivationTime, 0).UTC(), Expiry: time.Unix(d.ExpiryTime, 0).UTC(),
		})
	}
}
