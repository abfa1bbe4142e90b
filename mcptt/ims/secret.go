package ims

import (
	"fmt"
	"log/slog"
)

// Secret is a key or a response. It prints, logs and marshals without its bytes.
type Secret []byte

const redacted = "[redacted]"

func (Secret) String() string { return redacted }

// Format prints the same for every verb.
func (Secret) Format(f fmt.State, _ rune) { _, _ = f.Write([]byte(redacted)) }

// MarshalText keeps the bytes out of JSON.
func (Secret) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// LogValue keeps the bytes out of logs.
func (Secret) LogValue() slog.Value { return slog.StringValue(redacted) }
