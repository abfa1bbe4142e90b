package configfile

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/mcptt"
)

// warnings keeps what is logged, as it is written.
type warnings struct {
	slog.Handler
	text strings.Builder
}

func (w *warnings) Enabled(context.Context, slog.Level) bool { return true }

func (w *warnings) Handle(_ context.Context, r slog.Record) error {
	_, err := fmt.Fprintln(&w.text, r.Message)
	return err
}

// try loads a file, and returns the warnings too.
func try(path string) (cfg mcptt.Config, warned string, err error) {
	log := &warnings{Handler: slog.DiscardHandler}
	cfg, err = Load(path, secrets, slog.New(log))
	return cfg, log.text.String(), err
}

func writeBeside(t *testing.T, path, name, text string) {
	t.Helper()
	must(t, os.WriteFile(filepath.Join(filepath.Dir(path), name), []byte(text), 0o600))
}

// meaning returns all that a file sets, in a form that can be compared, with the names that secrets were asked by.
func meaning(path string) (result []any, warned string, err error) {
	log := &warnings{Handler: slog.DiscardHandler}
	cfg, err := Load(path, func(variable, label string) (string, error) {
		result = append(result, variable, label)
		return secrets(variable, label)
	}, slog.New(log))
	if err != nil {
		return nil, log.text.String(), err
	}
	result = append(result, cfg.SIP.SIM.(savedSIM).path, cfg.TLS.Certificates, cfg.KMS.Keys.TrK.Secret())
	cfg.Login, cfg.SIP.SIM, cfg.SIP.IPsec, cfg.TLS = nil, nil, nil, nil
	cfg.KMS = mcptt.KMSConfig{URI: cfg.KMS.URI}
	return append(result, cfg), log.text.String(), nil
}

func TestASlipInAnyValueIsHarmlessOrNamed(t *testing.T) {
	t.Parallel()
	clean, err := os.ReadFile("testdata/every-key.toml")
	must(t, err)
	path := folder(t, string(clean))
	want, _, err := meaning(path)
	must(t, err)
	slips := map[string]func(string) string{
		"spaces around":       func(v string) string { return " " + v + " " },
		"no-break spaces":     func(v string) string { return "\u00a0" + v + "\u00a0" },
		"invisible at an end": func(v string) string { return v + "\u200b" },
		"invisible inside":    func(v string) string { return v[:1] + "\u200b" + v[1:] },
		"no-break inside":     func(v string) string { return v[:1] + "\u00a0" + v[1:] },
		"an escape first":     func(v string) string { return `\n` + v },
		"an escape inside":    func(v string) string { return v[:1] + `\b` + v[1:] },
		"no such escape":      func(v string) string { return v[:1] + `\Users` + v[1:] },
		"curly quotes":        func(v string) string { return "“" + v + "”" },
		"one curly quote":     func(v string) string { return v + "”" },
		"quotes twice":        func(v string) string { return "'" + v + "'" },
	}
	values := regexp.MustCompile(`(?m)^(\w+) = \[?"([^"]*)"`).FindAllSubmatchIndex(clean, -1)
	if len(values) < 40 {
		t.Fatalf("only %d values are tried", len(values))
	}
	for _, at := range values {
		key, value := string(clean[at[2]:at[3]]), string(clean[at[4]:at[5]])
		named := regexp.MustCompile(fmt.Sprintf(`toml:%d: \S*%s\S*: `, 1+bytes.Count(clean[:at[0]], []byte("\n")), key))
		for name, slip := range slips {
			writeBeside(t, path, "mcptt.toml", string(clean[:at[4]])+slip(value)+string(clean[at[5]:]))
			got, warned, err := meaning(path)
			if err != nil {
				warned = err.Error()
			}
			isSecret := strings.HasSuffix(key, "_env")
			switch {
			case err == nil && reflect.DeepEqual(got, want):
			case name == "spaces around", !named.MatchString(warned):
				t.Errorf("%s in %s = %q: got %s", name, key, value, warned)
			case isSecret && strings.Contains(warned, value[1:]), !isSecret && !strings.Contains(warned, "found ") && !strings.Contains(warned, ": open "):
				t.Errorf("%s in %s: the value is to be shown unless it may be a secret: %s", name, key, warned)
			}
		}
	}
}

func TestErrorsGiveTheCauseAndTheValue(t *testing.T) {
	t.Parallel()
	with := func(old, replacement string) string { return strings.Replace(minimal, old, replacement, 1) }
	ice := minimal + "[[media.ice_servers]]\n"
	sim := minimal + "[sim]\nk_env = 'SIM_K'\nop_env = 'SIM_OP'\n"
	for _, c := range []struct{ text, want string }{
		{with("org", "org:443443"), `:2: config_root: has a port that is not a number from 1 to 65535; found "https://cms.example.org:443443"`},
		{with("https://", "https:/"), ":2: config_root: must have // and a host"},
		{with("cms.", "cms,"), ":2: config_root: has a host that is neither"},
		{with("cms.example.org", "192.0.2.300"), ":2: config_root: has a host that is neither"},
		{with("cms", "ue1:hunter2@cms"), `:2: config_root: must not hold a user name or a password; found "https://…@cms.example.org"`},
		{with("cms", "ue1:a/hunter2@cms"), ":2: config_root: "},
		{with("org", "org:0/?client_secret=hunter2"), "?client_secret=…"},
		{with("Löschzug 1", `CORP\nick`), `:4: login.username: holds the control character U+000A, since a backslash`},
		{with("Löschzug 1", `CORP\alice`), ":4: login.username: a backslash between double quotes starts an escape: put the value in 'single quotes'; found `\"CORP\\alice\"`"},
		{with(`"PASSWORD"`, "hunter2"), `:5: login.password_env: must be text in "quotes"`},
		{with(`"PASSWORD"`, `"hunter2`), ":5: login.password_env: "},
		{with(`"PASSWORD"`, `"$PASSWORD"`), ":5: login.password_env: must be the name of an environment variable alone"},
		{with(`"console"`, "'a'\nissuer = 'https://a/.well-known/openid-configuration'"), ":8: idm.issuer: must be the issuer alone"},
		{with(`"console"`, "'a'\nissuer = 'https://a#b'"), ":8: idm.issuer: must not have a fragment"},
		{with(`"console"`, "'a'\nredirect_url = 'a.example.org/cb'"), ":8: idm.redirect_url: must be an absolute URI"},
		{with(`"console"`, "'a'\nredirect_url = 'http://a:99999/cb'"), ":8: idm.redirect_url: has a port"},
		{with(`"tcp://pcscf.example.org"`, "\n'udp://a',\n'udp://b:70000',\n"), `:11: sip.proxies[2]: has a port that is not a number from 1 to 65535; found "udp://b:70000"`},
		{with("pcscf.example.org", "2001:db8::1"), ":9: sip.proxies[1]: must have its IPv6 address in [brackets]"},
		{minimal + "identity = 'sip:ue1:hunter2@a:0'", `:10: sip.identity: has a port that is not a number from 1 to 65535; found "sip:ue1:…@a:0"`},
		{minimal + "identity = 'sip://ue1@a'", ":10: sip.identity: must not have //"},
		{minimal + "domain = 'sip:example.org'", ":10: sip.domain: must be a domain alone"},
		{minimal + "large_udp = True", `:10: sip.large_udp: must be true or false; found "True"`},
		{minimal + "t1 = '5s'", `:10: sip.t1: must not be more than sip.t2, which is 4s; found "5s"`},
		{minimal + "store_dir = 'a'", ":10: sip.store_dir: unknown key; store_dir belongs before the first [table]"},
		{minimal + "no_keys = true", "no_keys belongs under [insecure]"},
		{minimal + "large-udp = true", "it is spelled sip.large_udp"},
		{minimal + "[http]\nproxy = 'ue1:hunter2@a:443'", ":11: http.proxy: must not hold a user name"},
		{minimal + "[http]\nproxy = 'http://a:8080'", ":11: http.proxy: must be a URI that starts with https:"},
		{minimal + "[media]\nrelay_only = true", ":11: media.relay_only: needs a TURN server"},
		{ice + "url = 'turn:ue1:hunter2@a'", ":11: media.ice_servers[1].url: must not hold a user name"},
		{ice + "url = 'stun:a:347800'", ":11: media.ice_servers[1].url: has a port"},
		{ice + "url = 'turn:a?transport=tls'", ":11: media.ice_servers[1].url: may have after its port only"},
		{"store_dir = '$HOME/state'\n" + minimal, ":1: store_dir: must be written out"},
		{"store_dir = 'keys.toml'\n" + minimal, ":1: store_dir: must be a folder, but is a file"},
		{"```toml\n" + minimal + "```", ":1: is the fence of a Markdown code block"},
		{"\n", "mcptt.toml: version: must be 1, but the file is empty"},
		{sim + "sqn_file = 'keys.toml'", "found other text"},
		{sim + "sqn_file = 'sqn'\nmnc_digits = 2\nimsi = '465b5ce8b199b49faa5f0a2ee238a6bc'", `:15: sim.imsi: must be at most 15 digits: a country code, a network code and a subscriber number; found "…"`},
		{with("config_root = \"https://cms.example.org", "initial_config_file = \"keys.toml"), ":2: initial_config_file: keys.toml: "},
	} {
		_, _, err := try(folder(t, c.text))
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q and no secret", err, c.want)
		}
	}
}

func TestFormsWithOneMeaning(t *testing.T) {
	t.Parallel()
	clean, err := os.ReadFile("testdata/every-key.toml")
	must(t, err)
	path := folder(t, string(clean))
	want, _, err := meaning(path)
	must(t, err)
	for _, c := range []struct{ old, replacement, warning string }{
		{`root = "https://`, `root = "HTTPS://`, ""},
		{"sip:", "SIP:", ""},
		{"tls://pcscf.example.org", "TLS://pcscf.example.org/", ""},
		{"turn:", "TURN:", ""},
		{`"manual"`, `"Manual"`, ""},
		{`"20s"`, `"20 S"`, ""},
		{"001010123456789", "001 01 0123456789", ""},
		{`"pki/cert.pem"`, `'.\pki\cert.pem'`, ""},
		{"\n[sip]", "\n\ufeff[sip]", ""},
		{"\n", "\r", ""},
		{"/xcap", "/xcap#top", ":3: config_root: what follows # is for a browser"},
		{"domain =", "Domain = 'a'\ndomain =", "sip.domain: is given twice"},
	} {
		writeBeside(t, path, "mcptt.toml", strings.ReplaceAll(string(clean), c.old, c.replacement))
		got, warned, err := meaning(path)
		if err != nil || !reflect.DeepEqual(got, want) || !strings.Contains(warned, c.warning) {
			t.Errorf("%q: got another meaning, or %v, or no warning in %s", c.replacement, err, warned)
		}
	}
}

func TestOddValuesThatAreMeantStay(t *testing.T) {
	t.Parallel()
	for _, name := range []string{`CORP\nick`, "O’Brien", "a\u200cb", `"Red" Adair`} {
		if got := load(t, folder(t, minimal+"username = '"+name+"'")).SIP.Username; got != name {
			t.Errorf("got %q, want %q", got, name)
		}
	}
	if runtime.GOOS == "windows" {
		return
	}
	path := folder(t, "store_dir = 'C:\\state '\n"+minimal)
	if _, _, err := try(path); err == nil || !strings.Contains(err.Error(), ":1: store_dir: is a Windows path") {
		t.Errorf("got %v", err)
	}
	dir := filepath.Join(filepath.Dir(path), `C:\state `)
	must(t, os.Mkdir(dir, 0o700))
	if got := load(t, path).Store; !reflect.DeepEqual(got, mcptt.DirStore(dir)) {
		t.Errorf("a store that exists under that name gives way to %v", got)
	}
}

func TestTransportKeysAsTyped(t *testing.T) {
	t.Parallel()
	path := folder(t, minimal+"[kms]\nkeys_file = 'keys.toml'")
	for _, digits := range []string{strings.Repeat("AB ", 32), "0x" + strings.Repeat("ab", 32), strings.Repeat("ab:", 31) + "ab"} {
		writeBeside(t, path, "keys.toml", "\ufeff[trk]\r\nid = 'tk.1 '\r\nhex = '"+digits+"'\r\n")
		if key := load(t, path).KMS.Keys.TrK; key.ID() != "tk.1" || !bytes.Equal(key.Secret(), bytes.Repeat([]byte{0xab}, 32)) {
			t.Errorf("%q gives another key", digits)
		}
	}
	digits := strings.Repeat("1234", 16)
	for value, want := range map[string]string{
		"'" + digits[1:] + "'":  "keys.toml:3: trk.hex: must be 64 hexadecimal digits, not 63",
		"'O" + digits[1:] + "'": "but character 1 is none",
		digits:                  `keys.toml:3: trk.hex: must be text in "quotes"`,
		"'" + digits:            "keys.toml:3: trk.hex: ",
	} {
		writeBeside(t, path, "keys.toml", "[trk]\nid = 'tk.1'\nhex = "+value+"\n")
		if _, _, err := try(path); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "12341234") {
			t.Errorf("got %v, want %q and no key", err, want)
		}
	}
}

// The store's folder is such a one, until the first run.
func TestSequenceNumberInAFolderThatIsNotThereYet(t *testing.T) {
	t.Parallel()
	path := folder(t, minimal+"[sim]\nk_env = 'SIM_K'\nop_env = 'SIM_OP'\nsqn_file = 'state/sqn'")
	cfg, warned, err := try(path)
	must(t, err)
	if !strings.Contains(warned, ":13: sim.sqn_file: its folder does not exist yet") {
		t.Errorf("the warning is %q", warned)
	}
	_, err = cfg.SIP.SIM.Authenticate(t.Context(), challenge)
	must(t, err)
	if got := load(t, path).SIP.SIM.(savedSIM).SQN(); got != 0xff9bb4d0b607 {
		t.Errorf("the next run starts from %#x", got)
	}
}

func TestSequenceNumbersAsSaved(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "sqn")
	for _, text := range []string{"32", "\ufeff 032\r\n", "0x20\n", "\xff\xfe3\x002\x00\r\x00\n\x00"} {
		writeBeside(t, path, "sqn", text)
		if got, err := readSQN(path); got != 32 || err != nil {
			t.Errorf("%q gives %d, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "1,024", "32\n64", "281474976710656"} {
		writeBeside(t, path, "sqn", text)
		if _, err := readSQN(path); err == nil || !strings.Contains(err.Error(), fmt.Sprintf("found %q", text)) {
			t.Errorf("%q gives %v", text, err)
		}
	}
}
