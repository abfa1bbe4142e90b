// Package soundfile tells what a sound file is from its first bytes, and passes
// over the tags that music programs put before and after the sound.
package soundfile

import (
	"fmt"
)

// HeadSize is how many bytes [Name] needs at most.
const HeadSize = 16

// signatures are the starts of formats, with ? for any byte. The first that matches counts.
var signatures = []struct{ start, name string }{
	{"#!AMR-WB\n", "AMR-WB"},
	{"#!AMR-WB_", "AMR-WB that has several channels, and MCPTT carries one"},
	{"#!AMR\n", "narrowband AMR (8 kHz)"},
	{"#!AMR_MC", "multichannel narrowband AMR"},
	{"RIFF????AVI ", "AVI"},
	{"RIFF", "WAV"},
	{"RIFX", "WAV"},
	{"RF64", "WAV"},
	{"BW64", "WAV"},
	{"riff\x2e\x91", "Wave64 (.w64)"},
	{"FORM????AIF", "AIFF"},
	{"OggS", "Ogg"},
	{"fLaC", "FLAC"},
	{"ID3", "MP3"},
	{"????ftyp", "an MP4 or 3GP container, such as .m4a"},
	{"caff", "CAF"},
	{".snd", "Sun AU"},
	{"\x1a\x45\xdf\xa3", "WebM or Matroska"},
	{"\x30\x26\xb2\x75", "Windows Media (.wma)"},
	{"wvpk", "WavPack"},
	{"NIST_1A", "NIST SPHERE"},
}

// Name returns the format of a file that starts with head, or "" if that is not known.
func Name(head []byte) string {
	for _, s := range signatures {
		if HasPrefix(head, s.start) {
			return s.name
		}
	}
	return ""
}

// HasPrefix reports whether data starts with a pattern, in which ? stands for any byte.
func HasPrefix(data []byte, pattern string) bool {
	if len(data) < len(pattern) {
		return false
	}
	for i := range len(pattern) {
		if pattern[i] != '?' && pattern[i] != data[i] {
			return false
		}
	}
	return true
}

// Describe says what a file is that starts with head, and whether its format is known. It adds
// the advice to convert it with ffmpeg where that helps.
func Describe(head []byte, afterTag bool, advice string) (what string, known bool) {
	name := Name(head)
	// MPEG audio has no signature, only the sync bits of its first frame.
	sync := len(head) >= 2 && head[0] == 0xff && head[1]&0xe0 == 0xe0
	const layer = 0x06
	switch {
	case string(head) == "#!AMR\n": // and no frame to convert
		return "it is " + name, true
	case HasPrefix(head, "#!AMR-WB_"), HasPrefix(head, "#!AMR_MC"): // ffmpeg 5.1 misreads their count of channels
		return "it is " + name + "; convert it to one channel with the program that made it", true
	case name != "":
	case HasPrefix(head, "#!AMR-WB\r"):
		return "it was copied as text, which changed its line ends: copy it again, as binary", true
	case sync && head[1]&layer == 0:
		name = "AAC"
	case sync && head[1] < 0xfe, afterTag:
		name = "MP3"
	case len(head) == 0:
		return "it is empty", true
	default:
		return fmt.Sprintf("its first bytes are %+q", head[:min(len(head), 12)]), false
	}
	return "it is " + name + "; " + advice, true
}
