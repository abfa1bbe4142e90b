package main

import (
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/mcpttgo/mcptt-go/mcptt"
)

// remedy is a key of the file that may help.
type remedy struct {
	option  string // the field of mcptt.Config, as errors name it
	key     string
	helps   string
	givesUp string // empty if it weakens no check
}

var remedies = []remedy{
	{"ConfigRoot", "config_root", "is the XCAP root that serves the initial configuration", ""},
	{"InitialConfig", "initial_config_file", "supplies the initial configuration as a file", ""},
	{"DeviceID", "device_id", "is the name under which the operator has provisioned the device", ""},
	{"Login", "login.username", "and the password in login.password_env are those of the identity server", ""},
	{"TLS.RootCAs", "tls.ca_file", "names the certificate of the operator's CA", ""},
	{"TLS.Certificates", "tls.cert_file", "and tls.key_file give the device a certificate of its own", ""},

	{"IdM.ClientID", "idm.client_id", "and idm.redirect_url must be as they are registered at the identity server", ""},
	{"IdM.ClientSecret", "idm.client_secret_env", "names the variable that holds the application's secret, if it was given one", ""},
	{"IdM.Scopes", "idm.scopes", "replaces the four MCPTT scopes, so it must have each that the servers ask for", ""},
	{"IdM.Issuer", "idm.issuer", "is the identity server's name in its tokens, and where its endpoints are discovered", ""},
	{"IdM.AuthURL", "idm.auth_url", "is where the identity server shows its sign-in page", ""},
	{"IdM.TokenURL", "idm.token_url", "is where the identity server issues tokens", ""},
	{"IdM.KeysURL", "idm.keys_url", "or idm.keys_file gives the keys of an identity server that has no discovery", ""},
	{"IdM.UsePOST", "idm.use_post", "sends the authentication request by POST", ""},
	{"IdM.AllowMissingNonce", "idm.allow_missing_nonce", "accepts an ID token without the nonce", "only PKCE and TLS tie the token to this sign-in"},
	{"IdM.AllowMissingIDToken", "idm.allow_missing_id_token", "takes the MCPTT ID from the verified access token", "only PKCE and TLS tie the token to this sign-in"},

	{"Addresses.Server", "addresses.server", "is the SIP URI of the MCPTT server", ""},
	{"Addresses.Sessions", "addresses.sessions", "is the SIP URI for pre-established sessions", ""},
	{"Addresses.KMS", "addresses.kms", "is the https URL of the key management server", ""},
	{"Addresses.CMSRoot", "addresses.cms_root", "is the XCAP root of the configuration server", ""},
	{"Addresses.GMSRoot", "addresses.gms_root", "is the XCAP root of the group server", ""},
	{"Addresses.CMS", "addresses.cms", "is the SIP URI at which the configuration server takes subscriptions", ""},
	{"Addresses.GMS", "addresses.gms", "is the SIP URI of the group server", "the identity that it names may hand out group keys"},
	{"HTTP.Proxy", "http.proxy", "names another HTTP proxy than the initial configuration does", ""},
	{"HTTP.NoProxy", "http.no_proxy", "reaches every server directly", ""},
	{"KMS.URI", "kms.uri", "is the name by which the key management server knows itself", ""},
	{"KMS.Keys", "kms.keys_file", "holds the transport keys that the operator gave the device", ""},

	{"SIP.Proxies", "sip.proxies", "gives the proxies' addresses, and their transport: udp://, tcp:// or tls://", ""},
	{"SIP.Identity", "sip.identity", "is the SIP URI that the operator gave the device", ""},
	{"SIP.Domain", "sip.domain", "is the registrar's domain, if that is not the identity's", ""},
	{"SIP.Username", "sip.username", "is the name that authenticates at the SIP core", ""},
	{"SIP.Password", "sip.password_env", "names the variable that holds the SIP password", ""},
	{"SIP.SIM", "sim.k_env", "and the other keys of [sim] describe the SIM", ""},
	{"SIP.IPsec", "sim.ipsec", "protects SIP with the keys that the SIM agrees", ""},
	{"SIP.GIBA", "sip.giba", "registers without authentication headers", "the network knows the device only by its address"},
	{"SIP.LargeUDP", "sip.large_udp", "keeps large requests on UDP, for a proxy that has no TCP", ""},
	{"SIP.LocalIP", "sip.local_ip", "is the address at which the network can reach this device", ""},
	{"SIP.LocalPort", "sip.local_port", "is the port at which the proxy expects this device, such as 5060", ""},
	{"SIP.T1", "sip.t1", "and sip.t2 slow SIP's timers down, for a slow access network", ""},

	{"Compatibility.AuthoriseByRegister", "compatibility.authorise_by_register", "sends the token and the key in REGISTER", ""},
	{"Compatibility.BareIndicators", "compatibility.bare_indicators", "writes emergency indications as plain text", ""},
	{"Compatibility.DerivedXMLKeys", "compatibility.derived_xml_keys", "protects XML only with derived keys", ""},
	{"Compatibility.CSKAsXMLKey", "compatibility.csk_as_xml_key", "protects XML with the client-server key itself", ""},
	{"Compatibility.ExampleURIs", "compatibility.example_uris", "writes encrypted URIs as the standard's examples do", ""},
	{"Compatibility.Base64CSK", "compatibility.base64_csk", "sends the client-server key's message in base64", ""},
	{"Compatibility.TokenInSettings", "compatibility.token_in_settings", "puts the token in every PUBLISH of the settings", ""},
	{"Compatibility.FetchBySubscription", "compatibility.fetch_by_subscription", "fetches state by a short subscription", ""},
	{"Compatibility.NoOptionsProbe", "compatibility.no_options_probe", "never probes the proxy with OPTIONS", ""},

	{"Insecure.NoKeys", "insecure.no_keys", "does without a key management server",
		"speech and floor control travel in clear, and only TLS, where it is used, protects signalling"},
	{"Insecure.ClearSignalling", "insecure.clear_signalling", "neither encrypts nor signs SIP bodies",
		"the SIP core can read and change identities, tokens and emergencies"},
	{"Insecure.AllowClearSpeech", "insecure.allow_clear_speech", "takes part in calls whose speech is not encrypted",
		"whoever is on the path can hear and forge that speech"},
	{"Insecure.AllowClearSelectors", "insecure.allow_clear_selectors", "accepts notifications that name documents in clear",
		"the SIP core learns which users and groups the device follows"},
	{"Insecure.AllowUnsignedKMS", "insecure.allow_unsigned_kms", "accepts unsigned answers from the key management server",
		"only TLS vouches for the identity keys"},
	{"Insecure.ShowIdentities", "insecure.show_identities", "writes MCPTT IDs in clear in key messages",
		"the SIP core learns who uses the device, and who calls whom"},
	{"Insecure.OmitRolloverCounter", "insecure.omit_rollover_counter", "leaves the rollover counter out of group speech",
		"a late entrant may not decrypt a long talker, and a nonce may repeat"},
}

// pins are the keys that spare a radio from finding a habit out at each start.
var pins = map[string]string{
	"base64-csk":        "compatibility.base64_csk",
	"csk-as-xml-key":    "compatibility.csk_as_xml_key",
	"drops-options":     "compatibility.no_options_probe",
	"example-uris":      "compatibility.example_uris",
	"false-http-proxy":  "http.no_proxy",
	"silent-fetch":      "compatibility.fetch_by_subscription",
	"token-in-settings": "compatibility.token_in_settings",
}

func pinning(habit string) string {
	if key, ok := pins[habit]; ok {
		return fmt.Sprintf(" (%s = true pins this)", key)
	}
	return ""
}

// advise returns a line for each key that may help with a failure, and one for what that gives up.
func advise(failure *stepError, cfg mcptt.Config) (lines []string) {
	if failure.step == stepFile {
		return nil // its errors name their keys and lines
	}
	sentence, keys := diagnose(failure, cfg)
	if sentence != "" {
		lines = append(lines, sentence)
	}
	for _, r := range remedies {
		if !slices.Contains(keys, r.key) {
			continue
		}
		switch value := r.valueIn(cfg); {
		case value.Kind() != reflect.Bool:
			lines = append(lines, fmt.Sprintf("check: %s %s", r.key, r.helps))
		case !value.Bool():
			lines = append(lines, fmt.Sprintf("try: %s = true %s", r.key, r.helps))
		default:
			lines = append(lines, fmt.Sprintf("check: %s is set, and %s", r.key, r.helps))
			continue
		}
		if r.givesUp != "" {
			lines = append(lines, "     this gives up protection: "+r.givesUp)
		}
	}
	if len(lines) == 0 {
		return []string{"No key of the file is known to help. -v shows the messages, which the operator may ask for."}
	}
	return lines
}

// keysNamedIn returns the keys for the options that an error names.
func keysNamedIn(err error) (keys []string) {
	for _, r := range remedies {
		if r.namedIn(err.Error()) {
			keys = append(keys, r.key)
		}
	}
	return keys
}

// namedIn reports whether an error's text names the option. Package idm knows its own options as those of Config.
func (r remedy) namedIn(text string) bool {
	name := regexp.QuoteMeta(r.option)
	if field, ok := strings.CutPrefix(r.option, "IdM."); ok {
		name = `(IdM|Config)\.` + field
	}
	return regexp.MustCompile(`\b` + name + `\b`).MatchString(text)
}

// valueIn returns the option's value, or the zero Value if what holds it is nil.
func (r remedy) valueIn(cfg mcptt.Config) reflect.Value {
	value := reflect.ValueOf(cfg)
	for field := range strings.SplitSeq(r.option, ".") {
		if value = reflect.Indirect(value); !value.IsValid() {
			break
		}
		value = value.FieldByName(field)
	}
	return value
}
