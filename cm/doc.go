// Package cm reads the configuration documents of an MCPTT system (3GPP TS 24.484).
//
// The operator keeps four kinds of XML document on a configuration management
// server (CMS), and a device, or UE, reads them in this order:
//
//   - [InitialConfig] says where the other servers are. It is read before sign-in.
//   - [UEConfig] holds the limits of the device.
//   - [UserProfile] holds a user's groups, contacts and permissions.
//   - [ServiceConfig] holds what applies to the whole organisation.
//
// A [Client] fetches them over HTTPS; the Parse functions read them from
// anywhere. Learning that a document has changed takes a SIP subscription,
// which the client of package mcptt keeps.
//
// The parsers read what is there. Real servers put elements out of order or in
// a neighbouring namespace, so neither matters, and extensions are skipped. A
// value that is there but malformed is an error that gives its line. A document
// has at most 16 MiB and 64 levels, and no DTD.
//
// The types cover operation on the network. Off-network settings and anything
// else that they leave out can be read from the XML method of each document.
package cm
