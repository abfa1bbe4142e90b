// Package faults plays each fault in each phase of a client's life. By default it
// plays a part of that table; docs/recovery.md says how to run it whole.
package faults
