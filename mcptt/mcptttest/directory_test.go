package mcptttest

import (
	"fmt"
	"testing"
)

func TestAProfileIndexMustFitItsByte(t *testing.T) {
	t.Parallel()
	n := New(t, Options{})
	set := func(index int) error { return n.SetUser(User{ID: engine1, Profiles: []Profile{{Index: index}}}) }
	for _, index := range []int{-1, 256} {
		contains(t, fmt.Sprint(set(index)), fmt.Sprintf("the index %d, not 0 to 255", index))
	}
	check(t, set(255))
}
