package mcptt_test

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestSecurity(t *testing.T) {
	t.Parallel()
	t.Run("no-secret-in-traces-logs-or-prints", func(t *testing.T) {
		t.Parallel()
		options := rig.Options()
		options.ConfidentialityOff = true // so that the token is in clear on the wire
		network := mcptttest.New(t, options)
		wire := network.Record()
		rig.Start(t, network.Config(rig.Dispatch), rig.Fire)
		var logged, shown bytes.Buffer
		cfg := network.Config(rig.Engine1)
		cfg.Logger = slog.New(slog.NewJSONHandler(&logged, &slog.HandlerOptions{Level: slog.LevelDebug}))
		cfg.Handlers.OnTrace = func(m mcptt.Trace) { fmt.Fprintln(&shown, m) }
		r := rig.New(t, cfg)
		rig.Check(t, rig.Life(t, r.Client))
		r.Close()
		<-r.Done()
		encoded, err := json.Marshal(struct{ SIP, Login, IdM any }{cfg.SIP.Password, cfg.Login, cfg.IdM.ClientSecret})
		rig.Check(t, err)
		fmt.Fprintf(&shown, "%v %+v %#v %s %+v %#v %s", cfg, cfg, cfg, encoded, r.Client, r.Client, &logged)

		password := string(network.Password(rig.Engine1))
		secrets := []string{password, url.QueryEscape(password), string(cfg.SIP.Password)}
		for _, key := range network.GroupKeys(rig.Fire) {
			secret, err := key.Secret()
			rig.Check(t, err)
			secrets = append(secrets, hex.EncodeToString(secret), base64.StdEncoding.EncodeToString(secret))
		}
		for _, pattern := range []string{
			`"access_token":"([^"]+)`, `"refresh_token":"([^"]+)`, `"id_token":"([^"]+)`, `code_verifier=([\w-]+)`,
			`response="(\w+)"`, `UserDecryptKey[^>]*>(\w+)`, `UserSigningKeySSK[^>]*>(\w+)`,
		} {
			before := len(secrets)
			for _, m := range wire.Messages() {
				text := string(m.Wire)
				for _, part := range m.Body {
					text += string(part.Data)
				}
				if found := regexp.MustCompile(pattern).FindStringSubmatch(text); found != nil {
					secrets = append(secrets, found[1])
				}
			}
			if len(secrets) == before {
				t.Errorf("nothing on the wire matches %s", pattern)
			}
		}
		for _, secret := range secrets {
			if strings.Contains(shown.String(), secret) {
				t.Errorf("the secret %q is shown", secret)
			}
		}
		for _, message := range []string{"REGISTER sip:", "POST /", "Floor Granted"} {
			if !strings.Contains(shown.String(), message) {
				t.Errorf("the trace has no %q", message)
			}
		}
	})

	t.Run("the-sip-core-sees-no-identity", func(t *testing.T) {
		t.Parallel()
		network := mcptttest.New(t, rig.Options())
		wire := network.Record()
		rig.Start(t, network.Config(rig.Dispatch), rig.Fire)
		r := rig.New(t, network.Config(rig.Engine1))
		rig.Check(t, rig.Life(t, r.Client))
		_, err := r.CallUser(rig.Context(t), rig.Dispatch, mcptt.CallOptions{})
		rig.Check(t, err)
		n := 0
		for _, m := range wire.Messages() {
			n += len(m.Wire)
			if found := regexp.MustCompile(`(engine1|dispatch|fire|chat)(@|%40)example|eyJhbGci`).Find(m.Wire); found != nil {
				t.Errorf("%v shows %s:\n%s", m, found, m.Wire)
			}
		}
		if n == 0 {
			t.Error("no SIP was recorded")
		}
	})

	t.Run("line-breaks-never-pass", func(t *testing.T) {
		t.Parallel()
		network := mcptttest.New(t, rig.Options())
		r, ctx := rig.Start(t, network.Config(rig.Engine1), rig.Chat), rig.Context(t)
		wire := network.Record()
		const bad = "sip:a@example.org\r\nInjected: 1"
		second := func(_ any, err error) error { return err }
		for i, err := range []error{
			r.Affiliate(ctx, bad), r.ActivateAlias(ctx, bad), r.RaiseAlert(ctx, bad, mcptt.AlertOptions{}),
			r.RaiseAlert(ctx, rig.Chat, mcptt.AlertOptions{Alias: bad}), r.CancelAlert(ctx, rig.Chat, bad), r.RequestCallBack(ctx, bad, ""),
			r.ProposeAffiliation(ctx, bad, mcptt.AffiliationChange{Affiliate: []mcptt.GroupID{rig.Fire}}),
			r.ProposeAffiliation(ctx, rig.Dispatch, mcptt.AffiliationChange{Affiliate: []mcptt.GroupID{bad}}),
			second(r.CallGroup(ctx, bad, mcptt.CallOptions{})), second(r.CallGroup(ctx, rig.Chat, mcptt.CallOptions{Alias: bad})),
			second(r.CallUser(ctx, bad, mcptt.CallOptions{})), second(r.CallAlias(ctx, bad, mcptt.CallOptions{})),
			second(r.ActivityOf(bad).Get(ctx)), second(r.AliasesOf(bad).Get(ctx)), second(r.GroupManagement().Group(ctx, bad)),
		} {
			if err == nil || !strings.Contains(err.Error(), "invalid identifier") {
				t.Errorf("request %d: got %v", i, err)
			}
		}
		if sent := wire.Find(mcptttest.SIP("", "Injected")); len(sent) > 0 {
			t.Errorf("%v was sent", sent)
		}
	})
}
