// Package closing tests that a client can be closed at any moment, and leaves
// no goroutine or socket behind. The tests look at the whole process, so they run one at a time.
package closing
