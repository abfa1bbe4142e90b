package xmlvalue

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

// Bool returns the xs:boolean at path, and false if there is none.
func (n Node) Bool(path ...string) bool {
	value, _ := n.Child(path...).boolean()
	return value
}

// Off reports whether the xs:boolean at path is there and false.
func (n Node) Off(path ...string) bool {
	value, stated := n.Child(path...).boolean()
	return stated && !value
}

func (n Node) boolean() (value, stated bool) {
	text := n.Text()
	value, stated = xmldoc.Bool(text)
	if !stated && text != "" {
		n.Fail("%.40q is neither true nor false", text)
	}
	return value, stated
}

// Int returns the non-negative integer at path. It stops at 2^31-1, so that all platforms agree.
func (n Node) Int(path ...string) int {
	c := n.Child(path...)
	return c.integer(c.Text())
}

// IntAttr is Int for an attribute.
func (n Node) IntAttr(name string) int { return n.integer(n.Attr(name)) }

func (n Node) integer(text string) int {
	if text == "" {
		return 0
	}
	value, err := strconv.ParseUint(strings.TrimPrefix(text, "+"), 10, 31)
	if err != nil && !errors.Is(err, strconv.ErrRange) {
		n.Fail("%.40q is not a whole number of 0 or more", text)
	}
	return int(value)
}

var duration = regexp.MustCompile(`^P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+\.?\d*|\.\d+)S)?)?$`)

// Duration returns the xs:duration at path, or a bare number of seconds. A year has 365 days and a month 30.
func (n Node) Duration(path ...string) time.Duration {
	c := n.Child(path...)
	text := c.Text()
	if text == "" {
		return 0
	}
	parts := duration.FindStringSubmatch(text)
	if parts == nil {
		parts = duration.FindStringSubmatch("PT" + text + "S")
	}
	if parts == nil || strings.Join(parts[1:], "") == "" {
		c.Fail("%.40q is not a duration such as PT30S", text)
		return 0
	}
	const day = 24 * time.Hour
	var total float64
	for i, unit := range []time.Duration{365 * day, 30 * day, day, time.Hour, time.Minute, time.Second} {
		count, _ := strconv.ParseFloat(parts[i+1], 64) // an absent part is 0
		total += count * float64(unit)
	}
	if total >= math.MaxInt64 {
		return math.MaxInt64
	}
	return time.Duration(math.Round(total))
}
