package configfile

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/mcpttgo/mcptt-go/examples/internal/harness"
	"github.com/mcpttgo/mcptt-go/kms"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

var must = harness.Must

const minimal = `version = 1
config_root = "https://cms.example.org"
[login]
username = "Löschzug 1"
password_env = "PASSWORD"
[idm]
client_id = "console"
[sip]
proxies = ["tcp://pcscf.example.org"]
`

// The SIM's keys are those of test set 1 in TS 35.207.
func secrets(variable, _ string) (string, error) {
	switch variable {
	case "SIM_K":
		return "465b5ce8b199b49faa5f0a2ee238a6bc", nil
	case "SIM_OP":
		return "cdc202d5123e20f62b6d676ac72cb318", nil
	case "SIM_OPC":
		return "cd63cb71954a9f4e48a5994e37a02baf", nil
	}
	return "secret of " + variable, nil
}

var challenge = ims.Challenge{
	RAND: [16]byte([]byte("\x23\x55\x3c\xbe\x96\x37\xa8\x9d\x21\x8a\xe6\x4d\xae\x47\xbf\x35")),
	AUTN: [16]byte([]byte("\x55\xf3\x28\xb4\x35\x77\xb9\xb9\x4a\x9f\xfa\xc3\x54\xdf\xaf\xb3")),
}

// folder returns the path of a configuration file, beside a certificate and transport keys.
func folder(t testing.TB, text string) string {
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	cert, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, public, private)
	must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	dir := t.TempDir()
	must(t, os.Mkdir(filepath.Join(dir, "pki"), 0o700))
	for name, data := range map[string][]byte{
		"mcptt.toml":   []byte(text),
		"pki/cert.pem": pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}),
		"pki/key.pem":  pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}),
		"keys.toml":    fmt.Appendf(nil, "[trk]\nid = 'tk.1'\nhex = '%064x'\n[ink]\nid = 'ink.1'\nhex = '%064x'\n", 1, 2),
	} {
		must(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
	return filepath.Join(dir, "mcptt.toml")
}

func load(t *testing.T, path string) mcptt.Config {
	t.Helper()
	cfg, err := Load(path, secrets, slog.Default())
	must(t, err)
	return cfg
}

func TestEveryPartOfAConfigHasAKey(t *testing.T) {
	text, err := os.ReadFile("testdata/every-key.toml")
	must(t, err)
	cfg := load(t, folder(t, string(text)))
	cfg.SIP.GIBA = load(t, folder(t, minimal+"giba = true")).SIP.GIBA // which rules out a password
	notData := []string{"InitialConfig", "IdM.HTTPClient", "HTTP.Dial", "HTTP.DialTLS", "SIP.Dial", "SIP.Resolver", "Handlers", "Logger"}
	var walk func(prefix string, v reflect.Value)
	walk = func(prefix string, v reflect.Value) {
		for field, value := range v.Fields() {
			switch name := prefix + field.Name; {
			case !field.IsExported() || slices.Contains(notData, name):
			case value.IsZero():
				t.Errorf("no key sets Config.%s", name)
			case value.Kind() == reflect.Struct:
				walk(name+".", value)
			}
		}
	}
	walk("", reflect.ValueOf(cfg))

	for _, c := range [][2]any{
		{cfg.SIP.Proxies, []mcptt.Proxy{{Address: "pcscf.example.org", Transport: mcptt.TransportTLS}, {Address: "[2001:db8::1]:5070", Transport: mcptt.TransportUDP}}},
		{cfg.Media.ICEServers, []mcptt.ICEServer{{URL: "turn:turn.example.org:3478", Username: "console", Password: "secret of TURN_PASSWORD"}}},
		{string(cfg.SIP.Password), "secret of SIP_PASSWORD"},
		{cfg.SIP.Identity, "sip:ue1@ims.example.org"},
		{cfg.Retry, mcptt.RetryConfig{AtStart: true, MinDelay: 500 * time.Millisecond, MaxDelay: time.Minute}},
		{len(cfg.TLS.Certificates), 1},
	} {
		if !reflect.DeepEqual(c[0], c[1]) {
			t.Errorf("got %v, want %v", c[0], c[1])
		}
	}
}

func TestTheManualHasEveryKeyAndASoundExample(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/programs.md")
	must(t, err)
	var walk func(prefix string, of reflect.Type)
	walk = func(prefix string, of reflect.Type) {
		for field := range of.Fields() {
			key, _, _ := strings.Cut(field.Tag.Get("toml"), ",")
			table := field.Type
			if table.Kind() == reflect.Pointer || table.Kind() == reflect.Slice {
				table = table.Elem()
			}
			if table.Kind() == reflect.Struct {
				walk(prefix+key+".", table)
			} else if !strings.Contains(string(manual), "`"+prefix+key+"`") {
				t.Errorf("the manual lacks %s%s", prefix, key)
			}
		}
	}
	walk("", reflect.TypeFor[File]())
	example := regexp.MustCompile("(?s)```toml\\s(.*?)```").FindSubmatch(manual)[1]
	client, err := mcptt.New(load(t, folder(t, strings.ReplaceAll(string(example), "operator-ca.pem", "pki/cert.pem"))))
	must(t, err)
	client.Close()
}

func TestErrorsNameTheKeyAndLine(t *testing.T) {
	with := func(old, replacement string) string { return strings.Replace(minimal, old, replacement, 1) }
	for _, c := range []struct{ text, want string }{
		{"", "mcptt.toml: version: must be 1"},
		{"\nversion = 2\nnew_key = 1", ":2: version: must be 1"},
		{with("1", `"1"`), ":1: version: must be a whole number"},
		{minimal + "proxys = []", ":10: sip.proxys: unknown key"},
		{minimal + "[sips]\na = 1", ":10: sips: unknown key"},
		{minimal + "large_udp = 'yes'", ":10: sip.large_udp: must be true or false"},
		{minimal + "large_udp = yes", ":10: sip.large_udp: "},
		{minimal + "keep_alive = 30", `:10: sip.keep_alive: must be text in "quotes"`},
		{minimal + "keep_alive = '30'", ":10: sip.keep_alive: must be a length of time"},
		{minimal + "proxies = []", ":10: sip.proxies: "},
		{minimal + "local_ip = 'eth0'", ":10: sip.local_ip: must be an IP address"},
		{minimal + "local_port = 70000", ":10: sip.local_port: must be from 1 to 65535"},
		{minimal + "giba = true\npassword_env = 'A'", ":10: sip.giba: registers without authentication"},
		{minimal + "password = 'hunter2'", ":10: sip.password: a secret does not belong in the file"},
		{minimal + "password_env = 'hunter2'", ":10: sip.password_env: must be the name of an environment variable"},
		{minimal + "domain = 'L\xf6schzug'", ":10: sip.domain: is not UTF-8"},
		{minimal + "domain =\u00a0'a'", ":10: sip.domain: has a no-break space"},
		{minimal + "domain = “a”", ":10: sip.domain: has a no-break space, a curly quote"},
		{with(`["tcp://pcscf.example.org"]`, `"tcp://pcscf.example.org"`), ":9: sip.proxies: must be a list"},
		{with("tcp://", ""), ":9: sip.proxies[1]: must be udp://"},
		{with("tcp://", "tcp://ue1:hunter2@"), ":9: sip.proxies[1]: must be udp://"},
		{with(`client_id = "console"`, ""), ":6: idm.client_id: is required"},
		{with("https", "http"), ":2: config_root: must be a URI that starts with https:"},
		{with("config_root", "initial_config_file"), ":2: initial_config_file: open "},
		{with("config_root", "#"), "config_root: give either this or initial_config_file"},
		{minimal + "[tls]\nca_file = 'keys.toml'", ":11: tls.ca_file: keys.toml is not in PEM form"},
		{minimal + "[tls]\nca_file = 'pki/key.pem'", ":11: tls.ca_file: pki/key.pem holds no certificate"},
		{minimal + "[tls]\nkey_file = 'pki/key.pem'", ":10: tls.cert_file: this and tls.key_file go together"},
		{minimal + "[[media.ice_servers]]\nurl = 'stun:a'\n[[media.ice_servers]]\nurl = 'a'", ":13: media.ice_servers[2].url: must be a URI"},
		{minimal + "[sim]\nk_env = 'WRONG'\nop_env = 'SIM_OP'\nsqn_file = 'sqn'", ":11: sim.k_env: the key must be 32 hexadecimal digits"},
		{minimal + "[sim]\nk_env = 'SIM_K'\nsqn_file = 'keys.toml'", ":12: sim.sqn_file: "},
		{minimal + "[kms]\nkeys_file = 'mcptt.toml'", "mcptt.toml:1: version: unknown key"},
		{"v\x00e\x00", "UTF-16 without a byte-order mark"},
		{minimal + strings.Repeat("#", maxFileSize), "larger than 1 MiB"},
	} {
		_, err := Load(folder(t, c.text), secrets, slog.Default())
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "hunter2") || strings.Contains(err.Error(), "secret of") {
			t.Errorf("got %v, want %q and no secret", err, c.want)
		}
	}
}

func TestFilesAsWindowsSavesThem(t *testing.T) {
	crlf := strings.ReplaceAll(minimal, "\n", "\r\n")
	for name, encode := range map[string]func(string) (string, error){
		"UTF-8":             unicode.UTF8.NewEncoder().String,
		"UTF-8 with a mark": unicode.UTF8BOM.NewEncoder().String,
		"UTF-16LE":          unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String,
		"UTF-16BE":          unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String,
	} {
		text, err := encode(crlf + "username = 'Löschzug'\r\n")
		must(t, err)
		if got := load(t, folder(t, text)).SIP.Username; got != "Löschzug" {
			t.Errorf("%s: got %q", name, got)
		}
	}
}

func TestSecretsFromTheEnvironment(t *testing.T) {
	notATerminal, err := os.Open(os.DevNull)
	must(t, err)
	defer notATerminal.Close()
	path, from := folder(t, minimal+"password_env = 'SIP_PASSWORD'"), FromEnvironment(t.Context(), notATerminal, t.Output())
	t.Setenv("PASSWORD", "one")
	t.Setenv("SIP_PASSWORD", "")
	if _, err := Load(path, from, slog.Default()); err == nil || !strings.Contains(err.Error(), ":10: sip.password_env: SIP_PASSWORD is not set") {
		t.Errorf("got %v", err)
	}
	t.Setenv("SIP_PASSWORD", "two")
	if cfg, err := Load(path, from, slog.Default()); err != nil || cfg.SIP.Password != "two" {
		t.Errorf("got another password, or %v", err)
	}
}

func TestNewTransportKeysOutliveTheRun(t *testing.T) {
	path := folder(t, minimal+"[kms]\nkeys_file = 'keys.toml'")
	key, err := kms.NewSharedKey("tk.2", slices.Repeat([]byte{7}, 32))
	must(t, err)
	load(t, path).KMS.OnNewKeys(kms.SharedKeys{TrK: key})
	if got := load(t, path).KMS.Keys; got.TrK.ID() != "tk.2" || !slices.Equal(got.TrK.Secret(), key.Secret()) || got.InK.ID() != "" {
		t.Errorf("the next run has %v", got)
	}
}

func TestTheSIMRemembersItsChallenges(t *testing.T) {
	path := folder(t, minimal+"[sim]\nimsi = '001010123456789'\nmnc_digits = 2\nk_env = 'SIM_K'\nop_env = 'SIM_OP'\nsqn_file = 'sqn'")
	sip := load(t, path).SIP
	if sip.Username != "001010123456789@ims.mnc001.mcc001.3gppnetwork.org" {
		t.Errorf("the private identity is %q", sip.Username)
	}
	if answer, err := sip.SIM.Authenticate(t.Context(), challenge); err != nil || string(answer.RES) != "\xa5\x42\x11\xd5\xe3\xba\x50\xbf" {
		t.Fatalf("got another RES, or %v", err)
	}
	_, err := load(t, path).SIP.SIM.Authenticate(t.Context(), challenge)
	if _, stale := errors.AsType[*ims.SyncError](err); !stale {
		t.Errorf("the next run, given the same challenge, says %v", err)
	}
}

// Only the text is fuzzed, and not the loader, which would open the files that it names.
func FuzzDecode(f *testing.F) {
	every, err := os.ReadFile("testdata/every-key.toml")
	must(f, err)
	f.Add(every)
	f.Add([]byte("sip.proxies = 1\n[[media.ice_servers]]\n'a'.\"b\" = {c = 1}"))
	f.Fuzz(func(t *testing.T, text []byte) {
		s := newSource("file", text)
		decode(s, new(File))
		for _, err := range s.faults {
			if !strings.HasPrefix(err.Error(), "file:") {
				t.Errorf("%v does not say where", err)
			}
		}
	})
}
