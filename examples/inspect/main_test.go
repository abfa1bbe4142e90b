package main

import (
	"encoding/base64"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"
)

func inspectText(t *testing.T, content string) (string, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "input")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	var out strings.Builder
	err := run(path, &out)
	return out.String(), err
}

const group = `<?xml version="1.0" encoding="UTF-8"?>
<group xmlns="urn:oma:xml:poc:list-service" xmlns:gi="urn:3gpp:ns:mcpttGroupInfo:1.0">
<list-service uri="sip:fire@example.org">
<display-name>Wache Süd</display-name>
<gi:on-network-group-priority>5</gi:on-network-group-priority>
</list-service></group>`

func TestSameDocumentSavedOtherwise(t *testing.T) {
	want, err := inspectText(t, group)
	if err != nil || !strings.Contains(want, `"Name": "Wache Süd"`) || !strings.Contains(want, `"Priority": 5`) {
		t.Fatalf("got %s, %v", want, err)
	}
	replace := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(group) }
	var wide []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + replace("UTF-8", "UTF-16"))) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for name, content := range map[string]string{
		"byte-order mark": "\ufeff" + group,
		"UTF-16":          string(wide),
		"Latin-1":         replace("UTF-8", "ISO-8859-1", "ü", "\xfc"),
		"CRLF":            replace("\n", "\r\n"),
		"prefixes":        replace("gi:", "x:", ":gi", ":x"),
		"comments":        replace("<group ", "<!-- <GKTPs> --><group ", "Wache", "Wa<!-- -->che"),
		"padding":         replace(">5<", ">\n 5\t<", `"sip:`, `" sip:`),
		"extensions":      replace("<display-name>", `<v:display-name xmlns:v="urn:example">Other</v:display-name><display-name>`),
	} {
		if got, err := inspectText(t, content); got != want {
			t.Errorf("%s: got %s, %v", name, got, err)
		}
	}
}

func TestAnythingElse(t *testing.T) {
	for content, want := range map[string]string{
		"":                                       "empty",
		"hello":                                  "neither XML nor a MIKEY message",
		"\x01\x1a":                               "malformed",
		"\n<html/>":                              "line 2: <html> is not the root",
		"<!-- nothing -->":                       "empty",
		"\n\n<!-- open":                          "line 3",
		strings.Replace(group, ">5<", ">v<", 1):  `line 5: <on-network-group-priority>: "v" is not a whole number`,
		strings.Replace(group, "</dis", "</", 1): "line 4",
	} {
		if out, err := inspectText(t, content); err == nil || !strings.Contains(err.Error(), want) || out != "" {
			t.Errorf("%q: got %q, %v; want %s", content, out, err, want)
		}
	}
}

func TestSecurity(t *testing.T) {
	t.Run("no-secrets", func(t *testing.T) {
		out, err := inspectText(t, `<mcptt-UE-initial-configuration><on-network><App-Server-Info>
			<http-proxy>https://ue:s3cret@proxy.example.org/</http-proxy><kms>sip:kms:s3cret@example.org</kms>
			<tls-tunnel-auth-method><key>s3cret</key></tls-tunnel-auth-method></App-Server-Info></on-network></mcptt-UE-initial-configuration>`)
		if err != nil || strings.Contains(out, "s3cret") || !strings.Contains(out, `"https://proxy.example.org/"`) || !strings.Contains(out, `"sip:kms@example.org"`) {
			t.Errorf("got %s, %v", out, err)
		}
	})
}

// testdata/gmk.b64 is a GMK that package mikey sealed under throw-away keys.
func TestMIKEY(t *testing.T) {
	text, err := os.ReadFile("testdata/gmk.b64")
	if err != nil {
		t.Fatal(err)
	}
	binary, _ := base64.StdEncoding.DecodeString(string(text))
	for _, content := range []string{string(text), string(binary), `<GKTPs><GMK-GKTPs><GKTP id="1">` + string(text) + `</GKTP></GMK-GKTPs></GKTPs>`} {
		if out, err := inspectText(t, content); !strings.Contains(out, `"Purpose": "GMK"`) || !strings.Contains(out, `"URI": "sip:engine1@example.org"`) {
			t.Errorf("got %s, %v", out, err)
		}
	}
}

func TestSamples(t *testing.T) {
	reference := os.Getenv("MCPTT_REFERENCE")
	if reference == "" {
		t.Skip("MCPTT_REFERENCE is not set")
	}
	paths, _ := filepath.Glob(filepath.Join(reference, "samples", "*", "*.xml"))
	kinds := map[string]int{}
	for _, path := range paths {
		var out strings.Builder
		var r report
		if err := run(path, &out); err != nil {
			if !strings.Contains(err.Error(), "is not the root") {
				t.Error(err)
			}
		} else if err := json.Unmarshal([]byte(out.String()), &r); err != nil {
			t.Error(err)
		}
		kinds[r.Kind]++
	}
	for kind, want := range map[string]int{"UE initial configuration": 2, "user profile": 2, "service configuration": 1, "group": 5, "KMS response": 6} {
		if kinds[kind] < want {
			t.Errorf("read %d of kind %q, want %d", kinds[kind], kind, want)
		}
	}
}
