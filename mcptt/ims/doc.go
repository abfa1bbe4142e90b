// Package ims holds what a client needs to sign in to a mobile operator's SIP
// core, the IP Multimedia Subsystem (TS 24.229 5.1.1). A network that takes a
// SIP password needs none of it.
//
// An IMS network knows a device by its SIM card. It sends a challenge that
// only the card can answer, and that proves to the card that the network is
// its own: this is AKA. The exchange also gives both sides two keys, with
// which they protect all further SIP with IPsec.
//
// So there are three parts:
//
//   - an [Identity], read from the card or derived with [FromIMSI];
//   - a [SIM], which answers challenges: implement it over a modem or card
//     reader, or use [SoftSIM] where the key is known;
//   - an [IPsec], which installs security associations: implement it over a
//     handset's platform, or use [Kernel] on Linux.
//
// # Limits
//
// The digest algorithms are AKAv1 and AKAv2, with MD5, SHA-256 or SHA-512/256.
// IPsec is ESP in transport mode with HMAC-SHA-1-96, and AES-CBC or no
// encryption as the network prefers. It does not cross a NAT, since UDP
// encapsulation is not offered.
package ims
