package sipbody

import (
	"strconv"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

type value struct {
	get func() string // empty when the element is left out
	set func(text string) (ok bool)
}

func text[T ~string](p *T) value {
	return value{
		get: func() string { return string(*p) },
		set: func(s string) bool { *p = T(s); return true },
	}
}

func flag(p *Flag) value {
	return value{
		get: func() string {
			if *p == Absent {
				return ""
			}
			return p.String()
		},
		set: func(s string) bool {
			b, ok := xmldoc.Bool(s)
			*p = FlagOf(b)
			return ok
		},
	}
}

func number(p **int) value {
	return value{
		get: func() string {
			if *p == nil {
				return ""
			}
			return strconv.Itoa(**p)
		},
		set: func(s string) bool {
			n, err := strconv.Atoi(s)
			*p = &n
			return err == nil && n >= 0
		},
	}
}

// dateTime writes no zone, which is the form that F.1.3 gives <time-of-request>.
func dateTime(p *time.Time) value {
	return value{
		get: func() string {
			if p.IsZero() {
				return ""
			}
			return p.UTC().Format(xmldoc.Zoneless)
		},
		set: func(s string) (ok bool) {
			*p, ok = xmldoc.Time(s)
			return ok
		},
	}
}
