// Package recovery tests, through the public API, that a client keeps working
// through faults, and that it signs in to an IMS core.
//
// By default the table of faults and the soak run in part. docs/recovery.md says how to run them whole.
package recovery
