// Package protect seals and opens the bodies of SIP messages under a client-server
// key, the CSK (TS 24.379 4.8, 6.6, F.6; TS 33.180 9.3). It is the one place where
// that happens, at both ends, so all other code sees clear bodies.
//
// Pass every body that is sent through [Protector.Seal], and every body that is
// received through [Protector.Open]: requests and responses alike. Parts that are
// not MC documents (SDP, MIKEY, reginfo) pass unchanged, and need no key.
//
// # Getting a key across
//
// The first REGISTER or PUBLISH that authorises (TS 24.379 7.2.1, 7.2.2) carries,
// if either protection is on:
//
//   - application/mikey: the I_MESSAGE with the new CSK, from the user to the
//     participating function's PSI. It is neither encrypted nor signed here.
//   - mcptt-info with <mcptt-access-token> and <mcptt-client-id>, sealed under that CSK.
//   - in a PUBLISH only, poc-settings: signed, with nothing encrypted.
//   - mcptt-signed: a signature for each of those XML parts. Seal adds it.
//
// So the client calls [Protector.SetKey] and then Seal; the server opens the MIKEY
// part, calls SetKey and then Open. The response is already under the CSK. The
// first SUBSCRIBE to a CMS or GMS (TS 24.484 and TS 24.481, 6.3.13.2) is the same,
// with a resource list in place of poc-settings, no client ID, and a CSK sent to
// that server's identity. Each server has its own Protector.
//
// A CSK download MESSAGE (TS 24.379 7.2.5, 7.3.7) has one part, application/mikey,
// from the PSI to the user, with no XML and so no signature part. The client
// checks it and calls SetKey; the key before it still opens what is under way.
// The server calls [Protector.AcceptKey] before it sends the MESSAGE, and SetKey on the 200.
//
// # Where the standard is unclear
//
// TS 33.180 9.3.3 and F.1.4 derive two keys from the CSK, to encrypt and to sign. TS 24.379 6.6
// reads as if the CSK itself did both. The domain of an encrypted URI is one in TS 23.003
// and another in the examples. Open takes all of these, and [Options] say which Seal writes.
//
// The uri of a REFER's list entry is encrypted whole, after the body inside it has
// been sealed. One in which only the identity is encrypted is opened too.
//
// Where a schema has no room for <EncryptedData> in a sensitive element (the groups
// of an affiliation command, an alias in a location report or a roster), the content
// of an element above it is encrypted. Such elements are also accepted in clear.
// <associated-group-id> is encrypted as F.1.3 says, which its schema does not allow.
//
// # Limits
//
// The client ID stays clear in poc-settings and in a filter, for which the
// standard has no encrypted form. A signature covers one part and nothing of the
// SIP message: the standard does not stop a SIP core from dropping a part with its
// signature, replaying one, or changing SDP.
package protect
