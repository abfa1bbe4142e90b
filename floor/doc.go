// Package floor decides when a push-to-talk user may speak. It is the client's
// side of the on-network media plane control of 3GPP TS 24.380, and does no I/O.
//
// In a half-duplex call the right to speak is called the floor. A server hands
// it out: the client asks when the user presses the button, is granted, denied
// or queued, and releases the floor when the user lets go. Everyone else is told
// who has taken it and when it is idle again. The messages are RTCP APP packets
// on a UDP port of their own.
//
// [Packet] and [Parse] write and read those messages. [Participant] is the state
// machine of one call (clause 6.2.4). [Session] is the machine of a
// pre-established session (clause 9.2), a media path set up in advance on which
// calls start and end with a single datagram. Both take inputs and return what
// to send and what to tell the user; sockets, SRTCP and the clock are the
// caller's. Neither is safe for concurrent use.
//
// # Beyond the letter of the standard
//
// Datagrams get lost and overtake each other, and in a few such cases clause
// 6.2.4 leaves the user or the floor stuck. There the participant does more:
//
//   - It acknowledges every message that asks for it, also where the state has
//     no procedure for the message.
//   - It answers a Floor Granted or Floor Revoke that finds it without permission
//     with one Floor Release, so the server does not keep the floor for it.
//   - Floor Taken does not end a request that the server may still queue or
//     grant: with queueing, a raised priority, an emergency or several talkers.
//   - A press while a release is unconfirmed is sent once the release is over.
//   - Queued while nothing is heard, it asks for its position, and gives up if
//     the server no longer has the request. The end of a dual floor does not take
//     it out of the queue.
//   - With [Config.IdleGrace], a Floor Idle ends a queued request only if nobody
//     is then granted the floor.
//   - A Floor Revoke takes back a grant that the user has not accepted yet.
//   - It asks to stop or resume the call's speech also while it requests, awaits
//     or holds the floor.
//   - A Floor Idle, or a Floor Taken that names another user, ends the user's burst
//     as a Floor Revoke does, if it comes over two seconds after the grant and is
//     not about a dual floor or a further talker. A server that has heard no speech
//     for T1 says no more than that.
//
// Likewise a session does not let a repeated Disconnect end the next call, and
// takes a Connect for another call to mean that the one it carried is over.
//
// # Limits
//
// Off-network floor control, ambient listening and the MBMS and MBS messages are
// not implemented; their fields and packets are skipped. A participant tracks at
// most 32 talkers and holds at most 16 messages that arrive before the SDP answer.
// Sequence numbers are decoded but not acted on, as the standard gives the
// participant no rule for them. A Floor Revoke that overtakes its Floor Granted
// cannot be told from a late copy and is discarded; the server's repeat ends the
// burst.
package floor
