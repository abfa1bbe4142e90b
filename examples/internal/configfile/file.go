// Package configfile reads the TOML file that tells the example programs where a
// network is and who signs in. docs/programs.md is its reference.
//
// The file holds no secret. A key that ends in _env names the environment
// variable that does; if that is not set, the user is asked.
package configfile

import (
	"bytes"

	"github.com/pelletier/go-toml/v2"
)

// Version is that of the format. It changes only when a file of the old one would be misread.
const Version = 1

// File is a configuration file as it is written.
type File struct {
	Version       int    `toml:"version"`
	ConfigRoot    string `toml:"config_root,omitempty"`
	InitialConfig string `toml:"initial_config_file,omitempty"`
	ClientID      string `toml:"client_id,omitempty"`
	DeviceID      string `toml:"device_id,omitempty"`
	Store         string `toml:"store_dir,omitempty"`
	AnswerMode    string `toml:"answer_mode,omitempty"`
	Profile       *int   `toml:"profile,omitempty"`

	Login         Login         `toml:"login"`
	IdM           IdM           `toml:"idm"`
	Addresses     Addresses     `toml:"addresses,omitempty"`
	TLS           TLS           `toml:"tls,omitempty"`
	HTTP          HTTP          `toml:"http,omitempty"`
	SIP           SIP           `toml:"sip"`
	SIM           *SIM          `toml:"sim,omitempty"`
	KMS           KMS           `toml:"kms,omitempty"`
	Media         Media         `toml:"media,omitempty"`
	Retry         Retry         `toml:"retry,omitempty"`
	Compatibility Compatibility `toml:"compatibility,omitempty"`
	Insecure      Insecure      `toml:"insecure,omitempty"`
}

// Login is who signs in.
type Login struct {
	Username    string `toml:"username"`
	PasswordEnv string `toml:"password_env"`
}

// IdM stands for idm.Config.
type IdM struct {
	ClientID            string   `toml:"client_id"`
	ClientSecretEnv     string   `toml:"client_secret_env,omitempty"`
	RedirectURL         string   `toml:"redirect_url,omitempty"`
	Scopes              []string `toml:"scopes,omitempty"`
	AuthURL             string   `toml:"auth_url,omitempty"`
	TokenURL            string   `toml:"token_url,omitempty"`
	Issuer              string   `toml:"issuer,omitempty"`
	KeysURL             string   `toml:"keys_url,omitempty"`
	KeysFile            string   `toml:"keys_file,omitempty"`
	UsePOST             bool     `toml:"use_post,omitempty"`
	AllowMissingNonce   bool     `toml:"allow_missing_nonce,omitempty"`
	AllowMissingIDToken bool     `toml:"allow_missing_id_token,omitempty"`
}

// Addresses stands for mcptt.Addresses.
type Addresses struct {
	Server   string `toml:"server,omitempty"`
	KMS      string `toml:"kms,omitempty"`
	CMSRoot  string `toml:"cms_root,omitempty"`
	GMSRoot  string `toml:"gms_root,omitempty"`
	CMS      string `toml:"cms,omitempty"`
	GMS      string `toml:"gms,omitempty"`
	Sessions string `toml:"sessions,omitempty"`
}

// TLS names PEM files.
type TLS struct {
	CAFile   string `toml:"ca_file,omitempty"`
	CertFile string `toml:"cert_file,omitempty"`
	KeyFile  string `toml:"key_file,omitempty"`
}

// HTTP stands for mcptt.HTTPConfig.
type HTTP struct {
	Proxy   string `toml:"proxy,omitempty"`
	NoProxy bool   `toml:"no_proxy,omitempty"`
}

// SIP stands for mcptt.SIPConfig.
type SIP struct {
	Proxies       []string `toml:"proxies"` // such as "tls://pcscf.example.org:5061"
	Identity      string   `toml:"identity,omitempty"`
	Instance      string   `toml:"instance,omitempty"`
	Domain        string   `toml:"domain,omitempty"`
	Username      string   `toml:"username,omitempty"`
	PasswordEnv   string   `toml:"password_env,omitempty"`
	GIBA          bool     `toml:"giba,omitempty"`
	AccessNetwork string   `toml:"access_network,omitempty"`
	LargeUDP      bool     `toml:"large_udp,omitempty"`
	KeepAlive     string   `toml:"keep_alive,omitempty"`
	LocalIP       string   `toml:"local_ip,omitempty"`
	LocalPort     int      `toml:"local_port,omitempty"`
	T1            string   `toml:"t1,omitempty"`
	T2            string   `toml:"t2,omitempty"`
}

// SIM describes an ims.SoftSIM.
type SIM struct {
	IMSI      string `toml:"imsi,omitempty"`
	MNCDigits int    `toml:"mnc_digits,omitempty"`
	KEnv      string `toml:"k_env"`
	OPEnv     string `toml:"op_env,omitempty"`
	OPcEnv    string `toml:"opc_env,omitempty"`
	SQNFile   string `toml:"sqn_file"`
	IPsec     bool   `toml:"ipsec,omitempty"`
}

// KMS stands for mcptt.KMSConfig.
type KMS struct {
	URI      string `toml:"uri,omitempty"`
	KeysFile string `toml:"keys_file,omitempty"`
}

// Media stands for mcptt.MediaConfig.
type Media struct {
	OctetAligned    bool        `toml:"octet_aligned,omitempty"`
	FramesPerPacket int         `toml:"frames_per_packet,omitempty"`
	RelayOnly       bool        `toml:"relay_only,omitempty"`
	ICEServers      []ICEServer `toml:"ice_servers,omitempty"`
}

// ICEServer stands for mcptt.ICEServer.
type ICEServer struct {
	URL         string `toml:"url"`
	Username    string `toml:"username,omitempty"`
	PasswordEnv string `toml:"password_env,omitempty"`
}

// Retry stands for mcptt.RetryConfig.
type Retry struct {
	AtStart  bool   `toml:"at_start,omitempty"`
	MinDelay string `toml:"min_delay,omitempty"`
	MaxDelay string `toml:"max_delay,omitempty"`
}

// Compatibility stands for mcptt.Compatibility.
type Compatibility struct {
	AuthoriseByRegister bool `toml:"authorise_by_register,omitempty"`
	BareIndicators      bool `toml:"bare_indicators,omitempty"`
	DerivedXMLKeys      bool `toml:"derived_xml_keys,omitempty"`
	ShortMKI            bool `toml:"short_mki,omitempty"`
	CSKAsXMLKey         bool `toml:"csk_as_xml_key,omitempty"`
	ExampleURIs         bool `toml:"example_uris,omitempty"`
	Base64CSK           bool `toml:"base64_csk,omitempty"`
	TokenInSettings     bool `toml:"token_in_settings,omitempty"`
	FetchBySubscription bool `toml:"fetch_by_subscription,omitempty"`
	NoOptionsProbe      bool `toml:"no_options_probe,omitempty"`
}

// Insecure stands for mcptt.Insecure.
type Insecure struct {
	AllowClearSpeech    bool `toml:"allow_clear_speech,omitempty"`
	ClearSignalling     bool `toml:"clear_signalling,omitempty"`
	NoKeys              bool `toml:"no_keys,omitempty"`
	AllowUnsignedKMS    bool `toml:"allow_unsigned_kms,omitempty"`
	AllowClearSelectors bool `toml:"allow_clear_selectors,omitempty"`
	ShowIdentities      bool `toml:"show_identities,omitempty"`
	OmitRolloverCounter bool `toml:"omit_rollover_counter,omitempty"`
}

// Encode returns the text of the file.
func (f File) Encode() ([]byte, error) {
	var text bytes.Buffer
	err := toml.NewEncoder(&text).Encode(f)
	return text.Bytes(), err
}
