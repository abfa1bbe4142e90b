package xmlsec

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

const (
	algAES128GCM = "http://www.w3.org/2009/xmlenc11#aes128-gcm"
	algAES256GCM = "http://www.w3.org/2009/xmlenc11#aes256-gcm"
	ivSize       = 12
)

// EncryptContent replaces all that is inside e with an <EncryptedData> (TS 33.180 9.3.4.2).
func EncryptContent(e *etree.Element, key Key) error {
	var content bytes.Buffer
	for _, t := range e.Child {
		t.WriteTo(&content, &etree.WriteSettings{CanonicalText: true, CanonicalAttrVal: true})
	}
	sealed, err := seal(key, content.Bytes())
	if err != nil {
		return err
	}
	algorithm := algAES128GCM
	if len(key.bytes()) == 32 {
		algorithm = algAES256GCM
	}
	data := xmldoc.New("EncryptedData", nsEnc)
	data.CreateAttr("Type", nsEnc+"Content")
	data.CreateElement("EncryptionMethod").CreateAttr("Algorithm", algorithm)
	addKeyInfo(data, key).CreateAttr("xmlns", nsDsig)
	xmldoc.Add(data.CreateElement("CipherData"), "CipherValue", base64.StdEncoding.EncodeToString(sealed))
	e.Child = nil
	e.AddChild(data)
	return nil
}

// Decrypt returns the nodes that an <EncryptedData> stands for, be they an
// element or an element's content. They belong in its place: their prefixes are its parent's.
func Decrypt(data *etree.Element, keys ...Key) ([]etree.Token, error) {
	algorithm := xmldoc.Attr(xmldoc.Child(data, "EncryptionMethod"), "Algorithm")
	if algorithm != "" && algorithm != algAES128GCM && algorithm != algAES256GCM {
		return nil, fmt.Errorf("encryption algorithm %.80q is not AES-GCM", algorithm)
	}
	sealed, err := decodeBase64("<CipherValue>", xmldoc.Text(data, "CipherData", "CipherValue"))
	if err != nil {
		return nil, err
	}
	content, err := open(keys, xmldoc.Text(data, "KeyInfo", "KeyName"), sealed)
	if err != nil {
		return nil, err
	}
	holder, err := xmldoc.Root(slices.Concat([]byte("<content>"), content, []byte("</content>")), "content")
	if err != nil {
		// The parser's error could quote the plaintext.
		return nil, errors.New("the decrypted content is not well-formed XML")
	}
	return xmldoc.TakeChildren(holder, 0), nil
}

// gcm writes and reads IV, ciphertext and tag, in the order of XML Encryption 1.1, 5.2.4.
func gcm(key Key) (cipher.AEAD, error) {
	if n := len(key.bytes()); n != 16 && n != 32 {
		return nil, fmt.Errorf("%v has %d bytes, not 16 or 32", key, n)
	}
	block, err := aes.NewCipher(key.bytes())
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

func seal(key Key, content []byte) ([]byte, error) {
	aead, err := gcm(key)
	if err != nil {
		return nil, err
	}
	return aead.Seal(nil, nil, content, nil), nil
}

func open(keys []Key, name string, sealed []byte) ([]byte, error) {
	keys, err := named(keys, name)
	if err != nil {
		return nil, err
	}
	for _, key := range keys {
		aead, err := gcm(key)
		if err != nil {
			return nil, err
		}
		if content, err := aead.Open(nil, nil, sealed, nil); err == nil {
			return content, nil
		}
	}
	return nil, errors.New("the ciphertext was changed or is under another key")
}
