package pcm

import (
	"errors"
	"fmt"
	"runtime"
)

// ErrNoCodec is wrapped by the error for a codec library that cannot be loaded.
var ErrNoCodec = errors.New("the AMR-WB codec is not installed")

var errClosed = errors.New("pcm: the codec is closed")

// library describes one half of the codec. Both have the same three functions.
type library struct {
	name             string
	debian, others   string // the packages that hold it
	init, work, exit string
}

func encoderLibrary() library {
	return library{"vo-amrwbenc", "libvo-amrwbenc0", "vo-amrwbenc", "E_IF_init", "E_IF_encode", "E_IF_exit"}
}

func decoderLibrary() library {
	return library{"opencore-amrwb", "libopencore-amrwb0", "opencore-amr", "D_IF_init", "D_IF_decode", "D_IF_exit"}
}

func (l library) files() []string {
	switch runtime.GOOS {
	case "windows":
		return []string{"lib" + l.name + "-0.dll"}
	case "darwin":
		file := "lib" + l.name + ".0.dylib"
		return []string{file, "/opt/homebrew/lib/" + file, "/usr/local/lib/" + file, "/opt/local/lib/" + file}
	}
	return []string{"lib" + l.name + ".so.0", "lib" + l.name + ".so"}
}

// instance is a loaded library with one codec state. The system counts the
// loads, so instances share nothing that we would have to keep.
type instance struct {
	handle, state uintptr
	work, exit    uintptr
}

func (l library) open() (instance, error) {
	var first error
	for _, file := range l.files() {
		handle, err := load(file)
		if err == nil {
			return l.start(handle)
		}
		if first == nil {
			first = err
		}
	}
	return instance{}, fmt.Errorf("pcm: %w: install the package %s (Debian, Ubuntu) or %s (most other systems): %w",
		ErrNoCodec, l.debian, l.others, first)
}

func (l library) start(handle uintptr) (instance, error) {
	init, initErr := lookup(handle, l.init)
	work, workErr := lookup(handle, l.work)
	exit, exitErr := lookup(handle, l.exit)
	if err := errors.Join(initErr, workErr, exitErr); err != nil {
		_ = unload(handle)
		return instance{}, fmt.Errorf("pcm: %w: lib%s is not the library expected: %w", ErrNoCodec, l.name, err)
	}
	state := call(init)
	if state == 0 {
		_ = unload(handle)
		return instance{}, fmt.Errorf("pcm: lib%s is out of memory", l.name)
	}
	return instance{handle, state, work, exit}, nil
}

func (i *instance) close() error {
	if i.state == 0 {
		return nil
	}
	call(i.exit, i.state)
	i.state = 0
	return unload(i.handle)
}
