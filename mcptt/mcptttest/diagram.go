package mcptttest

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// arrow is a message between two columns of a diagram.
type arrow struct {
	from, to int
	label    string
	response bool
}

// diagram returns the names of the columns, clients first, and the arrows between them.
func (t *Transcript) diagram() (columns []string, arrows []arrow) {
	messages := t.Messages()
	client := func(m Message) string {
		name, _, _ := strings.Cut(strings.TrimPrefix(string(m.User), "sip:"), "@")
		return cmp.Or(name, "client")
	}
	for _, name := range append(each(messages, client), each(messages, func(m Message) string { return string(m.Server) })...) {
		if !slices.Contains(columns, name) {
			columns = append(columns, name)
		}
	}
	for _, m := range messages {
		a := arrow{slices.Index(columns, client(m)), slices.Index(columns, string(m.Server)), m.String(), m.Status != 0}
		if m.ToClient {
			a.from, a.to = a.to, a.from
		}
		arrows = append(arrows, a)
	}
	return columns, arrows
}

// Ladder draws the exchange as text: a column for each party, and a numbered line for each message.
func (t *Transcript) Ladder() string {
	columns, arrows := t.diagram()
	width := 0
	for _, name := range columns {
		width = max(width, len(name)+1)
	}
	var b strings.Builder
	b.WriteString("     ")
	for _, name := range columns {
		fmt.Fprintf(&b, "%-*s", width, name)
	}
	heading := strings.TrimRight(b.String(), " ")
	b.Reset()
	b.WriteString(heading + "\n")
	for i, a := range arrows {
		line := []byte(strings.Repeat("|"+strings.Repeat(" ", width-1), len(columns)))
		left, right := min(a.from, a.to)*width+1, max(a.from, a.to)*width
		for x := left; x < right; x++ {
			line[x] = '-'
		}
		if a.from < a.to {
			line[right-1] = '>'
		} else {
			line[left] = '<'
		}
		fmt.Fprintf(&b, "%4d %s %s\n", i, line[:len(line)-width+1], a.label)
	}
	return b.String()
}

// Mermaid returns the exchange as a Mermaid sequence diagram.
func (t *Transcript) Mermaid() string {
	columns, arrows := t.diagram()
	escape := strings.NewReplacer("#", "#35;", ";", "#59;", "<", "#60;", ">", "#62;", "%", "#37;")
	var b strings.Builder
	b.WriteString("sequenceDiagram\n")
	for i, name := range columns {
		fmt.Fprintf(&b, "    participant p%d as %s\n", i, escape.Replace(name))
	}
	for _, a := range arrows {
		line := "->>"
		if a.response {
			line = "-->>"
		}
		fmt.Fprintf(&b, "    p%d%sp%d: %s\n", a.from, line, a.to, escape.Replace(a.label))
	}
	return b.String()
}
