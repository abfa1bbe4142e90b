package media

// replayWindow remembers which of the last 64 indices were seen (RFC 3711
// 3.3.2). pion's would allocate for each packet, and is lost with SetROC's state.
type replayWindow struct {
	top  uint64 // the highest index seen
	seen uint64 // bit n stands for top-n
}

func (w *replayWindow) fresh(index uint64) bool {
	return index > w.top || w.top-index < 64 && w.seen&(1<<(w.top-index)) == 0
}

func (w *replayWindow) mark(index uint64) {
	if index > w.top {
		w.seen <<= index - w.top
		w.top = index
	}
	w.seen |= 1 << (w.top - index)
}
