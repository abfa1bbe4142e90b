package mikey

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"golang.org/x/crypto/cryptobyte"
)

// protocolSRTP is the "Prot type" of SRTP and SRTCP (RFC 3830 6.10).
const protocolSRTP = 0

// policyParameter is a type in an SRTP policy (RFC 3830 6.10.1, RFC 4771 4, RFC 7714 14.3).
type policyParameter uint8

const (
	encryptionAlgorithm policyParameter = iota
	encryptionKeyLength
	authAlgorithm
	authKeyLength
	saltLength
	srtpPRF
	derivationRate
	srtpEncryption
	srtcpEncryption
	fecOrder
	srtpAuthentication
	authTagLength
	prefixLength
	rocRate
	srtpAuthAlgorithm
	srtcpAuthAlgorithm
	srtpAuthKeyLength
	srtcpAuthKeyLength
	srtpAuthTagLength
	srtcpAuthTagLength
	aeadTagLength
)

var policyParameterNames = [...]string{
	"encryption algorithm", "session encryption key length", "authentication algorithm", "session authentication key length",
	"session salt key length", "SRTP PRF", "key derivation rate", "SRTP encryption", "SRTCP encryption", "FEC order",
	"SRTP authentication", "authentication tag length", "SRTP prefix length", "ROC transmission rate",
	"SRTP authentication algorithm", "SRTCP authentication algorithm", "SRTP session authentication key length",
	"SRTCP session authentication key length", "SRTP authentication tag length", "SRTCP authentication tag length",
	"AEAD authentication tag length",
}

// Values of the parameters.
const (
	cipherGCM   = 6
	authNull    = 0
	authRCCm3   = 4
	rocLength   = 4
	gcmTagSize  = 16
	gcmKeySize  = 16
	gcmSaltSize = 12
)

// describe names a value, if the registry does.
func (p policyParameter) describe(value uint64) string {
	var names map[uint64]string
	switch p {
	case encryptionAlgorithm:
		names = map[uint64]string{0: "NULL", 1: "AES-CM", 2: "AES-F8", cipherGCM: "AES-GCM"}
	case authAlgorithm, srtpAuthAlgorithm, srtcpAuthAlgorithm:
		names = map[uint64]string{authNull: "NULL", 1: "HMAC-SHA-1", 2: "RCCm1", 3: "RCCm2", authRCCm3: "RCCm3"}
	case srtpEncryption, srtcpEncryption:
		names = map[uint64]string{0: "off", 1: "on"}
	}
	if name, ok := names[value]; ok {
		return fmt.Sprintf("%d (%s)", value, name)
	}
	return fmt.Sprint(value)
}

// policyPayload is an SP payload, whose parameters are not yet read.
type policyPayload struct {
	number, protocol uint8
	parameters       []byte
}

// cryptoSession is an entry of the header's map.
type cryptoSession struct {
	id       uint8
	policies []uint8 // the numbers of those to choose from
}

// policy is the parameters that a payload sets.
type policy map[policyParameter]uint64

func (p policyPayload) read() (policy, error) {
	if p.protocol != protocolSRTP {
		return nil, fmt.Errorf("its protocol type is %d, and only %d (SRTP) is supported", p.protocol, protocolSRTP)
	}
	values := policy{}
	for s := cryptobyte.String(p.parameters); !s.Empty(); {
		var parameter policyParameter
		var octets cryptobyte.String
		if !s.ReadUint8((*uint8)(&parameter)) || !s.ReadUint8LengthPrefixed(&octets) {
			return nil, fmt.Errorf("parameter %d is cut short", parameter)
		}
		if int(parameter) >= len(policyParameterNames) {
			return nil, fmt.Errorf("parameter %d, with the value 0x%x, is unknown", parameter, []byte(octets))
		}
		if len(octets) == 0 || len(octets) > 8 {
			return nil, fmt.Errorf("the %s (parameter %d) has %d octets", policyParameterNames[parameter], parameter, len(octets))
		}
		var value uint64
		for _, octet := range octets {
			value = value<<8 | uint64(octet)
		}
		if earlier, repeated := values[parameter]; repeated && earlier != value {
			return nil, fmt.Errorf("the %s (parameter %d) is both %d and %d", policyParameterNames[parameter], parameter, earlier, value)
		}
		values[parameter] = value
	}
	return values, nil
}

// require returns an error if the policy sets a parameter to none of the values that are supported.
func (p policy) require(parameter policyParameter, supported ...uint64) error {
	value, set := p[parameter]
	if !set || slices.Contains(supported, value) {
		return nil
	}
	choices := parameter.describe(supported[0])
	for _, other := range supported[1:] {
		choices += " or " + parameter.describe(other)
	}
	return fmt.Errorf("the %s (parameter %d) is %s, and only %s is supported", policyParameterNames[parameter], parameter, parameter.describe(value), choices)
}

// either returns the specific parameter if the policy sets it, since that has precedence (RFC 4771 4).
func (p policy) either(specific, general policyParameter) policyParameter {
	if _, set := p[specific]; set {
		return specific
	}
	return general
}

// obey returns how often the rollover counter is to be sent under a key, or why the policy cannot be obeyed.
// A CSK protects only SRTCP and the others only SRTP, so what concerns the other protocol does not matter.
// Nor do the parameters of a MAC, which AES-GCM does without, or those of FEC, which is not sent.
func (p policy) obey(purpose Purpose) (rate uint16, err error) {
	err = cmp.Or(
		p.require(encryptionAlgorithm, cipherGCM), p.require(encryptionKeyLength, gcmKeySize), p.require(saltLength, gcmSaltSize),
		p.require(srtpPRF, 0), p.require(derivationRate, 0), p.require(prefixLength, 0), p.require(aeadTagLength, gcmTagSize),
	)
	if err != nil {
		return 0, err
	}
	if purpose == CSK {
		return 0, p.obeyInSRTCP()
	}
	return p.obeyInSRTP(purpose)
}

func (p policy) obeyInSRTCP() error {
	// One vendor sends the GMK's profile with every key. Its RCCm3 adds nothing to SRTCP.
	// RFC 7714 14.3 calls the tag of AES-GCM an authentication tag too.
	tags := []uint64{0, gcmTagSize}
	tag := p.either(srtcpAuthTagLength, authTagLength)
	if tag == authTagLength && p[p.either(srtpAuthAlgorithm, authAlgorithm)] == authRCCm3 {
		tags = append(tags, rocLength)
	}
	return cmp.Or(p.require(srtcpEncryption, 1), p.require(p.either(srtcpAuthAlgorithm, authAlgorithm), authNull, authRCCm3), p.require(tag, tags...))
}

func (p policy) obeyInSRTP(purpose Purpose) (rate uint16, err error) {
	algorithm, tag := p.either(srtpAuthAlgorithm, authAlgorithm), p.either(srtpAuthTagLength, authTagLength)
	if err := cmp.Or(p.require(srtpEncryption, 1), p.require(algorithm, authNull, authRCCm3)); err != nil {
		return 0, err
	}
	_, namesCipher := p[encryptionAlgorithm]
	_, namesAuth := p[algorithm]
	// A policy that names no transform only amends the default profile.
	if sendsROC := p[algorithm] == authRCCm3 || !namesCipher && !namesAuth && defaultROCRate(purpose) > 0; !sendsROC {
		return 0, p.require(tag, 0, gcmTagSize)
	}
	every, set := p[rocRate]
	if set && (every == 0 || every > math.MaxUint16) {
		return 0, fmt.Errorf("the %s (parameter %d) is %d, which is not from 1 to %d", policyParameterNames[rocRate], rocRate, every, math.MaxUint16)
	}
	return uint16(max(every, 1)), p.require(tag, rocLength)
}

// defaultROCRate is that of the default profiles (TS 33.180 E.2.2, E.3.2, E.4.2).
func defaultROCRate(p Purpose) uint16 {
	if p == GMK {
		return 1
	}
	return 0
}

// sessionsOf returns the crypto sessions for which this package derives keys.
func sessionsOf(p Purpose) []uint8 {
	return map[Purpose][]uint8{GMK: {sessionGroup}, PCK: {sessionCaller, sessionCallee}, CSK: {sessionFloor}}[p]
}

// policiesOf returns the policies from which a crypto session may choose. Several vendors send
// a policy with no map that leads to it, and that is then meant for every session that has none of its own.
func (m *message) policiesOf(session uint8) []policyPayload {
	var own, general []policyPayload
	for _, p := range m.policies {
		leadsTo := func(s cryptoSession) bool { return slices.Contains(s.policies, p.number) }
		switch {
		case slices.ContainsFunc(m.sessions, func(s cryptoSession) bool { return s.id == session && leadsTo(s) }):
			own = append(own, p)
		case p.protocol == protocolSRTP && !slices.ContainsFunc(m.sessions, leadsTo):
			general = append(general, p)
		}
	}
	if own == nil {
		return general
	}
	return own
}

// rocRates obeys, for each crypto session that has policies, the first that can be obeyed.
func (m *message) rocRates() (map[uint8]uint16, error) {
	purpose, rates := m.bundle.Purpose(), map[uint8]uint16{}
	for _, session := range sessionsOf(purpose) {
		var refusal error
		for _, payload := range m.policiesOf(session) {
			values, err := payload.read()
			if err == nil {
				rates[session], err = values.obey(purpose)
			}
			if err == nil {
				refusal = nil
				break
			}
			refusal = cmp.Or(refusal, err)
		}
		if refusal != nil {
			return nil, refusal
		}
	}
	return rates, nil
}

// rocRate returns how often a crypto session sends the rollover counter; 0 is never.
func (k *Key) rocRate(session uint8) uint16 {
	if rate, stated := k.rocRates[session]; stated {
		return rate
	}
	return defaultROCRate(k.Purpose())
}

// departsFromDefault reports whether a key's recipient needs to be told its policy.
func (k *Key) departsFromDefault() bool {
	return slices.ContainsFunc(sessionsOf(k.Purpose()), func(s uint8) bool { return k.rocRate(s) != defaultROCRate(k.Purpose()) })
}

// statePolicy gives each crypto session of the key one policy, in the form of the tables of TS 33.180 annex E.
func (m *message) statePolicy(key *Key) {
	for i, session := range sessionsOf(key.Purpose()) {
		values := policy{
			encryptionAlgorithm: cipherGCM, encryptionKeyLength: gcmKeySize, saltLength: gcmSaltSize,
			srtpPRF: 0, derivationRate: 0, aeadTagLength: gcmTagSize,
		}
		if rate := key.rocRate(session); rate > 0 {
			maps.Copy(values, policy{authAlgorithm: authRCCm3, rocRate: uint64(rate), srtpAuthTagLength: rocLength, srtcpAuthTagLength: 0})
		}
		m.sessions = append(m.sessions, cryptoSession{session, []uint8{uint8(i)}})
		m.policies = append(m.policies, policyPayload{uint8(i), protocolSRTP, values.encode()})
	}
}

func (p policy) encode() (b []byte) {
	for _, parameter := range slices.Sorted(maps.Keys(p)) {
		if value := p[parameter]; parameter == rocRate { // the only one of 16 bits
			b = append(b, byte(parameter), 2, byte(value>>8), byte(value))
		} else {
			b = append(b, byte(parameter), 1, byte(value))
		}
	}
	return b
}
