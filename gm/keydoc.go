package gm

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlvalue"
)

// KeyDocument is a group key transport payloads (GKTP) document
// (TS 24.481 7.7): a group's master keys, each sealed for the one member who
// reads the document. A Keyring opens them.
type KeyDocument struct {
	xml *string

	// Group is empty when only the <GKTPs> element was read, as a notification carries it.
	Group    mcid.Group
	Payloads []KeyPayload
}

// KeyPayload is one sealed group master key (GMK).
type KeyPayload struct {
	ID string
	// Temporary, if set, is the temporary group for which the key is meant.
	Temporary mcid.Group `json:",omitempty"`
	// Message is a MIKEY-SAKKE I_MESSAGE.
	Message []byte `json:"-"`
}

// XML returns the document as it was read, or nil for a value that was not parsed.
func (d *KeyDocument) XML() []byte {
	if d.xml == nil {
		return nil
	}
	return []byte(*d.xml)
}

// ParseKeyDocument reads a GKTP document, or its <GKTPs> element alone.
// Keys for multicast floor control (MKFCs) are skipped.
func ParseKeyDocument(data []byte) (*KeyDocument, error) {
	d := &KeyDocument{xml: new(string(data))}
	root, err := xmlvalue.Parse(data, "group", "GKTPs")
	if err == nil {
		root.Understand(func() { d.read(root) })
		err = root.Err()
	}
	if err != nil {
		return nil, fmt.Errorf("gm: reading the group key document: %w: %w", ErrMalformed, err)
	}
	return d, nil
}

func (d *KeyDocument) read(root xmlvalue.Node) {
	all := root
	if root.Name() == "group" {
		d.Group = mcid.Group(root.Child("list-service").Attr("uri"))
		if all = root.Child("list-service", "GKTPs"); !all.Has() {
			root.Fail("there is no <GKTPs>")
		}
	}
	add := func(parent xmlvalue.Node, temporary mcid.Group) {
		for p := range parent.All("GKTP") {
			d.Payloads = append(d.Payloads, KeyPayload{p.Attr("id"), temporary, readPayload(p)})
		}
	}
	add(all.Child("GMK-GKTPs"), "")
	for r := range all.All("GMK-GKTPs", "on-network-regrouped-GKTPs") {
		add(r, mcid.Group(r.Attr("temporary-MCPTT-group-ID")))
	}
}

// readPayload takes hexadecimal, as the schema says, or the base64 that MIKEY
// has everywhere else. The two cannot be confused: a message in base64 starts with "AR".
func readPayload(p xmlvalue.Node) []byte {
	text := strings.Join(strings.Fields(p.Text()), "")
	message, err := hex.DecodeString(text)
	if err != nil {
		if message, err = base64.StdEncoding.DecodeString(text); err != nil {
			p.Fail("the payload is neither hexadecimal nor base64")
		}
	}
	return message
}
