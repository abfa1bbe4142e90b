// Package privatecalls tests private and first-to-answer calls, their keys, and call-back, from end to end.
package privatecalls
