// Package documents tests, through the public API, how a client signs in, protects
// its signalling, and keeps its documents, keys, affiliations and aliases current.
package documents
