package configfile

import (
	"errors"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pion/stun"

	"github.com/mcpttgo/mcptt-go/mcptt"
)

var (
	hostName      = regexp.MustCompile(`^([\pL\pM\pN_-]+\.)*[\pL\pM\pN_-]+\.?$`)
	webScheme     = regexp.MustCompile(`^https?:?/`)
	dottedNumbers = regexp.MustCompile(`^\d+(\.\d+)+$`)
)

func isIP(text string) bool {
	_, err := netip.ParseAddr(text)
	return err == nil
}

// checkHost checks a host with an optional port.
func checkHost(address string) error {
	host, port, _ := strings.Cut(address, ":")
	switch {
	case strings.HasPrefix(address, "["):
		var closed bool
		host, port, closed = strings.Cut(address[1:], "]")
		port = strings.TrimPrefix(port, ":")
		if !closed || !isIP(host) {
			return errors.New("has no IPv6 address between [ and ]")
		}
	case port != "" && isIP(address):
		return errors.New("must have its IPv6 address in [brackets]")
	case host == "":
		return errors.New("has no host")
	case !hostName.MatchString(host), dottedNumbers.MatchString(host) && !isIP(host):
		return errors.New("has a host that is neither a name nor an IP address")
	}
	if number, err := strconv.ParseUint(port, 10, 16); port != "" && (err != nil || number == 0) {
		return errors.New("has a port that is not a number from 1 to 65535")
	}
	return nil
}

// checkURL checks what follows "scheme:" in a URL with a host.
func checkURL(rest string) error {
	authority, ok := strings.CutPrefix(rest, "//")
	if !ok {
		return errors.New("must have // and a host after its scheme")
	}
	if end := strings.IndexAny(authority, "/?#"); end >= 0 {
		authority = authority[:end]
	}
	if strings.Contains(authority, "@") {
		return errors.New("must not hold a user name or a password")
	}
	if err := checkHost(strings.Replace(authority, "%25", "%", 1)); err != nil {
		return err
	}
	if _, err := url.Parse("https:" + rest); err != nil {
		return errors.New("has a % that is not followed by two hexadecimal digits, or a character that a URL cannot hold")
	}
	return nil
}

// uri returns a URI of one of the schemes, with that in lower case. check is given what follows the colon.
func (l *loader) uri(key, value string, check func(rest string) error, schemes ...string) string {
	value, ok := l.word(key, value)
	if !ok {
		return value
	}
	scheme, rest, _ := strings.Cut(value, ":")
	scheme = strings.ToLower(scheme)
	if rest == "" || !slices.Contains(schemes, scheme) {
		l.reject(key, value, "must be a URI that starts with %s:", strings.Join(schemes, ": or "))
	} else if err := check(rest); err != nil {
		l.reject(key, value, "%v", err)
	}
	return scheme + ":" + rest
}

func (l *loader) httpsURL(key, value string) string {
	address, fragment, _ := strings.Cut(l.uri(key, value, checkURL, "https"), "#")
	if fragment != "" && !l.failed(key) {
		l.warn(key, "what follows # is for a browser, and is not used; found %s", shown(value))
	}
	return address
}

func (l *loader) sipURI(key, value string) string {
	return l.uri(key, value, func(rest string) error {
		if strings.HasPrefix(rest, "//") {
			return errors.New("must not have // after its scheme")
		}
		return checkSIPHost(rest[strings.LastIndexByte(rest, '@')+1:])
	}, "sip", "sips")
}

// checkSIPHost checks a host, with any port and parameters.
func checkSIPHost(address string) error {
	if end := strings.IndexAny(address, ";?"); end >= 0 {
		address = address[:end]
	}
	return checkHost(address)
}

func (l *loader) sipDomain(key, value string) string {
	value, ok := l.word(key, value)
	if err := checkSIPHost(value); ok && err != nil {
		l.reject(key, value, "must be a domain alone, such as ims.example.org")
	}
	return value
}

// urn keeps the case of its value, by which servers know the device.
func (l *loader) urn(key, value string) string {
	l.uri(key, value, func(rest string) error {
		if strings.ContainsAny(rest, `<>"`) {
			return errors.New(`must not hold <, > or "`)
		}
		return nil
	}, "urn")
	return trim(value)
}

// issuer need not be a URL. One that is must be the server's own, letter for letter.
func (l *loader) issuer(key, value string) string {
	const discovery = "/.well-known/openid-configuration"
	if !webScheme.MatchString(keyword(value)) {
		return l.name(key, value)
	}
	return l.uri(key, value, func(rest string) error {
		switch {
		case strings.Contains(rest, "#"):
			return errors.New("must not have a fragment, which starts with #")
		case strings.HasSuffix(rest, discovery):
			return errors.New("must be the issuer alone, without " + discovery)
		}
		return checkURL(rest)
	}, "https", "http")
}

// redirectURL may have any scheme, and must stay as it was registered.
func (l *loader) redirectURL(key, value string) string {
	value, ok := l.word(key, value)
	if !ok {
		return value
	}
	u, err := url.Parse(value)
	if err != nil || !u.IsAbs() {
		l.reject(key, value, "must be an absolute URI, such as https://console.example.org/cb")
	} else if err := checkHost(u.Host); u.Port() != "" && err != nil {
		l.reject(key, value, "%v", err)
	}
	return value
}

// httpProxy may lack its scheme.
func (l *loader) httpProxy(key, value string) string {
	if strings.Contains(value, ":/") {
		return l.httpsURL(key, value)
	}
	value, ok := l.word(key, value)
	if err := checkURL("//" + value); ok && err != nil {
		l.reject(key, value, "%v", err)
	}
	return value
}

func (l *loader) sipProxy(key, value string) mcptt.Proxy {
	value, ok := l.word(key, value)
	if !ok && value != "" {
		return mcptt.Proxy{}
	}
	scheme, address, _ := strings.Cut(value, "://")
	proxy := mcptt.Proxy{Address: strings.TrimSuffix(address, "/")}
	err := proxy.Transport.UnmarshalText([]byte(scheme))
	if err != nil || strings.ContainsAny(proxy.Address, "@/;?#") {
		l.reject(key, value, "must be udp://, tcp:// or tls:// and then HOST or HOST:PORT")
	} else if err := checkHost(proxy.Address); err != nil {
		l.reject(key, value, "%v", err)
	}
	return proxy
}

func (l *loader) iceURL(key, value string) string {
	scheme, _, _ := strings.Cut(keyword(value), ":")
	return l.uri(key, value, func(rest string) error {
		address, _, _ := strings.Cut(rest, "?")
		switch {
		case strings.Contains(rest, "@"):
			return errors.New("must not hold a user name or a password, which go in username and password_env")
		case strings.HasPrefix(rest, "//"):
			return errors.New("must not have // after its scheme")
		}
		if err := checkHost(address); err != nil {
			return err
		}
		if _, err := stun.ParseURI(scheme + ":" + rest); err != nil {
			return errors.New("may have after its port only ?transport=udp or ?transport=tcp, and that only for TURN")
		}
		return nil
	}, "stun", "turn", "turns")
}
