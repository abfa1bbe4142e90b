// Package soak tests clients under seeded faults and packet loss. By default the
// soak is short; docs/recovery.md says how to run it whole.
package soak
