package kms

import (
	"bytes"
	"crypto/aes"
	"encoding/hex"
	"errors"
	"testing"

	josecipher "github.com/go-jose/go-jose/v4/cipher"
)

func fromHex(s string) []byte {
	b, _ := hex.DecodeString(s)
	return b
}

// RFC 3394 4.6.
var (
	rfcKEK     = fromHex("000102030405060708090A0B0C0D0E0F101112131415161718191A1B1C1D1E1F")
	rfcKey     = fromHex("00112233445566778899AABBCCDDEEFF000102030405060708090A0B0C0D0E0F")
	rfcWrapped = fromHex("28C9F404C4B810F4CBCCB35CFB87F8263F5786E2D80ED326CBC7F0E71A99F43BFB988B9B7A02DD21")
)

func TestUnwrap(t *testing.T) {
	if key, err := unwrap(rfcKEK, rfcWrapped); err != nil || !bytes.Equal(key, rfcKey) {
		t.Fatalf("%x, %v", key, err)
	}
	for i := range rfcWrapped {
		changed := bytes.Clone(rfcWrapped)
		changed[i] ^= 1
		for _, bad := range [][]byte{changed, rfcWrapped[:i]} {
			if _, err := unwrap(rfcKEK, bad); err == nil {
				t.Errorf("%x was accepted", bad)
			}
		}
	}
}

// FuzzUnwrap has go-jose for its second opinion.
func FuzzUnwrap(f *testing.F) {
	f.Add(rfcWrapped)
	f.Add(make([]byte, 264))
	block, _ := aes.NewCipher(rfcKEK)
	f.Fuzz(func(t *testing.T, data []byte) {
		if key, err := unwrap(rfcKEK, data); err == nil && len(key) >= len(data) {
			t.Errorf("%d octets out of %d", len(key), len(data))
		}
		if len(data)%8 != 0 || len(data) < 16 || len(data) >= maxWrapped {
			return
		}
		wrapped, _ := josecipher.KeyWrap(block, data)
		if key, err := unwrap(rfcKEK, wrapped); err != nil || !bytes.Equal(key, data) {
			t.Errorf("%x, %v", key, err)
		}
	})
}

func FuzzParse(f *testing.F) {
	const wrapped = `<EncryptedKey><CipherData><CipherValue>KMn0BMS4EPTLzLNc+4f4Jj9XhuLYDtMmy8fw5xqZ9Dv7mIubegLdIQ==</CipherValue></CipherData><CarriedKeyName>k</CarriedKeyName></EncryptedKey>`
	for _, message := range []string{
		`<KmsInit><KmsCertificate Role="Root"><KmsUri>k</KmsUri><UserKeyPeriod>1</UserKeyPeriod><PubEncKey>04</PubEncKey><PubAuthKey>04</PubAuthKey><ValidTo>2030-01-01T00:00:00</ValidTo></KmsCertificate><NewTransportKey>` + wrapped + `</NewTransportKey></KmsInit>`,
		`<KmsKeyProv><KmsKeySet><UserUri>u</UserUri><UserID>AA==</UserID><KeyPeriodNo>1</KeyPeriodNo><UserDecryptKey>` + wrapped + `</UserDecryptKey><UserSigningKeySSK>01</UserSigningKeySSK></KmsKeySet></KmsKeyProv>`,
		`<KmsCertCache CacheNum="3"><SignedKmsCertificate/></KmsCertCache>`,
		`<EncryptedData/>`,
	} {
		f.Add([]byte(`<SignedKmsResponse><KmsResponse><KmsMessage>` + message + `</KmsMessage></KmsResponse></SignedKmsResponse>`))
	}
	f.Add([]byte(`<KmsResponse><KmsError><ErrorCode>-1</ErrorCode></KmsError></KmsResponse>`))
	trk, _ := NewSharedKey("trk", rfcKEK)
	keys := SharedKeys{TrK: trk}
	f.Fuzz(func(t *testing.T, data []byte) {
		doc, err := parseDocument(data)
		if err != nil {
			if !errors.Is(err, ErrMalformed) {
				t.Errorf("an error of no kind: %v", err)
			}
			return
		}
		if doc.open(keys, false) == nil {
			t.Error("a response that nobody signed was accepted")
		}
		_ = doc.open(keys, true)
		if next, _ := doc.successors(keys); len(next.TrK.Secret()) != sharedKeySize {
			t.Error("the TrK was lost")
		}
		for i, set := range doc.KeySets {
			if _, err := doc.material(i, trk); err == nil && !set.Wrapped {
				t.Error("keys in clear were accepted")
			}
		}
	})
}
