// Package media moves speech and floor control messages over UDP.
//
// A [Flow] is a socket and its one peer, found from SDP or by ICE. A [Sender]
// turns AMR-WB frames into RTP packets (RFC 4867) under SRTP; a [Receiver] opens
// them and a [Reorder] gives the frames back. [Control] protects floor control
// with SRTCP. The cipher is always AEAD_AES_128_GCM (TS 33.180 7.5.1, 9.4.8),
// and a [Ledger] sees to it that no nonce is used twice. Only Flow and Ledger
// are safe for concurrent use, and only Flow does I/O.
//
// # Limits
//
// The payload has one channel, and no CRC, interleaving or robust sorting. Mode
// requests are passed on, since frames come already encoded. No RTCP reports are
// sent or read: floor control is the only RTCP, so each flow is one ICE
// component. A peer must send from the address and port at which it receives.
// TURN servers are reached over IPv4, and never over DTLS.
package media
