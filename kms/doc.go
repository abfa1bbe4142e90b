// Package kms fetches a user's identity keys from a key management server (KMS),
// by TS 33.180 5.3 and annex D.
//
// Mission critical calls are encrypted with keys that travel in MIKEY-SAKKE
// messages; see package mikey. To send and open those, a user needs two things
// from the KMS: its [Certificate], which holds the public parameters of the whole
// domain, and a private key set for each key period of some weeks. A [Client]
// fetches them with the access token from package idm, and checks that the keys
// fit the certificate before it returns them. [ParseResponse] reads a response for
// display.
//
// # Transport keys
//
// TLS may end at an HTTP proxy, which must not see the keys. So an operator can
// give each device [SharedKeys] in advance: a transport key (TrK) under which the
// KMS wraps the key sets, and an integrity key (InK) with which both sides sign.
// A client that has them signs its requests, and refuses a response that is not
// signed or holds keys in clear. The KMS may replace either key in any response:
// store what Config.OnNewKeys is given.
//
// Annex D names the key wrap of RFC 3394, which cannot take a key of 257 or 65
// octets as it is. Both RFC 5649 and RFC 3394 over a padded key are accepted. No
// real KMS has confirmed either. The shared keys are used as they are, as annex D
// has it, and not through the derivation that 9.3.3 can be read to ask for.
//
// # Errors
//
// Besides the Err values and [*Error], errors.As finds these methods in an
// error's chain, those of the token source included:
//
//	Permanent() bool            // trying again with the same input is useless
//	HTTPStatus() int            // the status with which the server refused
//	RetryAfter() time.Duration  // how long it asked the client to wait, or 0
//
// The standard gives a KMS's statuses no meaning, so none counts as permanent.
//
// # Limits
//
// Lookup requests and the upload of redirect responses (D.2.7, D.2.8) are not
// implemented. Another domain's certificate is trusted because the user's own KMS
// sent it: a signature on the certificate itself, for which annex D gives only an
// example, is not checked. Nor is the age of a response.
package kms
