package configfile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"golang.org/x/term"

	"github.com/mcpttgo/mcptt-go/idm"
)

// Secrets gives the secret that a file expects in an environment variable. label says to a person what it is.
type Secrets func(variable, label string) (string, error)

// FromEnvironment reads each secret from its variable. If that is empty and in is a
// terminal, it asks there, without echo, until ctx ends.
func FromEnvironment(ctx context.Context, in *os.File, out io.Writer) Secrets {
	return func(variable, label string) (string, error) {
		if value := os.Getenv(variable); value != "" {
			return value, nil
		}
		fd := int(in.Fd())
		state, err := term.GetState(fd)
		if err != nil {
			return "", fmt.Errorf("%s is not set, and there is no terminal to ask at", variable)
		}
		fmt.Fprintf(out, "%s (%s): ", label, variable)
		defer fmt.Fprintln(out)
		var typed []byte
		read := make(chan error, 1)
		go func() {
			var err error
			typed, err = term.ReadPassword(fd)
			read <- err
		}()
		select {
		case err := <-read:
			return string(typed), err
		case <-ctx.Done(): // the read cannot be stopped, but the terminal must echo again
			return "", errors.Join(ctx.Err(), term.Restore(fd, state))
		}
	}
}

// secret is one that the file calls for, and where it goes.
type secret struct {
	key, variable, label string
	use                  func(string) error
}

func (l *loader) fetch(s secret, from Secrets) error {
	value, err := from(s.variable, s.label)
	if err != nil {
		return err
	}
	if strings.HasSuffix(value, "\r") {
		l.warn(s.key, "%s ends in a carriage return, as it does if it was set by a file with Windows line ends", s.variable)
	}
	return s.use(value)
}

var variableName = regexp.MustCompile(`^[A-Z_][A-Z0-9_]*$`)

// secret notes that use needs what is in a variable, if the key names one.
func (l *loader) secret(key, variable, label string, use func(string) error) {
	variable = trim(variable)
	switch {
	case variable == "":
	case variableName.MatchString(variable):
		l.secrets = append(l.secrets, secret{key, variable, label, use})
	case variableName.MatchString(strings.Trim(variable, "${}%")):
		l.fail(key, "must be the name of an environment variable alone, without $, %% or braces")
	default:
		l.fail(key, "must be the name of an environment variable, in capitals, and not the secret itself")
	}
}

func assign(to *idm.Secret) func(string) error {
	return func(value string) error { *to = idm.Secret(value); return nil }
}
