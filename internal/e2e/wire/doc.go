// Package wire has programs that we did not write check what the client and the
// simulator send: xmllint every XML body, and tshark a call's packets. Its
// tests need the build tag interop.
package wire
