// Package documents tests, through the public API, how a client signs in, and
// keeps its documents, identity keys, affiliations and aliases current.
package documents
