package sipua

// messageLane is no Call-ID, since a request without one is refused.
const messageLane = ""

// laneOf keeps a client's MESSAGEs in order, though each has its own Call-ID: one may take back what another said.
func (a *Agent) laneOf(r *Request) string {
	if a.client != nil && r.Method == MESSAGE && !r.InDialog() {
		return messageLane
	}
	return r.CallID()
}

// enqueue runs f without the lock, after all that was queued for the Call-ID.
// A lane has a goroutine only while it has work.
func (a *Agent) enqueue(callID string, f func()) {
	tasks, running := a.lanes[callID]
	a.lanes[callID] = append(tasks, f)
	if !running {
		go a.runLane(callID)
	}
}

func (a *Agent) runLane(callID string) {
	for {
		a.mu.Lock()
		tasks := a.lanes[callID]
		if len(tasks) == 0 {
			delete(a.lanes, callID)
			a.mu.Unlock()
			return
		}
		a.lanes[callID] = nil
		a.mu.Unlock()
		for _, f := range tasks {
			f()
		}
	}
}
