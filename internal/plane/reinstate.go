package plane

// Reinstate undoes [Session.Replace], for a call that was not accepted after all.
func (s *Session) Reinstate() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.replaced = false
}
