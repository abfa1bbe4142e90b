// Package mcx simulates an MCPTT server (TS 24.379): the participating and the
// controlling function in one, and the subscription proxies of the configuration
// and group servers (TS 24.484 and TS 24.481, 6.3.13). It is a test tool.
//
// It is written from the server's clauses, and refuses what they refuse, with
// their status and warning. Where they give no warning, it adds one without a
// code that says what was wrong. Clause numbers are those of TS 24.379.
//
// # Local policy
//
// The standard leaves these choices to the server.
//
//   - A public user identity, or a GRUU of it, stands for one device. When a device registers
//     afresh, its earlier dialogs are forgotten. When it logs off, its
//     affiliations end, and so do the user's aliases if it was the last.
//   - Speech is not buffered. So a caller is answered once someone has joined and
//     all who answer automatically, or are required, have answered; after
//     [patience] it waits no longer for those.
//   - A pre-arranged call with nobody to invite is refused with 480.
//   - A chat call lasts until its last participant leaves. Silence ends a
//     pre-arranged call only if its group states a hang time.
//   - An imminent peril ends with its call; an emergency lasts until it is cancelled.
//   - Calls that a regroup or its end overtakes are released after [patience].
//
// # Limits
//
// A wrong Resource-Priority is corrected by an UPDATE after the 200, not before it
// (6.3.3.1.8). The timers TNG2 and TNG3, call forwarding and transfer, ambient
// listening, MBMS, and interconnection with other systems are not simulated.
package mcx
