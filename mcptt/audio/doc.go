// Package audio holds speech as MCPTT carries it: frames of the AMR-WB codec,
// each 20 ms of 16 kHz mono sound.
//
// The SDK moves frames and never decodes them, so a program that records,
// replays or forwards speech needs no codec. A [Reader] and a [Writer] keep
// frames in .amr files (RFC 4867 section 5), which common players open.
// Package [github.com/mcpttgo/mcptt-go/mcptt/audio/pcm] turns frames
// into samples and back.
//
// Not every frame holds speech. In a pause an encoder may send only an
// occasional description of the background noise ([SID]) with nothing between
// ([NoData]); this is discontinuous transmission, DTX. A frame that the network
// dropped reads as [Lost]. All of them last 20 ms, so counting frames keeps time.
package audio
