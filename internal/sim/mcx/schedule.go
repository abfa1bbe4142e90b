package mcx

// locked runs f under the lock, unless the server is closed.
func (s *Server) locked(f func()) { s.tryLocked(f) }

// tryLocked is locked, and reports whether f ran.
func (s *Server) tryLocked(f func()) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return false
	}
	f()
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
	return true
}

// spawn runs what waits for the network. The caller holds the lock.
func (s *Server) spawn(f func()) {
	if s.ctx.Err() == nil {
		s.work.Go(f)
	}
}

// queue is work that must reach a client in order. Its first task is running.
type queue struct{ tasks []func() }

// inTurn runs a task without the lock, after the queue's earlier ones.
func (s *Server) inTurn(q *queue, task func()) {
	if q.tasks = append(q.tasks, task); len(q.tasks) > 1 {
		return
	}
	s.spawn(func() {
		for next := task; next != nil; {
			next()
			next = nil
			s.locked(func() {
				if q.tasks = q.tasks[1:]; len(q.tasks) > 0 {
					next = q.tasks[0]
				}
			})
		}
	})
}
