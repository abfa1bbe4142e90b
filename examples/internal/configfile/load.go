package configfile

import (
	"bytes"
	"cmp"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// Load reads a configuration file. Its error has a line for each fault, with the key and where that is.
// Secrets are asked for only once the rest is found sound. The logger is warned of each part of
// a file that goes unused, and told if new keys cannot be saved.
//
// Load itself writes nothing. A client with its result writes the store, the SIM's sequence
// number and new transport keys.
func Load(path string, secrets Secrets, logger *slog.Logger) (mcptt.Config, error) {
	return loadAs(owner, path, secrets, logger)
}

// Inspect is [Load] for a program that may run beside the radio whose file it reads. A client
// with its result changes none of that radio's files. It has no store, and its SIM counts on
// from the saved sequence number in memory. Transport keys that the key server replaces
// are kept in a file of their own beside the radio's, which the next Load or Inspect takes up.
func Inspect(path string, secrets Secrets, logger *slog.Logger) (mcptt.Config, error) {
	return loadAs(visitor, path, secrets, logger)
}

// role says whether a program may write the files that a configuration file names.
type role int

const (
	owner role = iota
	visitor
)

func loadAs(role role, path string, secrets Secrets, logger *slog.Logger) (mcptt.Config, error) {
	text, err := readText(path)
	if err != nil {
		return mcptt.Config{}, err
	}
	l := loader{source: newSource(path, text), role: role, logger: logger}
	// The version comes first: the keys of a later one would only show as unknown.
	var head struct{ Version int }
	if toml.Unmarshal(text, &head) == nil && head.Version != Version {
		switch {
		case len(bytes.TrimSpace(text)) == 0:
			l.fail("version", "must be %d, but the file is empty", Version)
		case head.Version == 0:
			l.fail("version", "must be %d, the format that this program reads, and stand before the first [table]", Version)
		default:
			l.fail("version", "must be %d, the format that this program reads; found %d", Version, head.Version)
		}
		return mcptt.Config{}, l.err()
	}
	var f File
	decode(l.source, &f)
	if l.err() != nil {
		return mcptt.Config{}, l.err()
	}
	for _, again := range l.repeated {
		l.warn(again, "is given twice, in different case, and only the last counts")
	}
	cfg := l.config(f)
	for _, s := range l.secrets {
		if l.err() == nil {
			l.check(s.key, l.fetch(s, secrets))
		}
	}
	if l.err() != nil {
		return mcptt.Config{}, l.err()
	}
	return *cfg, nil
}

// loader checks the values of a File and converts them.
type loader struct {
	*source
	role    role
	logger  *slog.Logger
	secrets []secret
}

func (l *loader) config(f File) *mcptt.Config {
	cfg := &mcptt.Config{
		ConfigRoot: l.httpsURL("config_root", f.ConfigRoot),
		ClientID:   mcptt.ClientID(l.urn("client_id", f.ClientID)),
		DeviceID:   l.urn("device_id", f.DeviceID),
		Profile:    f.Profile,
		Addresses: mcptt.Addresses{
			Server:   l.sipURI("addresses.server", f.Addresses.Server),
			KMS:      l.httpsURL("addresses.kms", f.Addresses.KMS),
			CMSRoot:  l.httpsURL("addresses.cms_root", f.Addresses.CMSRoot),
			GMSRoot:  l.httpsURL("addresses.gms_root", f.Addresses.GMSRoot),
			CMS:      l.sipURI("addresses.cms", f.Addresses.CMS),
			GMS:      l.sipURI("addresses.gms", f.Addresses.GMS),
			Sessions: l.sipURI("addresses.sessions", f.Addresses.Sessions),
		},
		TLS:  l.tls(f.TLS),
		HTTP: mcptt.HTTPConfig{Proxy: l.httpProxy("http.proxy", f.HTTP.Proxy), NoProxy: f.HTTP.NoProxy},
		KMS:  l.kms(f.KMS),
		Retry: mcptt.RetryConfig{
			AtStart:  f.Retry.AtStart,
			MinDelay: l.duration("retry.min_delay", f.Retry.MinDelay),
			MaxDelay: l.duration("retry.max_delay", f.Retry.MaxDelay),
		},
		Compatibility: mcptt.Compatibility{
			AuthoriseByRegister: f.Compatibility.AuthoriseByRegister,
			BareIndicators:      f.Compatibility.BareIndicators,
			DerivedXMLKeys:      f.Compatibility.DerivedXMLKeys,
			ShortMKI:            f.Compatibility.ShortMKI,
			CSKAsXMLKey:         f.Compatibility.CSKAsXMLKey,
			ExampleURIs:         f.Compatibility.ExampleURIs,
			Base64CSK:           f.Compatibility.Base64CSK,
			TokenInSettings:     f.Compatibility.TokenInSettings,
			FetchBySubscription: f.Compatibility.FetchBySubscription,
			NoOptionsProbe:      f.Compatibility.NoOptionsProbe,
		},
		Insecure: mcptt.Insecure{
			AllowClearSpeech:    f.Insecure.AllowClearSpeech,
			ClearSignalling:     f.Insecure.ClearSignalling,
			AllowClearSelectors: f.Insecure.AllowClearSelectors,
			NoKeys:              f.Insecure.NoKeys,
			AllowUnsignedKMS:    f.Insecure.AllowUnsignedKMS,
			ShowIdentities:      f.Insecure.ShowIdentities,
			OmitRolloverCounter: f.Insecure.OmitRolloverCounter,
		},
	}
	if (f.ConfigRoot == "") == (f.InitialConfig == "") {
		l.fail("config_root", "give either this or initial_config_file")
	} else if f.InitialConfig != "" {
		cfg.InitialConfig = l.initialConfig("initial_config_file", f.InitialConfig)
	}
	if f.Store != "" {
		cfg.Store = l.store("store_dir", f.Store)
	}
	switch keyword(f.AnswerMode) {
	case "", "automatic":
	case "manual":
		cfg.AnswerMode = mcptt.AnswerManual
	default:
		l.reject("answer_mode", f.AnswerMode, `must be "automatic" or "manual"`)
	}
	if f.Profile != nil && (*f.Profile < 0 || *f.Profile > 255) {
		l.fail("profile", "must be from 0 to 255; found %d", *f.Profile)
	}
	username := l.name("login.username", l.required("login.username", f.Login.Username))
	l.secret("login.password_env", l.required("login.password_env", f.Login.PasswordEnv), "Password of "+username,
		func(password string) error { cfg.Login = idm.Password(username, password); return nil })
	l.idm(f.IdM, &cfg.IdM)
	l.sip(f.SIP, &cfg.SIP)
	if f.SIP.GIBA && (f.SIM != nil || f.SIP.PasswordEnv != "") {
		l.fail("sip.giba", "registers without authentication, so it rules out sip.password_env and [sim]")
	}
	if f.SIM != nil {
		l.sim(*f.SIM, &cfg.SIP)
	}
	l.media(f.Media, &cfg.Media)
	return cfg
}

func (l *loader) initialConfig(key, name string) *cm.InitialConfig {
	path := l.resolve(key, name)
	if path == "" {
		return nil
	}
	data, err := readFile(path)
	if err != nil {
		l.check(key, err)
		return nil
	}
	doc, err := cm.ParseInitialConfig(data)
	if err != nil {
		l.fail(key, "%s: %w", name, err)
	}
	return doc
}

func (l *loader) store(key, name string) mcptt.Store {
	path := l.resolve(key, name)
	if exists(path) && !isFolder(path) {
		l.reject(key, name, "must be a folder, but is a file")
	}
	if l.role == visitor {
		return nil
	}
	return mcptt.DirStore(path)
}

func (l *loader) idm(f IdM, cfg *idm.Config) {
	*cfg = idm.Config{
		ClientID:    l.name("idm.client_id", l.required("idm.client_id", f.ClientID)),
		RedirectURL: l.redirectURL("idm.redirect_url", f.RedirectURL),
		Scopes:      l.scopes(f.Scopes),
		Issuer:      l.issuer("idm.issuer", f.Issuer),
		AuthURL:     l.httpsURL("idm.auth_url", f.AuthURL),
		TokenURL:    l.httpsURL("idm.token_url", f.TokenURL),
		KeysURL:     l.httpsURL("idm.keys_url", f.KeysURL),
		Keys:        l.signingKeys("idm.keys_file", f.KeysFile),
		UsePOST:     f.UsePOST, AllowMissingNonce: f.AllowMissingNonce, AllowMissingIDToken: f.AllowMissingIDToken,
	}
	l.secret("idm.client_secret_env", f.ClientSecretEnv, "Client secret", assign(&cfg.ClientSecret))
}

func (l *loader) scopes(written []string) []string {
	standard := []string{"openid", idm.ScopePTT, idm.ScopeKeys, idm.ScopeConfig, idm.ScopeGroups}
	scopes := slices.Clone(written)
	for i := range scopes {
		key := fmt.Sprintf("idm.scopes[%d]", i+1)
		scope := l.name(key, scopes[i])
		// Some servers take these forms, so they are sent as written.
		if lower := strings.ToLower(scope); lower != scope && slices.Contains(standard, lower) {
			l.warn(key, "the standard has this scope in lower case; found %s", shown(scope))
		} else if strings.Contains(scope, ",") {
			l.warn(key, "holds a comma, but each scope needs its own quotes; found %s", shown(scope))
		}
		scopes[i] = scope
	}
	return scopes
}

func (l *loader) sip(f SIP, cfg *mcptt.SIPConfig) {
	*cfg = mcptt.SIPConfig{
		Identity:      l.sipURI("sip.identity", f.Identity),
		Instance:      l.urn("sip.instance", f.Instance),
		Domain:        l.sipDomain("sip.domain", f.Domain),
		Username:      l.name("sip.username", f.Username),
		AccessNetwork: l.name("sip.access_network", f.AccessNetwork),
		LargeUDP:      f.LargeUDP,
		GIBA:          f.GIBA,
		LocalPort:     uint16(f.LocalPort),
		T1:            l.sipTimer("sip.t1", f.T1),
		T2:            l.sipTimer("sip.t2", f.T2),
		KeepAlive:     -1,
	}
	if f.LocalPort < 0 || f.LocalPort > math.MaxUint16 {
		l.fail("sip.local_port", "must be from 1 to 65535, or 0 for any free port; found %d", f.LocalPort)
	}
	t1, t2 := cmp.Or(cfg.T1, 500*time.Millisecond), cmp.Or(cfg.T2, 4*time.Second)
	switch {
	case t1 <= t2 || l.failed("sip.t1") || l.failed("sip.t2"):
	case cfg.T2 == 0:
		l.reject("sip.t1", f.T1, "must not be more than sip.t2, which is %v", t2)
	default:
		l.reject("sip.t2", f.T2, "must not be less than sip.t1, which is %v", t1)
	}
	if keyword(f.KeepAlive) != "off" {
		cfg.KeepAlive = l.duration("sip.keep_alive", f.KeepAlive)
	}
	if len(f.Proxies) == 0 {
		l.fail("sip.proxies", "is required")
	}
	for i, proxy := range f.Proxies {
		cfg.Proxies = append(cfg.Proxies, l.sipProxy(fmt.Sprintf("sip.proxies[%d]", i+1), proxy))
	}
	if err := cfg.LocalIP.UnmarshalText([]byte(trim(f.LocalIP))); err != nil {
		l.reject("sip.local_ip", f.LocalIP, "must be an IP address, without a port")
	}
	l.secret("sip.password_env", f.PasswordEnv, "SIP password", assign(&cfg.Password))
}

func (l *loader) sipTimer(key, value string) time.Duration {
	d := l.duration(key, value)
	if d > 0 && d < time.Millisecond || d > time.Hour {
		l.reject(key, value, `must be from "1ms" to "1h"`)
	}
	return d
}

func (l *loader) media(f Media, cfg *mcptt.MediaConfig) {
	*cfg = mcptt.MediaConfig{
		OctetAligned: f.OctetAligned, FramesPerPacket: f.FramesPerPacket, RelayOnly: f.RelayOnly,
		ICEServers: make([]mcptt.ICEServer, len(f.ICEServers)),
	}
	if f.FramesPerPacket < 0 || f.FramesPerPacket > 12 {
		l.fail("media.frames_per_packet", "must be from 1 to 12; found %d", f.FramesPerPacket)
	}
	if f.RelayOnly && len(f.ICEServers) == 0 {
		l.fail("media.relay_only", "needs a TURN server under [[media.ice_servers]]")
	}
	for i, s := range f.ICEServers {
		key := fmt.Sprintf("media.ice_servers[%d].", i+1)
		server := &cfg.ICEServers[i]
		server.URL = l.iceURL(key+"url", l.required(key+"url", s.URL))
		server.Username = l.name(key+"username", s.Username)
		if strings.HasPrefix(server.URL, "turn") && !l.failed(key+"url") && (s.Username == "" || s.PasswordEnv == "") {
			l.warn(key+"url", "TURN needs username and password_env, so no pre-established session can be set up")
		}
		l.secret(key+"password_env", s.PasswordEnv, "Password for "+server.URL, assign(&server.Password))
	}
}

func (l *loader) check(key string, err error) {
	if err != nil {
		l.fail(key, "%w", err)
	}
}

func (l *loader) required(key, value string) string {
	if trim(value) == "" {
		l.fail(key, "is required")
	}
	return value
}

// warn tells of something that does not stop the program, at a key's line.
func (l *loader) warn(key, format string, args ...any) {
	l.logger.Warn(l.where(l.lineOf(key), key) + ": " + fmt.Sprintf(format, args...))
}
