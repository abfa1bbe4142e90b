package registrar

import "github.com/mcpttgo/mcptt-go/internal/sip/sipua"

// serves reports whether a URI is one of the domain's public identities.
func (r *Registrar) serves(uri string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.accounts[Canonical(uri)] != nil
}

// relay passes a device's request on to the newest device with the identity that it is for, and the answer back.
func (r *Registrar) relay(req *sipua.Request) error {
	if _, err := r.Identify(req.Message); err != nil {
		return err
	}
	bindings := r.Bindings(req.URI)
	if len(bindings) == 0 {
		return sipua.Refuse(480, 0, "not registered")
	}
	b := bindings[len(bindings)-1]
	m := sipua.NewRequest(req.Method, b.Contact.URI, req.Body...)
	m.With("From", sipua.Address{URI: req.From().URI}.String()).With("To", req.Header.Get("To"))
	m.Flow = b.Flow
	go func() {
		res, _ := r.agent.Do(req.Context(), m)
		if res != nil {
			_ = req.Reply(res.Status) // it fails only if the sender has gone
		}
	}()
	return nil
}
