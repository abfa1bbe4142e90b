// Package bench measures whole clients against the simulated network: floor
// access, speech, start-up, idleness and large documents. Each benchmark reports
// a ratio to a baseline of the same run, so that machines can be compared. The
// figures are in docs/performance.md.
package bench
