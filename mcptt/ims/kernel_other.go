//go:build !linux

package ims

import (
	"context"
	"io"
)

type kernel struct{}

func (*kernel) Install(context.Context, []Association) (io.Closer, error) { return nil, ErrNoESP }
