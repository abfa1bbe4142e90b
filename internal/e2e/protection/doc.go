// Package protection tests, through the public API, how a client protects its
// signalling, and which client-server and group keys it accepts.
package protection
