package sipua

import (
	"errors"
	"math"
	"strconv"
	"strings"
	"time"
)

// MaxExpires is the longest time that a header field can state, 2^32-1 seconds.
const MaxExpires = math.MaxUint32 * time.Second

// ParseSeconds reads delta-seconds. Larger numbers count as [MaxExpires].
func ParseSeconds(s string) (time.Duration, bool) {
	n, err := strconv.ParseUint(strings.TrimSpace(s), 10, 32)
	if err != nil && !errors.Is(err, strconv.ErrRange) {
		return 0, false
	}
	return time.Duration(n) * time.Second, true
}

// Seconds writes d as delta-seconds, rounding up.
func Seconds(d time.Duration) string {
	d = min(max(d, 0), MaxExpires)
	return strconv.FormatInt(int64((d+time.Second-1)/time.Second), 10)
}

// ParseRetryAfter reads a Retry-After value (RFC 3261 20.33); 0 if it has none.
func ParseRetryAfter(value string) time.Duration {
	if i := strings.IndexAny(value, "(;"); i >= 0 {
		value = value[:i]
	}
	d, _ := ParseSeconds(value)
	return d
}
