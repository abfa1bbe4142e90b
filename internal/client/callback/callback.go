// Package callback sends and receives requests to be called back (TS 24.379 11.1.5.2).
package callback

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

const (
	// confirmTimeout is how long the other client has to confirm: as long as a SIP transaction may take.
	confirmTimeout = 32 * time.Second
	maxPending     = 256
)

// ErrUnconfirmed is the error when the server took a request and the other user's client did not confirm it.
var ErrUnconfirmed = errors.New("the other user's client did not confirm")

// Request is a user's wish to be called back.
type Request struct {
	From    mcid.User
	Urgency sipbody.Urgency
	Time    time.Time
}

// Service is a client's call-back requests.
type Service struct {
	// OnRequest is told of a request, and of its withdrawal. It must not block.
	OnRequest func(r Request, cancelled bool)
	// OnError is told of a request that names no caller, or could not be confirmed.
	OnError func(error)

	mu      sync.Mutex
	pending []Request // 'PCCB-R2: private-call-pending'
	waiting []*waiter // 'PCCB-I2: confirm-pending' and 'PCCB-I4: cancel-pending'
}

type waiter struct {
	user      mcid.User
	response  sipbody.ResponseType
	confirmed chan struct{}
}

// Ask asks a user to call back, and returns when that user's client has confirmed.
func (s *Service) Ask(ctx context.Context, l *link.Link, user mcid.User, urgency sipbody.Urgency) error {
	info := sipbody.Info{RequestType: sipbody.CallBackRequest, Urgency: urgency, TimeOfRequest: time.Now()}
	return s.send(ctx, l, user, info, sipbody.CallBackResponse)
}

// Withdraw takes a request back.
func (s *Service) Withdraw(ctx context.Context, l *link.Link, user mcid.User) error {
	return s.send(ctx, l, user, sipbody.Info{RequestType: sipbody.CallBackCancelRequest}, sipbody.CallBackCancelResponse)
}

func (s *Service) send(ctx context.Context, l *link.Link, user mcid.User, info sipbody.Info, response sipbody.ResponseType) error {
	w := &waiter{user, response, make(chan struct{})}
	s.mu.Lock()
	s.waiting = append(s.waiting, w)
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.waiting = slices.DeleteFunc(s.waiting, func(o *waiter) bool { return o == w })
	}()
	ctx, cancel := l.Bind(ctx)
	defer cancel()
	if err := l.Message(ctx, l.Info(info), sipbody.RecipientList(string(user))); err != nil {
		return err
	}
	select {
	case <-w.confirmed:
		return nil
	case <-time.After(confirmTimeout):
		return ErrUnconfirmed
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// Concerns reports whether a MESSAGE is for Receive.
func Concerns(info sipbody.Info) bool {
	return info.RequestType == sipbody.CallBackRequest || info.RequestType == sipbody.CallBackCancelRequest ||
		info.ResponseType == sipbody.CallBackResponse || info.ResponseType == sipbody.CallBackCancelResponse
}

// Receive answers a MESSAGE, and confirms a request in it (11.1.5.2.2).
func (s *Service) Receive(l *link.Link, r *sipua.Request, info sipbody.Info) {
	if err := info.CallingUser.Validate(); err != nil {
		_ = r.Reply(400)
		s.OnError(err)
		return
	}
	response, status := s.take(info)
	if _ = r.Reply(status); response == "" {
		return
	}
	l.Go(func() {
		if err := l.Message(l.Context(), l.Info(sipbody.Info{ResponseType: response}), sipbody.RecipientList(string(info.CallingUser))); err != nil {
			s.OnError(fmt.Errorf("confirming the request of %s: %w", info.CallingUser, err))
		}
	})
}

func (s *Service) take(info sipbody.Info) (response sipbody.ResponseType, status int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch info.RequestType {
	case sipbody.CallBackRequest:
		if s.remove(info.CallingUser); len(s.pending) >= maxPending {
			return "", 486
		}
		request := Request{info.CallingUser, info.Urgency, info.TimeOfRequest}
		s.pending = append(s.pending, request)
		s.OnRequest(request, false)
		return sipbody.CallBackResponse, 200
	case sipbody.CallBackCancelRequest:
		if request, ok := s.remove(info.CallingUser); ok {
			s.OnRequest(request, true)
		}
		return sipbody.CallBackCancelResponse, 200
	}
	s.waiting = slices.DeleteFunc(s.waiting, func(w *waiter) bool {
		answered := w.user == info.CallingUser && w.response == info.ResponseType
		if answered {
			close(w.confirmed)
		}
		return answered
	})
	return "", 200
}

func (s *Service) remove(user mcid.User) (Request, bool) {
	i := slices.IndexFunc(s.pending, func(r Request) bool { return r.From == user })
	if i < 0 {
		return Request{}, false
	}
	request := s.pending[i]
	s.pending = slices.Delete(s.pending, i, i+1)
	return request, true
}

// Pending returns the requests that wait to be called back, oldest first.
func (s *Service) Pending() []Request {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.pending)
}

// Owes reports whether a user waits to be called back.
func (s *Service) Owes(user mcid.User) bool {
	return slices.ContainsFunc(s.Pending(), func(r Request) bool { return r.From == user })
}

// Called notes that the user has been called (11.1.5.2.3).
func (s *Service) Called(user mcid.User) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.remove(user)
}
