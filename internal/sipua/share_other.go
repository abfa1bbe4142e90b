//go:build !unix

package sipua

import "syscall"

// canSharePort is false because on Windows SO_REUSEADDR would let any program take the port over.
const canSharePort = false

func sharePort(syscall.RawConn) error { return nil }
