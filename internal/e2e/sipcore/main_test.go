package sipcore_test

import (
	"flag"
	"testing"
)

// Several tests only wait for a request that never comes, so more run at once than there are processors.
func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", "16"); err != nil {
		panic(err)
	}
	m.Run()
}
