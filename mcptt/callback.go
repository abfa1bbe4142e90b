package mcptt

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/callback"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
)

// Urgency is how soon a call-back is wanted.
type Urgency string

// The urgencies. The empty one means normal.
const (
	UrgencyLow    Urgency = "low"
	UrgencyNormal Urgency = "normal"
	UrgencyHigh   Urgency = "high"
)

// CallBackRequest is another user's wish to be called. [Client.CallUser] fulfils it.
type CallBackRequest struct {
	From    UserID
	Urgency Urgency
	Time    time.Time
}

// CallBackEvent is a new request to call back, or its withdrawal.
type CallBackEvent struct {
	Request   CallBackRequest
	Cancelled bool
}

func callBackRequest(r callback.Request) CallBackRequest {
	return CallBackRequest{r.From, cmp.Or(Urgency(r.Urgency), UrgencyNormal), r.Time}
}

// RequestCallBack asks a user to call, and returns when that user's client has confirmed the request (TS 24.379 11.1.5).
func (c *Client) RequestCallBack(ctx context.Context, user UserID, urgency Urgency) error {
	return c.do(StepCallBack, func(p *parts, l *link.Link) error {
		if urgency = cmp.Or(urgency, UrgencyNormal); urgency != UrgencyLow && urgency != UrgencyNormal && urgency != UrgencyHigh {
			return fmt.Errorf("the urgency is %q, not low, normal or high", urgency)
		}
		if err := cmp.Or(user.Validate(), p.directory.Permit(cm.AllowCallBack)); err != nil {
			return err
		}
		return p.callBacks.Ask(ctx, l, user, sipbody.Urgency(urgency))
	})
}

// CancelCallBack withdraws a [Client.RequestCallBack], and returns when the user's client has confirmed that.
func (c *Client) CancelCallBack(ctx context.Context, user UserID) error {
	return c.do(StepCallBack, func(p *parts, l *link.Link) error {
		if err := cmp.Or(user.Validate(), p.directory.Permit(cm.AllowCancelCallBack)); err != nil {
			return err
		}
		return p.callBacks.Withdraw(ctx, l, user)
	})
}

// CallBacks returns the requests that wait to be called back, oldest first.
func (c *Client) CallBacks() []CallBackRequest {
	return get(c, func(p *parts) []CallBackRequest { return each(callBackRequest)(p.callBacks.Pending()) })
}
