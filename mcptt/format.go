package mcptt

import (
	"cmp"
	"fmt"
)

// Format prints the user and the state for every verb. Package fmt would otherwise reach the passwords in the client's configuration.
func (c *Client) Format(f fmt.State, _ rune) {
	fmt.Fprintf(f, "%s (%v)", cmp.Or(c.User(), "nobody"), c.State())
}

// name returns the name of an enumerated value.
func name[T ~uint8](value T, names ...string) string {
	if int(value) < len(names) {
		return names[value]
	}
	return fmt.Sprint(uint8(value))
}
