package main

import (
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/examples/internal/configfile"
	"github.com/mcpttgo/mcptt-go/examples/internal/harness"
	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestHealthyNetwork(t *testing.T) {
	c := newClinic(t, func(o *mcptttest.Options) { o.Transport = mcptt.TransportTLS })
	c.file.Store = "state"
	seen, d := c.Record(), c.doctor()
	d.verbose = true
	report, passed := c.examine(d)
	if !passed {
		t.Fatal("a step has failed")
	}
	var named []string
	for _, line := range regexp.MustCompile(`(?m)^ok +(\S.*?) +\d+ ms`).FindAllStringSubmatch(report, -1) {
		named = append(named, line[1])
	}
	const want = "configuration file, addresses, TLS, initial configuration, sign-in, keys, registration, " +
		"requests reach us, authorisation, documents, groups and their keys"
	if got := strings.Join(named, ", "); got != want {
		t.Errorf("the steps are %s, want %s", got, want)
	}
	says(t, report, "certificates trusted: 3", "SIP to", "2 with a key, 0 in clear", "Every step has passed")

	secrets := []string{c.secrets["PASSWORD"], c.secrets["SIP_PASSWORD"]}
	for _, request := range seen.Find(mcptttest.HTTP("")) {
		if token, ok := strings.CutPrefix(request.Header.Get("Authorization"), "Bearer "); ok {
			secrets = append(secrets, token)
		}
	}
	if len(secrets) == 2 {
		t.Error("no token was recorded")
	}
	for _, secret := range secrets {
		if strings.Contains(report, secret) {
			t.Errorf("the report shows the secret %q", secret)
		}
	}
	for _, method := range []string{"INVITE", "REFER", "MESSAGE"} {
		if sent := seen.Find(mcptttest.SIP(method)); len(sent) > 0 {
			t.Errorf("the doctor sent %v", sent)
		}
	}
	if _, err := os.Stat(filepath.Join(c.dir, "state")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the store was touched: %v", err)
	}
}

func TestFailures(t *testing.T) {
	dialect := func(habits ...mcptttest.Habit) func(*mcptttest.Options) {
		return func(o *mcptttest.Options) { o.Dialect = habits }
	}
	refuse := func(m mcptttest.Match, status int, warning string) func(*clinic) {
		return func(c *clinic) { c.Inject(mcptttest.Fault{Match: m, Status: status, Warning: warning}) }
	}
	for name, test := range map[string]struct {
		network func(*mcptttest.Options)
		spoil   func(*clinic)
		step    step
		says    []string
		// only is all the keys that may be advised, if it is set.
		only []string
		// cure follows the advice, after which every step must pass.
		cure func(*configfile.File)
	}{
		"a slip in the file": {
			spoil: func(c *clinic) { c.file.SIP.Proxies = []string{"sctp://127.0.0.1"} },
			step:  stepFile, says: []string{"mcptt.toml:", "sip.proxies"},
		},
		"a name that is not found": {
			spoil: func(c *clinic) { c.file.ConfigRoot = "https://cms.invalid/xcap-root" },
			step:  stepAddresses, says: []string{"cms.invalid: no such host", "check: config_root"},
		},
		"another CA": {
			spoil: func(c *clinic) { c.trust(mcptttest.New(c.t, mcptttest.Options{})) },
			step:  stepTLS, says: []string{"unknown authority", "check: tls.ca_file"},
		},
		"no certificate of the device": {
			network: func(o *mcptttest.Options) { o.MutualTLS = true },
			step:    stepInitialConfig, says: []string{"check: tls.cert_file"},
		},
		"no initial configuration": {
			spoil: refuse(mcptttest.HTTP("GET", "ue-init-config"), 404, ""),
			step:  stepInitialConfig, says: []string{"404", "check: config_root", "check: device_id"},
		},
		"a wrong password": {
			spoil: func(c *clinic) { c.secrets["PASSWORD"] = "hunter2" },
			step:  stepSignIn, says: []string{"wrong user name or password", "check: login.username"},
		},
		"no ID token": {
			network: dialect(mcptttest.HabitNoIDToken),
			step:    stepSignIn, says: []string{"try: idm.allow_missing_id_token = true", "gives up protection"},
			cure: func(f *configfile.File) { f.IdM.AllowMissingIDToken = true },
		},
		"a key server that is not there": {
			spoil: refuse(mcptttest.HTTP("POST", "keymanagement"), 404, ""),
			step:  stepKeys, says: []string{"404", "check: addresses.kms"},
		},
		"a wrong SIP password": {
			spoil: func(c *clinic) { c.secrets["SIP_PASSWORD"] = "hunter2" },
			step:  stepRegistration, says: []string{"check: sip.password_env"},
		},
		"a refused token": {
			spoil: refuse(mcptttest.SIP("PUBLISH"), 403, "101 user authorisation failed"),
			step:  stepAuthorisation, says: []string{"101", "refuses the access token"},
		},
		"a proxy that hangs up on TLS": {
			spoil: func(c *clinic) { c.file.SIP.Proxies = []string{"tls://" + hangingUp(c.t)} },
			step:  stepTLS, says: []string{"does not answer the TLS handshake"}, only: []string{"sip.proxies"},
		},
		"a wrong issuer": {
			spoil: func(c *clinic) { c.file.IdM.Issuer += "/" },
			step:  stepSignIn, only: []string{"idm.issuer"},
		},
		"no discovery": {
			spoil: refuse(mcptttest.HTTP("GET", "openid-configuration"), 404, ""),
			step:  stepSignIn, only: []string{"idm.issuer", "idm.keys_url"},
		},
		"a wrong client ID": {
			spoil: func(c *clinic) { c.file.IdM.ClientID = "other" },
			step:  stepSignIn, only: []string{"idm.client_id"},
		},
		"a broken identity server": {
			spoil: refuse(mcptttest.HTTP("POST", "token"), 500, ""),
			step:  stepSignIn, says: []string{"500", "a fault of its own"}, only: []string{},
		},
		"too few scopes": {
			spoil: func(c *clinic) { c.file.IdM.Scopes = []string{idm.ScopePTT} },
			step:  stepKeys, only: []string{"idm.scopes"},
		},
		"a wrong name of the key server": {
			spoil: func(c *clinic) { c.file.KMS.URI = "other.example.org" },
			step:  stepKeys, only: []string{"kms.uri"},
		},
		"the address of another device": {
			spoil: func(c *clinic) { c.file.SIP.LocalIP = "192.0.2.7" },
			step:  stepRegistration, only: []string{"sip.local_ip"},
		},
		"no SIM": {
			network: dialect(mcptttest.HabitAKAv2),
			step:    stepRegistration, only: []string{"sim.k_env"},
		},
		"a wrong URI of the server": {
			spoil: func(c *clinic) { c.file.Addresses.Server = "sip:nobody@example.org" },
			step:  stepAuthorisation, says: []string{"check that URI first", "check: addresses.server"},
		},
		"no keys, where they are needed": {
			spoil: func(c *clinic) { c.file.Insecure.NoKeys = true },
			step:  stepAuthorisation, says: []string{"insecure.no_keys is set"}, only: []string{"insecure.no_keys"},
		},
		"refused subscriptions": {
			spoil: refuse(mcptttest.SIP("SUBSCRIBE"), 403, ""),
			step:  stepDocuments, says: []string{"SUBSCRIBE refused"},
		},
		"a wrong root of the group server": {
			spoil: func(c *clinic) { c.file.Addresses.GMSRoot = c.file.ConfigRoot },
			step:  stepGroups, says: []string{"2 of 2", "does not give its document"}, only: []string{"addresses.gms_root"},
		},
		"a group in clear": {
			network: func(o *mcptttest.Options) { o.Groups[0].MediaProtectionOff = true },
			step:    stepGroups, says: []string{"1 of 2", fire, "try: insecure.allow_clear_speech = true", "can hear and forge"},
			cure: func(f *configfile.File) { f.Insecure.AllowClearSpeech = true },
		},
		"a group without a key": {
			spoil: func(c *clinic) { must(c.t, c.RevokeGroupKey(chat, c.GroupKeys(chat)[0].ID())) },
			step:  stepGroups, says: []string{"1 of 2", chat, "no key that opens"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := newClinic(t, test.network)
			if test.spoil != nil {
				test.spoil(c)
			}
			report, passed := c.examine(c.doctor())
			if passed || strings.Contains(report, "hunter2") {
				t.Fatal("every step has passed, or a password is shown")
			}
			says(t, report, append([]string{"FAILED  " + string(test.step), "cause: "}, test.says...)...)
			var advised []string
			for _, line := range regexp.MustCompile(`(?m)^ +(?:check|try): (\S+)`).FindAllStringSubmatch(report, -1) {
				advised = append(advised, line[1])
			}
			if test.only != nil && !slices.Equal(advised, test.only) {
				t.Errorf("the advice is %q, want %q", advised, test.only)
			}
			if test.cure == nil {
				return
			}
			test.cure(&c.file)
			if _, passed := c.examine(c.doctor()); !passed {
				t.Error("the advice did not help")
			}
		})
	}
}

// hangingUp returns the address of a server that ends a connection without a word.
func hangingUp(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		_ = conn.(*net.TCPConn).CloseWrite()
		_, _ = io.Copy(io.Discard, conn)
	}()
	return listener.Addr().String()
}

func TestSaysWhatIsNotAsTheUserThinks(t *testing.T) {
	c := newClinic(t, nil)
	c.file.Profile = new(7)
	c.Inject(mcptttest.Fault{Match: mcptttest.HTTP("GET", "service-config"), Status: 404})
	d := c.doctor()
	d.group = "sip:fier@example.org"
	report, _ := c.examine(d)
	says(t, report, "warning: profile is 7", "no service configuration", "FAILED  call", "none of the user's talk groups", fire)
}

func TestTheSeenDialect(t *testing.T) {
	c := newClinic(t, func(o *mcptttest.Options) { o.Dialect = mcptttest.SeenDialect() })
	report, _ := c.examine(c.doctor())
	says(t, report, "FAILED", "try: insecure.no_keys = true", "speech and floor control travel in clear")

	c.file.Insecure.NoKeys = true
	d := c.doctor()
	d.group = chat
	report, passed := c.examine(d)
	if !passed {
		t.Fatal("the advice did not help")
	}
	for _, habit := range []mcptttest.Habit{mcptttest.HabitNoServerURI, mcptttest.HabitFalseHTTPProxy, mcptttest.HabitTokenInSettings} {
		says(t, report, "habit "+string(habit))
	}
	says(t, report, "0 with a key, 2 in clear", chat+", in clear; floor control answers")
}

// The radio is in a call when the doctor begins, and must notice nothing but another participant.
func TestBesideTheRadio(t *testing.T) {
	c := newClinic(t, nil)
	c.file.Store = "state"
	c.file.DeviceID = "urn:gsma:imei:35209900-176148-0"
	d := c.doctor()
	cfg, err := configfile.Load(d.path, c.secret, slog.Default())
	must(t, err)
	cfg.Handlers.OnState = func(e mcptt.StateEvent) {
		if e.Err != nil {
			t.Errorf("the radio is %v: %v", e.State, e.Err)
		}
	}
	radio := harness.NewRadio(t, cfg, fire, chat)
	console := harness.NewRadio(t, c.Config(dispatch), fire, chat)
	call, err := radio.CallGroup(t.Context(), chat, mcptt.CallOptions{})
	must(t, err)

	d.group = chat
	report, passed := c.examine(d)
	if !passed {
		t.Fatal("a step has failed")
	}
	says(t, report, chat+", encrypted")
	for seed, group := range []mcptt.GroupID{chat, fire} {
		speech := harness.Speech(byte(seed))
		console.Say(group, speech)
		if heard := harness.Receive(t, radio.Bursts); len(heard) == 0 || heard[len(heard)-1] != speech[len(speech)-1] {
			t.Errorf("on %s the radio heard %v, want %v", group, heard, speech)
		}
	}
	if call.State() != mcptt.CallActive {
		t.Errorf("the radio's call is %v: %v", call.State(), call.Err())
	}
}

// A chat group's emergency is one that a client set to manual answer takes by itself.
func TestAnswersNoCall(t *testing.T) {
	c := newClinic(t, nil)
	console := harness.NewRadio(t, c.Config(dispatch), chat)
	peer := c.Peer(t)
	invites := peer.Hold(mcptttest.SIP("INVITE").Of(engine1))
	d, passed := c.doctor(), make(chan bool, 1)
	d.group = fire
	must(t, c.SetUser(mcptttest.User{ID: engine1, Profiles: []mcptttest.Profile{{ImplicitAffiliations: []mcptt.GroupID{chat}}}}))
	go func() {
		_, ok := c.examine(d)
		passed <- ok
	}()
	own := invites.Next()
	_, err := console.CallGroup(t.Context(), chat, mcptt.CallOptions{Level: mcptt.LevelEmergency})
	must(t, err)
	invitation := peer.Expect(mcptttest.SIP("INVITE").ToClient().Of(engine1))
	if status := invitation.Response().Status; status != 480 {
		t.Errorf("the doctor answered %d, want 480", status)
	}
	own.Answer(mcptttest.Message{Status: 480})
	if harness.Receive(t, passed) {
		t.Error("every step has passed, though the call was refused")
	}
}

func TestArguments(t *testing.T) {
	for want, args := range map[string][]string{"-config": nil, "unexpected argument": {"mcptt.toml"}, "has failed": {"-config", "absent.toml"}} {
		if err := run(t.Context(), args, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", args, err, want)
		}
	}
}
