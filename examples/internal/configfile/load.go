package configfile

import (
	"cmp"
	"fmt"
	"log/slog"
	"math"
	"net/url"
	"path/filepath"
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
		l.fail("version", "must be %d, the format that this program reads, and stand before the first [table]", Version)
		return mcptt.Config{}, l.err()
	}
	var f File
	if decode(l.source, &f); l.err() != nil {
		return mcptt.Config{}, l.err()
	}
	cfg := l.config(f)
	for _, s := range l.secrets {
		if l.err() == nil {
			if err := s.fetch(secrets); err != nil {
				l.fail(s.key, "%w", err)
			}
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
		ConfigRoot: l.uri("config_root", f.ConfigRoot, "https"),
		ClientID:   mcptt.ClientID(l.uri("client_id", f.ClientID, "urn")),
		DeviceID:   l.uri("device_id", f.DeviceID, "urn"),
		Profile:    f.Profile,
		Addresses: mcptt.Addresses{
			Server:   l.uri("addresses.server", f.Addresses.Server, "sip", "sips"),
			KMS:      l.uri("addresses.kms", f.Addresses.KMS, "https"),
			CMSRoot:  l.uri("addresses.cms_root", f.Addresses.CMSRoot, "https"),
			GMSRoot:  l.uri("addresses.gms_root", f.Addresses.GMSRoot, "https"),
			CMS:      l.uri("addresses.cms", f.Addresses.CMS, "sip", "sips"),
			GMS:      l.uri("addresses.gms", f.Addresses.GMS, "sip", "sips"),
			Sessions: l.uri("addresses.sessions", f.Addresses.Sessions, "sip", "sips"),
		},
		TLS:  l.tls(f.TLS),
		HTTP: mcptt.HTTPConfig{Proxy: f.HTTP.Proxy, NoProxy: f.HTTP.NoProxy},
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
		data, err := readFile(l.resolve(f.InitialConfig))
		if err == nil {
			cfg.InitialConfig, err = cm.ParseInitialConfig(data)
		}
		l.check("initial_config_file", err)
	}
	if f.Store != "" && l.role == owner {
		cfg.Store = mcptt.DirStore(l.resolve(f.Store))
	}
	switch f.AnswerMode {
	case "", "automatic":
	case "manual":
		cfg.AnswerMode = mcptt.AnswerManual
	default:
		l.fail("answer_mode", `must be "automatic" or "manual"`)
	}
	if f.Profile != nil && (*f.Profile < 0 || *f.Profile > 255) {
		l.fail("profile", "must be from 0 to 255")
	}
	l.required("login.username", f.Login.Username)
	l.secret("login.password_env", l.required("login.password_env", f.Login.PasswordEnv), "Password of "+f.Login.Username,
		func(password string) error { cfg.Login = idm.Password(f.Login.Username, password); return nil })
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

func (l *loader) idm(f IdM, cfg *idm.Config) {
	*cfg = idm.Config{
		ClientID:    l.required("idm.client_id", f.ClientID),
		RedirectURL: f.RedirectURL, Scopes: f.Scopes, Issuer: f.Issuer,
		AuthURL:  l.uri("idm.auth_url", f.AuthURL, "https"),
		TokenURL: l.uri("idm.token_url", f.TokenURL, "https"),
		KeysURL:  l.uri("idm.keys_url", f.KeysURL, "https"),
		Keys:     l.publicKeys("idm.keys_file", f.KeysFile),
		UsePOST:  f.UsePOST, AllowMissingNonce: f.AllowMissingNonce, AllowMissingIDToken: f.AllowMissingIDToken,
	}
	l.secret("idm.client_secret_env", f.ClientSecretEnv, "Client secret", assign(&cfg.ClientSecret))
}

func (l *loader) sip(f SIP, cfg *mcptt.SIPConfig) {
	*cfg = mcptt.SIPConfig{
		Identity: l.uri("sip.identity", f.Identity, "sip", "sips"),
		Domain:   f.Domain, Username: f.Username, AccessNetwork: f.AccessNetwork, LargeUDP: f.LargeUDP,
		GIBA:      f.GIBA,
		LocalPort: uint16(f.LocalPort),
		T1:        l.duration("sip.t1", f.T1),
		T2:        l.duration("sip.t2", f.T2),
		KeepAlive: -1,
	}
	if f.LocalPort < 0 || f.LocalPort > math.MaxUint16 {
		l.fail("sip.local_port", "must be from 1 to 65535, or 0 for any free port, not %d", f.LocalPort)
	}
	if f.KeepAlive != "off" {
		cfg.KeepAlive = l.duration("sip.keep_alive", f.KeepAlive)
	}
	if len(f.Proxies) == 0 {
		l.fail("sip.proxies", "is required")
	}
	for i, proxy := range f.Proxies {
		var transport mcptt.Transport
		u, err := url.Parse(proxy)
		if err != nil || u.Hostname() == "" || !strings.EqualFold(proxy, u.Scheme+"://"+u.Host) || transport.UnmarshalText([]byte(u.Scheme)) != nil {
			l.fail(fmt.Sprintf("sip.proxies[%d]", i+1), "must be udp://, tcp:// or tls:// and then HOST or HOST:PORT")
			continue
		}
		cfg.Proxies = append(cfg.Proxies, mcptt.Proxy{Address: u.Host, Transport: transport})
	}
	if cfg.LocalIP.UnmarshalText([]byte(f.LocalIP)) != nil {
		l.fail("sip.local_ip", "must be an IP address")
	}
	l.secret("sip.password_env", f.PasswordEnv, "SIP password", assign(&cfg.Password))
}

func (l *loader) media(f Media, cfg *mcptt.MediaConfig) {
	*cfg = mcptt.MediaConfig{
		OctetAligned: f.OctetAligned, FramesPerPacket: f.FramesPerPacket, RelayOnly: f.RelayOnly,
		ICEServers: make([]mcptt.ICEServer, len(f.ICEServers)),
	}
	if f.FramesPerPacket < 0 || f.FramesPerPacket > 12 {
		l.fail("media.frames_per_packet", "must be from 1 to 12")
	}
	for i, s := range f.ICEServers {
		key := fmt.Sprintf("media.ice_servers[%d].", i+1)
		cfg.ICEServers[i] = mcptt.ICEServer{URL: l.uri(key+"url", l.required(key+"url", s.URL), "stun", "turn", "turns"), Username: s.Username}
		l.secret(key+"password_env", s.PasswordEnv, "Password for "+s.URL, assign(&cfg.ICEServers[i].Password))
	}
}

func (l *loader) check(key string, err error) {
	if err != nil {
		l.fail(key, "%w", err)
	}
}

func (l *loader) required(key, value string) string {
	if value == "" {
		l.fail(key, "is required")
	}
	return value
}

// uri checks that a value, if there is one, is a URI of one of the schemes.
func (l *loader) uri(key, value string, schemes ...string) string {
	u, err := url.Parse(value)
	if value != "" && (err != nil || !slices.Contains(schemes, u.Scheme) || cmp.Or(u.Host, u.Opaque) == "" || strings.Contains(value, " ")) {
		l.fail(key, "must be a URI that starts with %s:", strings.Join(schemes, ": or "))
	}
	return value
}

func (l *loader) duration(key, value string) time.Duration {
	d, err := time.ParseDuration(cmp.Or(value, "0"))
	if err != nil || d < 0 {
		l.fail(key, `must be a length of time, such as "30s" or "250ms"`)
	}
	return d
}

// resolve finds a path from the folder of the configuration file.
func (l *loader) resolve(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(l.path), path)
}

// warn tells of something that does not stop the program, at a key's line.
func (l *loader) warn(key, format string, args ...any) {
	l.logger.Warn(l.where(l.lineOf(key), key) + ": " + fmt.Sprintf(format, args...))
}
