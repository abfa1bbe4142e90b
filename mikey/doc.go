// Package mikey sends and receives the keys that protect mission critical
// communication, with MIKEY-SAKKE (RFC 6509) as TS 33.180 profiles it.
//
// # Identity keys
//
// MIKEY-SAKKE needs no certificates. Anyone who knows the public parameters of a
// key management server (KMS), here a [Domain], can encrypt to a URI and verify
// a signature from one. The KMS gives each user and server the private keys of
// its URI for a key period of some weeks: a [KeySet]. Package kms fetches both.
// A [Ring] holds one party's key sets for the current and neighbouring periods.
//
// # Traffic keys
//
// Identity keys only carry other keys, each in one signed and encrypted
// I_MESSAGE. A [Key] has one of three purposes:
//
//   - A group master key ([GMK]) goes from the group management server to each
//     member of a group, and protects the group's speech.
//   - A private call key ([PCK]) goes from caller to callee, and protects theirs.
//   - A client-server key ([CSK]) goes from a client to its MCPTT server, and
//     protects floor control and the sensitive parts of SIP bodies.
//
// [Ring.Create] makes a key and its message, [Ring.Seal] sends an existing key,
// and [Ring.Open] receives one. The methods of Key derive the SRTP keys.
//
// # Other implementations
//
// Messages are sent in the standard's plainest form. Open also accepts payloads
// in any order, all three crypto session maps, the SHA-1 PRF, base64 text,
// identities used as hex or base64 text, signatures that leave out their
// header, SAKKE values with leading zeros dropped, and key parameters without
// their inner header or in clear. None of this admits an unsigned message.
//
// # Limits
//
// Keys are derived only for AEAD_AES_128_GCM, the one transform TS 33.180
// requires. A message's SRTP policy decides when the rollover counter is sent
// ([SRTPKey.ROCRate]); one that asks for another transform is refused with
// [ErrPolicy]. SSRCs in a crypto session map are not used. SAKKE-to-self payloads
// are neither sent nor opened. Open keeps no replay cache and does not judge a
// message's age, because a GMK is stored and sent again for as long as it
// lives; [Key.Created] gives the signed time.
//
// Arithmetic on secrets is constant-time, and no type prints or marshals one.
// Domain, KeySet, Ring and Key are safe for concurrent use and need no closing.
package mikey
