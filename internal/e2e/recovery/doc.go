// Package recovery tests, through the public API, how a client finds faults,
// retries and fails over, and that it signs in to an IMS core.
package recovery
