package sipua

import (
	"errors"
	"fmt"
)

// Filter protects and opens bodies. It sees every request and response that
// has one, with no lock held and from several goroutines at once.
type Filter interface {
	// Seal may change the body and header of m, a copy about to be sent. It
	// has From, To and Call-ID. An error fails the call that sent it.
	Seal(m *Message) error
	// Open may replace the body of m, before anyone else sees it. On an error
	// a request is refused, as a [StatusError] says or else with 400, and a
	// response fails its transaction.
	Open(m *Message) error
}

func (a *Agent) seal(m *Message) error {
	if a.cfg.Filter != nil && len(m.Body) > 0 {
		if err := a.cfg.Filter.Seal(m); err != nil {
			return err
		}
	}
	return m.check()
}

// open leaves no body behind that it could not open.
func (a *Agent) open(m *Message) error {
	err := m.bodyErr
	if err == nil && a.cfg.Filter != nil && len(m.Body) > 0 {
		m.Body = append(m.Body[:0:0], m.Body...)
		err = a.cfg.Filter.Open(m)
	}
	if err != nil {
		m.Body = nil
	}
	return err
}

// outcome opens a response and returns the error that it stands for, if any.
func (a *Agent) outcome(res *Message) error {
	err := a.open(res)
	if err != nil {
		// The status that a filter names is for requests: it is not the network's.
		if StatusOf(err) != 0 {
			err = &unopenedError{err}
		}
		err = fmt.Errorf("body of the %d response to %s: %w", res.Status, res.Method, err)
	}
	if res.Status >= 300 {
		return errors.Join(explainChallenge(statusError(res)), err)
	}
	return err
}

// unopenedError is a filter's error without its StatusError in sight of errors.As.
type unopenedError struct{ cause error }

func (e *unopenedError) Error() string { return "cannot be opened: " + e.cause.Error() }

func (e *unopenedError) Is(target error) bool { return errors.Is(e.cause, target) }
