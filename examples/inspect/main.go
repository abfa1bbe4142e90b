// Inspect prints what the SDK reads from a configuration, group or KMS document,
// or from a MIKEY message, as JSON.
//
//	go run ./examples/inspect FILE
//
// The output has no secrets and no raw XML. Durations are in nanoseconds.
// Nothing is verified: that would take the keys of the recipient.
package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/kms"
	"github.com/mcpttgo/mcptt-go/mikey"
)

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: inspect FILE")
		os.Exit(2)
	}
	if err := run(os.Args[1], os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "inspect:", err)
		os.Exit(1)
	}
}

// maxSize is the SDK's limit on a document.
const maxSize = 16 << 20

// password matches the credentials that an address may hold.
var password = regexp.MustCompile(`(?i)(https?://)[^/"\s]*@|(sips?:[^:@/"\s]+):[^:@/"\s]*(@)`)

func run(path string, out io.Writer) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxSize+1))
	if err != nil {
		return err
	}
	r, err := inspect(data)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(r); err != nil {
		return err
	}
	_, err = out.Write(password.ReplaceAll(text.Bytes(), []byte("$1$2$3")))
	return err
}

type report struct {
	Kind    string
	Content any
}

func read[T any](kind string, parse func([]byte) (T, error), data []byte) (report, error) {
	content, err := parse(data)
	return report{kind, content}, err
}

func inspect(data []byte) (report, error) {
	text := plain(data)
	switch trimmed := bytes.TrimSpace(text); {
	case len(data) > maxSize:
		return report{}, errors.New("the file is over the limit of 16 MiB")
	case len(trimmed) == 0:
		return report{}, errors.New("the file is empty")
	case data[0] == 1: // the version of MIKEY
		return read("MIKEY message", mikey.Inspect, data)
	case bytes.HasPrefix(trimmed, []byte("AR")): // the same in base64
		return read("MIKEY message", mikey.Inspect, trimmed)
	case trimmed[0] != '<':
		return report{}, errors.New("it is neither XML nor a MIKEY message, in binary or base64")
	}
	switch name, line := documentType(text); name {
	case "mcptt-UE-initial-configuration":
		return read("UE initial configuration", cm.ParseInitialConfig, data)
	case "mcptt-UE-configuration":
		return read("UE configuration", cm.ParseUEConfig, data)
	case "mcptt-user-profile":
		return read("user profile", cm.ParseUserProfile, data)
	case "service-configuration-info":
		return read("service configuration", cm.ParseServiceConfig, data)
	case "group", "document":
		return read("group", gm.ParseGroup, data)
	case "GKTPs":
		return read("group keys", groupKeys, data)
	case "KmsResponse", "SignedKmsResponse":
		return read("KMS response", kms.ParseResponse, data)
	case "":
		// The XML breaks before its root. Any parser says where and why.
		_, err := cm.ParseUEConfig(data)
		return report{}, cmp.Or(errors.Unwrap(err), errors.New("there is no root element"))
	default:
		return report{}, fmt.Errorf("line %d: <%s> is not the root of a configuration, group or KMS document", line, name)
	}
}

// plain keeps the ASCII of a text in any of the usual encodings. That is enough
// to tell what it is; the SDK's parsers do the real decoding.
func plain(data []byte) []byte {
	return bytes.Map(func(r rune) rune {
		if r == 0 || r > 127 {
			return -1
		}
		return r
	}, data)
}

// documentType returns the name and line of the root element. A key document
// has the same root as a group document, so for one it returns "GKTPs".
func documentType(text []byte) (root string, line int) {
	d := xml.NewDecoder(bytes.NewReader(text))
	d.Strict = false
	d.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	for root == "" || root == "group" {
		at, _ := d.InputPos()
		token, err := d.RawToken()
		if err != nil {
			break
		}
		if e, ok := token.(xml.StartElement); ok && (root == "" || e.Name.Local == "GKTPs") {
			root, line = e.Name.Local, at
		}
	}
	return root, line
}

type keyDocument struct {
	Group mcid.Group
	Keys  []sealedKey
}

type sealedKey struct {
	gm.KeyPayload
	mikey.Summary
}

func groupKeys(data []byte) (keyDocument, error) {
	doc, err := gm.ParseKeyDocument(data)
	if err != nil {
		return keyDocument{}, err
	}
	result := keyDocument{Group: doc.Group}
	for _, p := range doc.Payloads {
		summary, err := mikey.Inspect(p.Message)
		if err != nil {
			return keyDocument{}, fmt.Errorf("key %q: %w", p.ID, err)
		}
		result.Keys = append(result.Keys, sealedKey{p, summary})
	}
	return result, nil
}
