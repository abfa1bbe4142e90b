// Package mcptttest runs a whole MCPTT network in the process, on loopback
// sockets, as package httptest runs a web server.
//
// It is a test tool. It keeps everything in memory, makes its own passwords and
// certificate authority, and is not meant to serve real users. That a client
// works with it says nothing certain about any operator's network.
//
// # The network
//
// [Start], or [New] in a test, opens an identity server, a key server, the
// configuration and group servers, a SIP registrar on UDP, TCP and TLS, and the
// MCPTT server with floor control and speech relay. [Network.Config] then gives
// what a client needs to sign in.
//
// The servers speak the real protocols, and are strict. They check tokens,
// signatures, header fields and XML namespaces, and refuse what the standard has
// them refuse. Options.Logger is told why. Speech is relayed, never decrypted.
//
// Users, groups and keys can be changed while clients run, and [Network.Await]
// waits for the network's view of a user to change.
//
// # Scripts and faults
//
// A [Transcript] records each SIP, HTTP and floor control message, both as it
// was on the wire and with its protection removed, and draws the exchange. A
// [Peer] adds a script: it expects a request, holds it back, answers it or passes
// it on, and sends messages of its own, while the network handles the rest.
//
// [Network.Inject] refuses, delays or loses requests, and [Network.Impair] spoils
// speech, floor control and SIP packets. Other methods drop connections, restart
// servers and expire tokens.
//
// # Where the standard lets a server choose
//
// Speech is not buffered, so a caller is answered when all who answer
// automatically have joined. A pre-arranged call needs another affiliated member,
// and ends when one participant is left; a chat call lasts until the last leaves.
// The floor is denied to a participant who is alone. Logging off ends a device's
// affiliations. Off-network operation, MBMS, call forwarding, ambient listening,
// MCData messaging and MCVideo are not simulated.
package mcptttest
