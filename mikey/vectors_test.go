package mikey

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/crypto/eccsi"
	"github.com/mcpttgo/mcptt-go/internal/crypto/sakke"
	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
)

// TestVectors checks every file of vectors/mikey. A file that is not listed
// here fails it, and so does a field that the file's Go type lacks.
func TestVectors(t *testing.T) {
	checks := map[string]func(*testing.T, string){
		"README.md":                       nil,
		"trk_key_wrap.json":               checkWrappedKeys,
		"rfc6507_eccsi.json":              checkRFC6507,
		"rfc6508_sakke.json":              checkRFC6508,
		"uid.json":                        checkUIDs,
		"key_derivation.json":             checkDerivations,
		"primitives.json":                 checkPrimitives,
		"community.json":                  checkCommunity,
		"i_messages_streamwide.json":      checkCommunityMessages,
		"i_messages_other.json":           checkCommunityMessages,
		"i_messages_quirks.json":          checkCommunityMessages,
		"i_messages_invalid.json":         checkCommunityMessages,
		"peer_airbus_kms.json":            checkPeer,
		"peer_alea.json":                  checkPeer,
		"peer_openmcx.json":               checkPeer,
		"peer_streamwide_key_period.json": checkPeer,
		"peer_streamwide_old_format.json": checkPeer,
		"peer_streamwide_published.json":  checkPeer,
		"peer_softil.json":                checkSoftil,
	}
	for _, file := range must(os.ReadDir(reftest.Path(t, "vectors/mikey"))) {
		if _, ok := checks[file.Name()]; !ok {
			t.Errorf("nothing checks %s", file.Name())
		}
	}
	for name, check := range checks {
		if check != nil {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				check(t, name)
			})
		}
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func same[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s = %#v, want %#v", what, got, want)
	}
}

// octets is a byte string in hex.
type octets []byte

func (o *octets) UnmarshalText(text []byte) (err error) {
	*o, err = hex.AppendDecode(nil, text)
	return err
}

func (o octets) id() KeyID { return KeyID(binary.BigEndian.Uint32(o)) }

// remark is a field that describes an entry, or a step towards a value that is
// checked.
type remark = json.RawMessage

// load reads a file strictly. Field names are matched without their
// underscores and, as always in encoding/json, without regard to case.
func load[T any](t *testing.T, name string) (v T) {
	t.Helper()
	var rename func(node any)
	rename = func(node any) {
		switch node := node.(type) {
		case []any:
			for _, item := range node {
				rename(item)
			}
		case map[string]any:
			for key, value := range node {
				rename(value)
				delete(node, key)
				node[strings.ReplaceAll(key, "_", "")] = value
			}
		}
	}
	var tree any
	if err := json.Unmarshal(reftest.Read(t, "vectors/mikey/"+name), &tree); err != nil {
		t.Fatal(err)
	}
	rename(tree)
	decoder := json.NewDecoder(bytes.NewReader(must(json.Marshal(tree))))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&v); err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	return v
}

// entries guards against a list that is empty because its name has changed.
func entries[T any](t *testing.T, list []T) []T {
	t.Helper()
	if len(list) == 0 {
		t.Fatalf("no entries of type %T", list)
	}
	return list
}

func checkUIDs(t *testing.T, name string) {
	file := load[struct {
		Description remark
		Vectors     []struct {
			Source                       remark
			URI, KMSURI, UIDBase64       string
			UserKeyPeriod, UserKeyOffset uint64
			KeyPeriodNo                  Period
			HashInput, UID               octets
			NTPSeconds                   int64
		}
	}](t, name)
	for _, v := range entries(t, file.Vectors) {
		d := Domain{uri: v.KMSURI, period: v.UserKeyPeriod, offset: v.UserKeyOffset}
		uid := d.UID(v.URI, v.KeyPeriodNo)
		same(t, "UID", uid[:], v.UID)
		same(t, "hash of the input", uid, sha256.Sum256(v.HashInput))
		same(t, "base64", uid.String(), v.UIDBase64)
		if v.NTPSeconds != 0 {
			same(t, "period", d.Period(time.Unix(v.NTPSeconds-ntpToUnix, 0)), v.KeyPeriodNo)
		}
	}
}

func checkDerivations(t *testing.T, name string) {
	file := load[struct {
		Description remark
		GUKID       []struct {
			Source                      remark
			UserURI                     string
			GMK, GMKID, UserSalt, GUKID octets
		}
		SRTP []struct {
			Source                                  remark
			CSID                                    byte
			Key, CSBID, Rand, MasterKey, MasterSalt octets
		}
		DPCK []struct {
			Source             remark
			DPPK, DPPKID, DPCK octets
		}
	}](t, name)
	for _, v := range entries(t, file.GUKID) {
		id := must(ImportKey(v.GMKID.id(), v.GMK, []byte{0})).UserKeyID(v.UserURI)
		same(t, "GUK-ID", id, v.GUKID.id())
		same(t, "salt", id^v.GMKID.id(), v.UserSalt.id())
	}
	for _, v := range entries(t, file.SRTP) {
		got := must(ImportKey(0, v.Key, v.Rand)).derive((*sakke.SSV)(v.Key), v.CSID, v.CSBID.id())
		same(t, "master key", got.Key, v.MasterKey)
		same(t, "master salt", got.Salt, v.MasterSalt)
	}
	for _, v := range entries(t, file.DPCK) {
		same(t, "DPCK", payloadKey((*sakke.SSV)(v.DPPK), v.DPPKID), v.DPCK)
	}
}

// checkWrappedKeys checks the keys inside. Package kms unwraps them.
func checkWrappedKeys(t *testing.T, name string) {
	file := load[struct {
		Description, TRK remark
		Items            []struct {
			Name                         string
			Plaintext                    octets
			RFC5649Base64, RFC3394Base64 remark
		}
	}](t, name)
	u := load[community](t, "community.json").Users[0]
	for _, item := range entries(t, file.Items) {
		same(t, item.Name, item.Plaintext, map[string]octets{"rsk": u.RSK, "ssk": u.SSK, "pvt": u.PVT}[item.Name])
	}
}

func checkSAKKE(t *testing.T, z, id, rsk, ssv, data []byte) {
	t.Helper()
	kms := must(sakke.ParsePublicKey(z))
	got, _, err := kms.Encapsulate(id, (*sakke.SSV)(ssv))
	same(t, "error", err, nil)
	same(t, "encapsulated data", got[:], data)
	receiver, _, err := sakke.NewReceiverKey(kms, rsk, id)
	if err != nil {
		t.Fatal(err)
	}
	same(t, "SSV", must(receiver.Decapsulate(data)), sakke.SSV(ssv))
}

func checkECCSI(t *testing.T, kpak, id, message, signature []byte) {
	t.Helper()
	kms := must(eccsi.ParsePublicKey(kpak))
	same(t, "verification", kms.Verify(id, message, signature), nil)
	if kms.Verify(id, append(message, 0), signature) == nil {
		t.Error("the signature fits another message")
	}
}

func checkRFC6507(t *testing.T, name string) {
	v := load[struct {
		Description, P, B, Q, G, V, J, R, S, Y, HS, HE remark
		KSAK, KPAK, PVT, SSK, Signature, ID, Message   octets
	}](t, name)
	kms := must(eccsi.NewMasterKey(v.KSAK)).Public()
	same(t, "KPAK", kms.Bytes(), v.KPAK)
	_, _, err := eccsi.NewSigningKey(kms, v.SSK, v.PVT, v.ID)
	same(t, "validation", err, nil)
	checkECCSI(t, v.KPAK, v.ID, v.Message, v.Signature)
}

func checkRFC6508(t *testing.T, name string) {
	v := load[struct {
		Description, ParameterSet1, R, GPowR, Mask, H, W, HashToIntegerRange remark

		Secret                        octets `json:"z"`
		Public                        octets `json:"Z"`
		B, SSV, RSK, EncapsulatedData octets
	}](t, name)
	kms := must(sakke.NewMasterKey(v.Secret))
	same(t, "Z", kms.Public().Bytes(), v.Public)
	same(t, "RSK", must(kms.Issue(v.B)), v.RSK)
	checkSAKKE(t, v.Public, v.B, v.RSK, v.SSV, v.EncapsulatedData)
}

// checkPrimitives verifies the signatures. Package eccsi also makes them again
// from their nonces.
func checkPrimitives(t *testing.T, name string) {
	file := load[struct {
		Description remark
		SAKKE       []struct {
			Name, R, W, StreamwideOutputIdentical remark
			ReceiverURI                           string
			UID, SSV, EncapsulatedData            octets
		}
		ECCSI []struct {
			Name, SignerURI, J      remark
			UID, Message, Signature octets
		}
	}](t, name)
	c := load[community](t, "community.json")
	rsk := map[string]octets{}
	for _, u := range c.Users {
		rsk[u.URI] = u.RSK
	}
	for _, v := range entries(t, file.SAKKE) {
		checkSAKKE(t, c.ZT, v.UID, rsk[v.ReceiverURI], v.SSV, v.EncapsulatedData)
	}
	for _, v := range entries(t, file.ECCSI) {
		checkECCSI(t, c.KPAK, v.UID, v.Message, v.Signature)
	}
}
