package affiliation

import (
	"errors"
	"fmt"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

// Command asks another user to change groups, which that user may accept in
// whole or in part: negotiated mode (TS 24.379 9.2.1.4, 9.2.1.5, F.4).
type Command struct {
	Affiliate   []mcid.Group
	Deaffiliate []mcid.Group
}

type commandList struct {
	element string
	groups  *[]mcid.Group
}

func (c *Command) lists() []commandList {
	return []commandList{{"affiliate", &c.Affiliate}, {"de-affiliate", &c.Deaffiliate}}
}

func (c Command) validate() error {
	if len(c.Affiliate)+len(c.Deaffiliate) == 0 {
		return errors.New("affiliation command names no group")
	}
	if err := (Change[mcid.Group]{Add: c.Affiliate, Remove: c.Deaffiliate}).validate(); err != nil {
		return fmt.Errorf("affiliation command: %w", err)
	}
	return nil
}

// Marshal returns the application/vnd.3gpp.mcptt-affiliation-command+xml body.
func (c Command) Marshal() ([]byte, error) {
	if err := c.validate(); err != nil {
		return nil, err
	}
	root := xmldoc.New("command-list", "urn:3gpp:ns:affiliationCommand:1.0")
	for _, list := range c.lists() {
		if len(*list.groups) == 0 {
			continue
		}
		e := root.CreateElement(list.element)
		for _, group := range *list.groups {
			xmldoc.Add(e, "group", string(group))
		}
	}
	return xmldoc.Bytes(root), nil
}

// ParseCommand reads an application/vnd.3gpp.mcptt-affiliation-command+xml body.
func ParseCommand(data []byte) (Command, error) {
	root, err := xmldoc.Root(data, "command-list")
	if err != nil {
		return Command{}, fmt.Errorf("affiliation command: %w", err)
	}
	var c Command
	for _, list := range c.lists() {
		// F.4.3 calls the elements by the names of their types.
		for _, e := range append(xmldoc.Children(root, list.element), xmldoc.Children(root, list.element+"-command")...) {
			for _, group := range xmldoc.Children(e, "group") {
				*list.groups = append(*list.groups, mcid.Group(xmldoc.Text(group)))
			}
		}
	}
	if err := c.validate(); err != nil {
		return Command{}, err
	}
	return c, nil
}
