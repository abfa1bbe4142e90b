package eventq

import (
	"slices"
	"testing"
)

func TestOrderAndOverflow(t *testing.T) {
	var got []int // unguarded: the race detector shows callbacks that overlap
	q := New(3, func(n int) { got = append(got, -n) })
	started, release := make(chan struct{}), make(chan struct{})
	q.Post(func() { close(started); <-release })
	<-started
	for i := 1; i <= 5; i++ {
		q.Post(func() { got = append(got, i) })
	}
	q.Close(func() { got = append(got, 9) })
	q.Post(func() { t.Error("ran after Close") })
	close(release)
	<-q.Done()
	if want := []int{1, 2, 3, -2, 9}; !slices.Equal(got, want) {
		t.Errorf("ran %v, want %v", got, want)
	}
}

func TestCloseFromCallback(t *testing.T) {
	q := New(1, nil)
	ran := false
	q.Post(func() { q.Close(func() { ran = true }) })
	<-q.Done()
	if !ran {
		t.Error("the last callback did not run")
	}
}
