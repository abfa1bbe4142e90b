package configfile

import (
	"bytes"
	"crypto"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// The files in testdata/cee6870 were written by the release of that commit, and are never changed.
func TestReleasedFilesOpenWhole(t *testing.T) {
	dir := filepath.Dir(folder(t, "")) // for its certificate and key
	for _, name := range []string{"mcptt.toml", "keys.toml", "sqn"} {
		data, err := os.ReadFile(filepath.Join("testdata", "cee6870", name))
		must(t, err)
		must(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
	cfg := load(t, filepath.Join(dir, "mcptt.toml"))
	if cfg.Login == nil || cfg.SIP.IPsec == nil || cfg.TLS.RootCAs == nil || len(cfg.TLS.Certificates) != 1 {
		t.Fatal("the login, IPsec or a certificate is missing")
	}
	sim, ok := cfg.SIP.SIM.(interface{ SQN() uint64 })
	if !ok {
		t.Fatalf("the SIM is a %T", cfg.SIP.SIM)
	}
	cfg.SIP.SIM, cfg.SIP.IPsec = nil, nil
	keys := cfg.KMS.Keys

	for name, c := range map[string]struct{ got, want any }{
		"config_root": {cfg.ConfigRoot, "https://cms.example.org/xcap"},
		"client_id":   {cfg.ClientID, mcptt.ClientID("urn:uuid:6f1c2a9e-3b1d-4c58-9a57-0d2f4e6b8c10")},
		"device_id":   {cfg.DeviceID, "urn:gsma:imei:35209900-176148-0"},
		"store_dir":   {cfg.Store, mcptt.DirStore(filepath.Join(dir, "state"))},
		"answer_mode": {cfg.AnswerMode, mcptt.AnswerManual},
		"profile":     {cfg.Profile, new(0)},
		"idm": {cfg.IdM, idm.Config{
			ClientID: "console", ClientSecret: "secret of CLIENT_SECRET", RedirectURL: "https://console.example.org/cb",
			Scopes: []string{idm.ScopePTT}, AuthURL: "https://idms.example.org/auth", TokenURL: "https://idms.example.org/token",
			Issuer: "idms.example.org", KeysURL: "https://idms.example.org/jwks", UsePOST: true, AllowMissingNonce: true,
			Keys: []crypto.PublicKey{cfg.TLS.Certificates[0].Leaf.PublicKey},
		}},
		"addresses": {cfg.Addresses, mcptt.Addresses{
			Server: "sip:mcptt@example.org", KMS: "https://kms.example.org", CMS: "sip:cms@example.org", GMS: "sip:gms@example.org",
			CMSRoot: "https://cms.example.org/root", GMSRoot: "https://gms.example.org/root",
		}},
		"http": {cfg.HTTP, mcptt.HTTPConfig{Proxy: "https://proxy.example.org"}},
		"sip": {cfg.SIP, mcptt.SIPConfig{
			Proxies: []mcptt.Proxy{
				{Address: "pcscf.example.org", Transport: mcptt.TransportTLS},
				{Address: "[2001:db8::1]:5070", Transport: mcptt.TransportUDP},
			},
			Identity: "sip:ue1@ims.example.org", Domain: "ims.example.org", Username: "ue1@ims.example.org",
			Password: "secret of SIP_PASSWORD", AccessNetwork: "IEEE-802.3", LargeUDP: true,
			KeepAlive: 20 * time.Second, LocalIP: netip.MustParseAddr("192.0.2.7"),
		}},
		"sim.sqn_file": {sim.SQN(), uint64(4711)},
		"kms.uri":      {cfg.KMS.URI, "kms.example.org"},
		"key IDs":      {[]string{keys.TrK.ID(), keys.InK.ID()}, []string{"tk.1", "ink.1"}},
		"trk":          {keys.TrK.Secret(), bytes.Repeat([]byte{1}, 32)},
		"ink":          {keys.InK.Secret(), bytes.Repeat([]byte{2}, 32)},
		"media": {cfg.Media, mcptt.MediaConfig{
			OctetAligned: true, FramesPerPacket: 2, RelayOnly: true,
			ICEServers: []mcptt.ICEServer{{URL: "turn:turn.example.org:3478", Username: "console", Password: "secret of TURN_PASSWORD"}},
		}},
		"retry": {cfg.Retry, mcptt.RetryConfig{AtStart: true, MinDelay: 500 * time.Millisecond, MaxDelay: time.Minute}},
		"compatibility": {cfg.Compatibility, mcptt.Compatibility{
			AuthoriseByRegister: true, BareIndicators: true, DerivedXMLKeys: true, ShortMKI: true,
		}},
		"insecure": {cfg.Insecure, mcptt.Insecure{
			AllowClearSpeech: true, ClearSignalling: true, AllowClearSelectors: true, NoKeys: true,
			AllowUnsignedKMS: true, ShowIdentities: true, OmitRolloverCounter: true,
		}},
	} {
		if !reflect.DeepEqual(c.got, c.want) {
			t.Errorf("%s: got %+v, want %+v", name, c.got, c.want)
		}
	}
}
