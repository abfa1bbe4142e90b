// Package gm reads and manages talk groups and their keys (3GPP TS 24.481).
//
// A group management server (GMS) keeps two XML documents for each group. The
// group document, [Group], lists the members and says how calls work. The key
// document, [KeyDocument], holds the group master key (GMK) that encrypts the
// group's speech, sealed for each member with MIKEY-SAKKE and signed by the GMS.
//
// A [Client] creates, reads, updates and deletes MCPTT and MCData groups over
// HTTPS. It also combines groups into a temporary one, a "regroup", so that
// several teams share a call for the length of an incident. A [Keyring] opens
// key documents and says which key is in force. Learning that a document has
// changed takes a SIP subscription, which the client of package mcptt keeps;
// by the standard, key documents arrive only that way.
//
// The parsers read what is there: neither the order of elements nor a
// neighbouring namespace matters, and extensions are skipped unless they are
// marked must-understand. A document has at most 16 MiB and 64 levels, and no
// DTD. Off-network and MCVideo settings have no fields, but can be read from
// [Group.XML] and survive [Client.Update].
package gm
