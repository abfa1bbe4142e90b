package audio

import "strings"

// ModeSet is the speech modes that may be sent: bit n stands for the [Mode] n. The zero value restricts nothing.
type ModeSet uint16

// Allows reports whether frames of a mode may be sent. Those that are not speech always may.
func (s ModeSet) Allows(m Mode) bool { return s == 0 || !m.IsSpeech() || s&(1<<m) != 0 }

// String lists the bit rates, as in "6.60, 8.85, 12.65 kbit/s".
func (s ModeSet) String() string {
	if s == 0 {
		return "any mode"
	}
	const unit = " kbit/s"
	var rates []string
	for m := range SID {
		if s.Allows(m) {
			rates = append(rates, strings.TrimSuffix(m.String(), unit))
		}
	}
	return strings.Join(rates, ", ") + unit
}
