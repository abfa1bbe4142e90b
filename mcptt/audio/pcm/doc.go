// Package pcm turns sound into the AMR-WB frames that MCPTT carries, and back.
//
// Sound here is 16-bit mono samples at [Rate]. [ReadWAV] and [WriteWAV] convert
// from and to what a WAV file holds, and a [Resampler] does the same for a
// microphone or a loudspeaker at another rate. [EncodeWAV] goes from a file to
// frames in one call.
//
// # The codec
//
// An [Encoder] uses the system's libvo-amrwbenc and a [Decoder] its
// libopencore-amrwb. They are loaded when one is created, without cgo, so a
// program builds and starts without them; creating one then fails with
// [ErrNoCodec] and the name of the package to install. Importing pcm makes a
// Linux program dynamically linked. On Android the libraries can be loaded only
// in a build with cgo.
package pcm
