package pcm

import (
	"syscall"

	"golang.org/x/sys/windows"
)

// load looks beside the program and in the system's directory, but not in the
// working directory, where anybody's file might be.
func load(file string) (uintptr, error) {
	handle, err := windows.LoadLibraryEx(file, 0, windows.LOAD_LIBRARY_SEARCH_DEFAULT_DIRS)
	return uintptr(handle), err
}

func lookup(handle uintptr, name string) (uintptr, error) {
	return windows.GetProcAddress(windows.Handle(handle), name)
}

func unload(handle uintptr) error { return windows.FreeLibrary(windows.Handle(handle)) }

//go:uintptrescapes
func call(function uintptr, args ...uintptr) uintptr {
	result, _, _ := syscall.SyscallN(function, args...)
	return result
}
