//go:build !(windows || darwin || (linux && (cgo || (!android && (amd64 || arm64 || arm || 386 || riscv64)))))

package pcm

import "errors"

var errNoLoader = errors.New("this build cannot load shared libraries")

func load(string) (uintptr, error)            { return 0, errNoLoader }
func lookup(uintptr, string) (uintptr, error) { return 0, errNoLoader }
func unload(uintptr) error                    { return errNoLoader }
func call(uintptr, ...uintptr) uintptr        { return 0 }
