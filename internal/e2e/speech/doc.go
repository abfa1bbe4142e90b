// Package speech tests what carries a call from end to end: transports, speech
// formats, floor control, and pre-established sessions with their ICE.
package speech
