package sipbody

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

const (
	nsSettings    = "urn:oma:params:xml:ns:poc:poc-settings"
	nsMCSSettings = "urn:3gpp:mcsSettings:1.0"
)

// AnswerMode says whether a client takes calls without asking its user.
type AnswerMode string

// The answer modes (RFC 4354).
const (
	AnswerAutomatic AnswerMode = "automatic"
	AnswerManual    AnswerMode = "manual"
)

// Settings are one client's service settings: an <entity> of a poc-settings body (TS 24.379 7.4.1).
type Settings struct {
	Client       mcid.Client
	AnswerMode   AnswerMode // empty when not stated
	ProfileIndex *int       // of the selected user profile; nil when not stated
	Multiplex    Flag       // several calls can share one media stream
}

// SettingsPart writes a poc-settings body: of one client in a PUBLISH, of all the user's in a NOTIFY.
func SettingsPart(clients ...Settings) mimebody.Part {
	root := xmldoc.New("poc-settings", nsSettings)
	for _, s := range clients {
		entity := root.CreateElement("entity")
		entity.CreateAttr("id", string(s.Client))
		if s.AnswerMode != "" {
			xmldoc.Add(entity.CreateElement("am-settings"), "answer-mode", string(s.AnswerMode))
		}
		if s.ProfileIndex != nil {
			e := xmldoc.New("selected-user-profile-index", nsMCSSettings)
			xmldoc.Add(e, "user-profile-index", strconv.Itoa(*s.ProfileIndex))
			entity.AddChild(e)
		}
		if s.Multiplex != Absent {
			xmldoc.Add(entity, "multiplex-support", s.Multiplex.String()).CreateAttr("xmlns", nsMCSSettings)
		}
	}
	return mimebody.Part{Type: TypeSettings, Data: xmldoc.Bytes(root)}
}

// ParseSettings reads a poc-settings body.
func ParseSettings(data []byte) ([]Settings, error) {
	root, err := xmldoc.Root(data, "poc-settings")
	if err != nil {
		return nil, fmt.Errorf("poc-settings: %w", err)
	}
	var clients []Settings
	for _, entity := range xmldoc.Children(root, "entity") {
		s, err := parseEntity(entity)
		if err != nil {
			return nil, fmt.Errorf("poc-settings: %w", err)
		}
		clients = append(clients, s)
	}
	return clients, nil
}

func parseEntity(entity *etree.Element) (Settings, error) {
	s := Settings{Client: mcid.Client(xmldoc.Attr(entity, "id"))}
	// 7.2.2 spells the modes otherwise than the schema does.
	switch mode := xmldoc.Text(entity, "am-settings", "answer-mode"); strings.ToLower(mode) {
	case "":
	case "automatic", "auto-answer":
		s.AnswerMode = AnswerAutomatic
	case "manual", "manual-answer":
		s.AnswerMode = AnswerManual
	default:
		return s, fmt.Errorf("<answer-mode> cannot be %.40q", mode)
	}
	selected := xmldoc.Child(entity, "selected-user-profile-index")
	index := cmp.Or(xmldoc.Text(selected, "user-profile-index"), xmldoc.Text(selected))
	if index != "" && !number(&s.ProfileIndex).set(index) {
		return s, fmt.Errorf("<user-profile-index> cannot be %.40q", index)
	}
	if text := xmldoc.Text(entity, "multiplex-support"); text != "" && !flag(&s.Multiplex).set(text) {
		return s, fmt.Errorf("<multiplex-support> cannot be %.40q", text)
	}
	return s, nil
}
