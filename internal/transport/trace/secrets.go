package trace

import (
	"regexp"
	"slices"
	"strings"
)

// rule replaces what follows the first group of its pattern, up to the second.
type rule struct {
	// hints are lower-case strings of which a match holds one. Looking for them
	// first spares a large group document most of the patterns.
	hints   []string
	pattern *regexp.Regexp
}

func newRule(pattern string, hints ...string) rule {
	return rule{hints, regexp.MustCompile(pattern)}
}

// element is the rule for the whole content of an XML element, under any prefix.
func element(name string) rule {
	const prefix = `(?:[\w.-]+:)?`
	return newRule(`(?is)(<`+prefix+name+`(?:\s(?:[^>]*[^>/])?)?>).*?(</`+prefix+name+`\s*>|\z)`,
		"<"+strings.ToLower(name), ":"+strings.ToLower(name))
}

const quoted = `"(?:[^"\\]|\\.)*"?`

var rules = []rule{
	// Credentials in headers. Digest keeps its other parameters, which are what
	// one needs to see when registration fails.
	newRule(`(?im)(^(?:proxy-)?authorization[ \t]*:[ \t]*(?:bearer|basic|dpop|negotiate)[ \t]+)[^\r\n]+`, "authorization"),
	newRule(`(?im)(^(?:set-)?cookie[ \t]*:[ \t]*)[^\r\n]+`, "cookie"),
	newRule(`(?i)([ \t,](?:response|rspauth|auts|ck|ik)[ \t]*=[ \t]*")[^"\r\n]+("?)`, "digest", "rspauth"),
	newRule(`(?i)([ \t,](?:response|rspauth|auts|ck|ik)[ \t]*=[ \t]*)[^",\s]+`, "digest", "rspauth"),

	// OAuth, in URLs, in JSON and in the fields of a login page. Some servers quote
	// the token they refuse in error_description.
	newRule(`(?i)([?&#;](?:code|code_verifier|session_code|password|client_secret|\w*token(?:_hint)?)=)[^&\s"'<>]+`, "code", "password", "secret", "token"),
	newRule(`(?i)("(?:code|password|client_secret|error_description|\w*token)"\s*:\s*")(?:[^"\\]|\\.)+("?)`, `"code"`, `"password"`, `secret"`, `description"`, `token"`),
	newRule(`(?i)(<input\b[^>]*?\svalue\s*=\s*)(?:`+quoted+`|'[^']*'?|[^\s>]+)`, "<input"),
	newRule(`()\beyJ[\w-]{4,}(?:\.[\w-]+)+`, "eyj"), // a JWT, wherever it is

	element("mcptt-access-token"), // TS 24.379 F.1
	element("UserDecryptKey"),     // TS 33.180 D.3.3.2
	element("UserSigningKeySSK"),
	element("NewTransportKey"),
	element("NewIntegrityKey"),
	element("key"), // the TLS pre-shared key, TS 24.484 7.2.2.1
	element("x509"),
	element("GKTP"), // TS 24.481 7.7

	// SDP (RFC 4567, RFC 4568, RFC 8839).
	newRule(`(?im)(^a=(?:key-mgmt:[ \t]*\w+[ \t]+|ice-pwd:))[^\r\n]+`, "a=key-mgmt", "a=ice-pwd"),
	newRule(`(?i)(\binline:)[^\s;]+`, "a=crypto"),
	// The same, escaped in the URI of a REFER's target (TS 24.379 11.1.1.2.2.1).
	newRule(`(?i)(%0Aa(?:=|%3D)(?:key-mgmt|ice-pwd)(?::|%3A))[^"'&\s]+?(%0D|%0A|["'&\s]|\z)`, "key-mgmt", "ice-pwd"),

	// A MIKEY-SAKKE message (version 1, data type 26) in hex or base64 outside
	// the places above, as in an XCAP patch.
	newRule(`()\b(?:011[aA][0-9a-fA-F]{200,}|ARo[\w+/]{200,}=*)`, "011a", "aro"),
}

// text removes the secrets from headers or from a textual body.
func text(s string) string {
	lower := strings.ToLower(s)
	for _, r := range rules {
		if slices.ContainsFunc(r.hints, func(hint string) bool { return strings.Contains(lower, hint) }) {
			s = r.pattern.ReplaceAllString(s, "${1}"+removed+"${2}")
		}
	}
	return s
}

// publicFields are the parameters of TS 33.180 B.4 and B.5 that hold no secret.
var publicFields = []string{
	"acr_values", "client_id", "code_challenge", "code_challenge_method",
	"grant_type", "redirect_uri", "response_type", "scope", "state", "nonce",
}

// form keeps only the values known to be public, because a login form can give
// its password field any name.
func form(body string) string {
	fields := strings.Split(body, "&")
	for i, field := range fields {
		switch name, _, ok := strings.Cut(field, "="); {
		case !ok:
			fields[i] = removed
		case !slices.Contains(publicFields, name):
			fields[i] = name + "=" + removed
		}
	}
	return strings.Join(fields, "&")
}
